"""A few real functions B that span the orbitals' periodic parts at every k: u_nk = sum of c B.

The axis i runs over them. They lie on the one sphere of G around Gamma, as Hartley's coefficients
Re B(G) + Im B(G), which are real. Source: Shirley, Phys. Rev. B 54, 16464 (1996).
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.orbitals import Block, Channel, OrbitalSpace
from pwtd.basis.sphere import Sphere
from pwtd.parallel.layout import Layout

MULTIPLE = 8  # of which the number of functions is one
_ANY_WAY = np.array([1, 2**-0.5, 7**-0.5])  # along no axis of symmetry


def to_hartley(f_G: np.ndarray) -> np.ndarray:
    """Those of the real part, plus i times those of the imaginary. Reversing G gives -G."""
    return (0.5 - 0.5j) * f_G + (0.5 + 0.5j) * f_G[..., ::-1]


def from_hartley(t_G: np.ndarray) -> np.ndarray:
    return (0.5 + 0.5j) * t_G + (0.5 - 0.5j) * t_G[..., ::-1]


def compact_images(
    kpoints: np.ndarray, reciprocal: np.ndarray, symmetry: Symmetry | None
) -> np.ndarray:
    """Each Cartesian k's image in one wedge of the first Brillouin zone, where few B serve."""
    nearest = kpoints.copy()
    for shift in np.array(list(product(range(-2, 3), repeat=3))) @ reciprocal:
        lengths = [np.linalg.norm(k - 1e-6 * _ANY_WAY, axis=1) for k in (kpoints + shift, nearest)]
        nearest = np.where((lengths[0] < lengths[1])[:, None], kpoints + shift, nearest)
    images = nearest @ (symmetry.cartesian if symmetry else np.eye(3)[None])
    return images[(images @ _ANY_WAY).argmax(axis=0), np.arange(len(kpoints))]


def in_opposite_pairs(images: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    """Of each k and the `opposite` one that stands for -k, the lower becomes minus the other.

    Real functions serve both alike, so the basis's error keeps time reversal. Otherwise it would
    pass for a response of second order.
    """
    heights = images @ _ANY_WAY + 1e-12 * np.arange(len(images))
    return np.where((heights < heights[opposite])[:, None], -images[opposite], images)


class ReducedBasis:
    """`functions_iG` are orthonormal rows."""

    def __init__(self, sphere: Sphere, functions_iG: np.ndarray) -> None:
        self.sphere = sphere
        self.functions_iG = functions_iG
        self.size = len(functions_iG)
        self.vectors = sphere.vectors()
        self.kinetic_G = (self.vectors**2).sum(axis=0) / 2

    def matrix(self, even_G: np.ndarray) -> np.ndarray:
        """<B_i|f|B_j>, for a factor on each planewave that is the same at G and -G."""
        return (self.functions_iG * even_G) @ self.functions_iG.T

    @cached_property
    def slopes_aiG(self) -> np.ndarray:
        """The three derivatives of each function."""
        return self.vectors[:, None] * self.functions_iG[:, ::-1]

    @cached_property
    def momenta(self) -> np.ndarray:
        """The three <B_i|p|B_j> / i, which are real and antisymmetric."""
        return -self.functions_iG @ self.slopes_aiG.mT

    def coefficients(self, f_nG: np.ndarray) -> np.ndarray:
        """<B_i|f_n>, from planewaves."""
        t_nG = to_hartley(f_nG)
        return t_nG.real @ self.functions_iG.T + 1j * (t_nG.imag @ self.functions_iG.T)


class _ReducedBlock(Block):
    """It is whole on its rank, and has no sphere of its own."""

    def __init__(self, number: int, channel: Channel, order: np.ndarray) -> None:
        vars(self).update(vars(channel))
        self.number = number
        self.order = order
        self.width = len(order)
        self.size = self.width // self.spinors


class ReducedSpace(OrbitalSpace):
    """Every block has as many bands, so `split` gives one array `c_kni`, and so do the overlaps.

    Each rank is a k-point group. The attributes that end in k are for its blocks.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        spins: int,
        basis: ReducedBasis,
        layout: Layout,
        symmetry: Symmetry | None,
    ) -> None:
        self.basis = basis
        order = np.arange(channels[0].spinors * basis.size)
        self._hold(
            channels, spins, layout, symmetry, lambda n: _ReducedBlock(n, channels[n], order)
        )
        self.planewave_counts = (len(order),) * len(channels)
        self.spin_k = np.array([block.spin for block in self.blocks])
        self.weight_k = np.array([block.weight for block in self.blocks])
        self._points_k = np.array([block.kpoint for block in self.blocks])
        ups = np.count_nonzero(self.spin_k == 0)
        self.of_spin = [slice(0, ups), slice(ups, len(self.blocks))][:spins]

    def shifted(self, a: np.ndarray) -> np.ndarray:
        """q = k + A, with a row of `a` for each spin."""
        return self._points_k + a[self.spin_k]

    def split(self, psi: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return psi[: self._starts[-1]].reshape(len(self.blocks), self.bands[0], -1)

    def split_spinors(self, psi: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return self.split(psi).reshape(len(self.blocks), -1, self.spinors, self.basis.size)

    def rows(self, blocks: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:  # type: ignore[override]
        return np.reshape(blocks, (len(blocks), -1, self.basis.size))

    def weighted_dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self.weight_k @ np.vecdot(self.split(a), self.split(b)).real.sum(axis=1))

    def electrons_above(self, kinetic_energy: float, psi: np.ndarray) -> float:
        c_kni = self.rows(self.split(psi))
        outer = self.basis.matrix(self.basis.kinetic_G > kinetic_energy)
        return self.weighted_dot(psi, (c_kni.reshape(-1, len(outer)) @ outer).ravel())
