"""The exact exchange operator K, and its compressed form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.pairs import Pairs
from pwtd.basis.unfolding import Unfolded
from pwtd.hamiltonian.coulomb import exchange_kernel
from pwtd.hamiltonian.operators import LowRank
from pwtd.linalg.blocks import combine, overlaps
from pwtd.timing import timed
from pwtd.xc.libxc import Hybrid

_NEGLIGIBLE = 1e-6  # of the largest eigenvalue of K among the bands
_EMPTY = 1e-14  # an occupation that is only rounding


class Compressed(NamedTuple):
    """-sum_p |xi_p><xi_p|, which equals K on the bands from which it was made."""

    vectors_pG: Sequence[np.ndarray]  # for each of this rank's blocks
    energy: float  # this rank's share of the exchange energy of those bands

    def operator(self, space: OrbitalSpace, orbitals: Sequence[np.ndarray]) -> LowRank:
        return LowRank(space, self.vectors_pG, -np.ones(1), orbitals)


class Fock:
    """K psi = -sum over filled j of psi_j (v convolved with psi_j* psi), for psi_j of psi's spin.

    With W = K Psi, the compressed operator is W (Psi* W)^-1 W*. Source: Lin, J. Chem. Theory
    Comput. 12, 2242 (2016).
    """

    def __init__(self, bands: Unfolded, grid: Grid, hybrid: Hybrid, coulomb: str) -> None:
        self.builds, self._space, grid = 0, bands.space, grid.alone()
        kernel = exchange_kernel(grid, bands.kpoints.counts, hybrid, coulomb, bands.kpoints.shifts)
        factor = -1 / (grid.volume * len(bands.kpoints.whole))
        self._pairs, self._dtype = Pairs(bands, grid, lambda q: factor * kernel(q)), grid.complex

    def of_state(self, orbitals: Sequence[np.ndarray], is_mixed: bool) -> Compressed:
        """A mixed state's orbitals differ so much in size that they are first made orthonormal."""
        phi = [psi_nsG.reshape(len(psi_nsG), -1) for psi_nsG in orbitals]
        if not is_mixed:
            return self.of_bands(phi, [np.ones(len(phi_nG)) for phi_nG in phi])
        phi = [phi_nG.astype(complex) for phi_nG in phi]
        natural, fillings = [], []
        for phi_nG, sigma in zip(phi, overlaps(self._space.layout.pool, phi, phi), strict=True):
            f, u = np.linalg.eigh(sigma)
            fillings.append(np.maximum(f, _EMPTY))
            natural.append(_rotated(phi_nG, u / np.sqrt(fillings[-1])))
        return self.of_bands(natural, fillings)

    @timed("exact exchange")
    def of_bands(self, psi: Sequence[np.ndarray], fillings: Sequence[np.ndarray]) -> Compressed:
        """Bands beyond those that have a filling are empty: they only feel K."""
        self.builds += 1
        space, pool = self._space, self._space.layout.pool
        psi = [psi_nG.astype(self._dtype, copy=False) for psi_nG in psi]
        fillings = [np.pad(f, (0, len(x) - len(f))) for x, f in zip(psi, fillings, strict=True)]
        w = self._pairs.sums(psi, space.by_channel(fillings))
        vectors, energy = [], 0.0
        for block, w_nG, m, f in zip(
            space.blocks, w, overlaps(pool, psi, w), fillings, strict=True
        ):
            values, u = np.linalg.eigh(-(m + m.conj().T) / 2)
            felt = values > _NEGLIGIBLE * values[-1]
            vectors.append(_rotated(w_nG, u[:, felt] / np.sqrt(values[felt])))
            energy += block.weight * float(f @ m.diagonal().real) / 2
        return Compressed(vectors, energy / pool.size)


def _rotated(a_nG: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    out_pG = np.empty((matrix.shape[1], a_nG.shape[1]), a_nG.dtype)
    combine(a_nG, matrix, out_pG)
    return out_pG
