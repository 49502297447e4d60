"""Functions that sit on atoms, as rows of planewaves, and how they change with A and the ions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, singledispatch
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from pwtd import kernels
from pwtd.atoms.pseudo.form_factors import Splines
from pwtd.basis.fft.interface import Part
from pwtd.basis.grid import Rows
from pwtd.hamiltonian.operators import Couplings, LowRank
from pwtd.hamiltonian.projectors.spherical_harmonics import harmonics_table
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.kernels import loops
from pwtd.timing import timed

_AT_ONCE = 8  # atoms
_BLOCKS = 16  # at once, for the forces


class Radials(NamedTuple):
    """The same radial functions on some atoms. `splines` is as `FormFactors.projector_splines`."""

    atoms: np.ndarray
    momenta: tuple[int, ...]
    splines: Callable[[float, int], Splines]

    @property
    def rows(self) -> int:
        """For one atom."""
        return sum(2 * l + 1 for l in self.momenta)


@singledispatch
def projectors_at(setup: Setup, kinds: Sequence[Radials]) -> Callable[..., "Projectors"]:
    """A function of the ions' positions and of A, which remembers its last results."""
    places = remembering(partial(_Places, setup, kinds))
    projectors = remembering(partial(Projectors, setup))
    return lambda positions, a: projectors(a, places=places(positions))


class _Places:
    """What does not depend on A. Its planewaves are those of `SideBySide`."""

    def __init__(self, setup: Setup, kinds: Sequence[Radials], positions: np.ndarray) -> None:
        self.blocks = setup.space.blocks
        self.shape = positions.shape
        self.kinds = kinds
        self.edges = setup.space.side_by_side.edges
        counts = [block.bands * block.spinors for block in self.blocks]
        self.columns = np.cumsum([0, *counts], dtype=np.int64)  # of each block's projections
        self.weights = np.repeat([block.weight for block in self.blocks], counts)
        self.reach = np.linalg.norm(setup.space.side_by_side.vectors, axis=0).max(initial=0)
        miller = np.hstack([block.miller for block in self.blocks])
        reach = abs(miller).max(initial=0)
        h, k, l = miller + reach
        self.phases_aG = np.empty((len(positions), len(h)), setup.grid.complex)
        for phase_G, angles in zip(
            self.phases_aG, positions @ setup.grid.sphere.reciprocal.T, strict=True
        ):
            x, y, z = np.exp(-1j * np.outer(angles, np.arange(-reach, reach + 1)))
            phase_G[:] = x[h] * y[k] * z[l]

    def rows(self, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Room for this many projectors: the whole, and each block's."""
        whole = np.empty(count * self.edges[-1], self.phases_aG.dtype)
        pairs = pairwise(self.edges.tolist())
        return whole, [whole[count * a : count * b].reshape(count, b - a) for a, b in pairs]

    def of(self, atoms: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, int, np.ndarray]:
        """The first arguments of the loops that go between forms and these atoms' projectors."""
        return len(self.blocks), self.edges, self.phases_aG, len(atoms), atoms

    def groups(self) -> Iterator[tuple[int, np.ndarray, slice]]:
        """A few atoms of one kind at a time: its number, the atoms, and their projectors."""
        row = 0
        for number, kind in enumerate(self.kinds):
            for first in range(0, len(kind.atoms), _AT_ONCE):
                atoms = kind.atoms[first : first + _AT_ONCE]
                yield number, atoms, slice(row, row := row + len(atoms) * kind.rows)


class Projectors:
    """`vectors_pG` has form_p(k + G + A) exp(-i G . position) for each block, with a real form.

    The phases that k, A and (-i)^l would add are common to a whole shell of an atom, and cancel.
    """

    @timed("building projectors")
    def __init__(self, setup: Setup, a: np.ndarray, places: _Places) -> None:
        self._places = places
        self._space = setup.space
        self._grid = setup.grid
        self._q = setup.space.side_by_side.shifted(a)
        self._reach = places.reach + np.sqrt(np.vdot(a, a))
        self._forms = [np.empty((k.rows, self._q.shape[1]), setup.grid.real) for k in places.kinds]
        for kind, forms in zip(places.kinds, self._forms, strict=True):
            self._with_forms(kind, forms)
        total = sum(len(kind.atoms) * kind.rows for kind in places.kinds)
        whole, self.vectors_pG = places.rows(total)
        for number, atoms, rows in places.groups():
            f = self._forms[number]
            loops.phased_forms(f.dtype, *places.of(atoms), len(f), f, rows.start, total, whole)

    def operator(self, couplings: Couplings, orbitals: Rows) -> LowRank:
        return LowRank(self._space, self.vectors_pG, couplings, orbitals)

    def forces(self, operator: LowRank) -> np.ndarray:
        places = self._places
        c = self._weighted(operator)
        forces = np.zeros(self._places.shape)
        psi = self._space.rows(operator.orbitals)
        columns = [slice(*pair) for pair in pairwise(places.columns)]
        for (number, atoms, rows), first in product(places.groups(), range(0, len(psi), _BLOCKS)):
            some = range(len(psi))[first:][:_BLOCKS]
            own = slice(places.edges[some.start], places.edges[some.stop])
            forms = self._forms[number][:, own]
            z_pG = np.hstack([c[rows, columns[n]] @ psi[n] for n in some])
            z_apG = z_pG.reshape(len(atoms), *forms.shape)
            z_apG *= places.phases_aG[atoms, None, own].conj()
            forces[atoms] += (forms * z_apG.imag).sum(axis=1) @ self._q[:, own].T
        return forces

    def current(self, operator: LowRank) -> np.ndarray:
        """Each block's commutator, from the derivatives of the radial parts and the harmonics."""
        c = self._weighted(operator)
        gradient = np.zeros((len(self._places.blocks), 3))
        z_pG = list(map(np.zeros_like, self._forms))
        psi = self._places.columns, kernels.addresses(operator.orbitals)
        for number, atoms, rows in self._places.groups():
            z = z_pG[number]
            loops.form_responses(z.dtype, *self._places.of(atoms), len(z), z, *psi, c[rows])
        for kind, z in zip(self._places.kinds, z_pG, strict=True):
            self._with_forms(kind, z, gradient)
        return -gradient

    def _weighted(self, operator: LowRank) -> np.ndarray:
        """c, such that dE = Re sum conj(Z) dbeta for Z = c psi."""
        c = 2 * self._places.weights * np.hstack(operator.own_coupled).conj()
        return c.astype(self._grid.complex, order="C")

    def _with_forms(self, kind: Radials, rows: np.ndarray, gradient: Part = None) -> None:
        """Write a kind's forms to `rows`, or add the sum of rows times dform/dq to `gradient`."""
        values, spacing = kind.splines(self._reach, 0)
        slopes = values if gradient is None else kind.splines(self._reach, 1)[0]
        scale = self._grid.volume**-0.5
        points = self._q.shape[1], self._q
        angular = len(kind.momenta), np.array(kind.momenta, np.int64), harmonics_table()
        radial = scale, 1 / spacing, int(values.shape[-1]), values, int(slopes.shape[-1]), slopes
        arguments = *points, *angular, *radial
        loops.forms(rows.dtype, *arguments, rows, self._places.edges, gradient)
