"""Functions that sit on atoms, as rows of planewaves, and how they change with A and the ions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from pwtd import native
from pwtd.hamiltonian.harmonics import solid_harmonics
from pwtd.hamiltonian.operators import LowRank
from pwtd.hamiltonian.term import Setup, remembering
from pwtd.native import real_dot, row_dots
from pwtd.timing import timed

_AT_ONCE = 8  # atoms


class Radials(NamedTuple):
    """The same radial functions on some atoms. `form` is as `FormFactors.projectors`."""

    atoms: np.ndarray
    momenta: tuple[int, ...]
    form: Callable[[np.ndarray, int], np.ndarray]

    @property
    def rows(self) -> int:
        """For one atom."""
        return sum(2 * l + 1 for l in self.momenta)


def projectors_at(setup: Setup, kinds: Sequence[Radials]) -> Callable[..., "Projectors"]:
    """A function of the ions' positions and of A, which remembers its last results."""
    places = remembering(partial(_Places, setup, kinds))
    projectors = remembering(partial(Projectors, setup))
    return lambda positions, a: projectors(a, places=places(positions))


class _Places:
    """What does not depend on A. Its planewaves are those of `SideBySide`."""

    def __init__(self, setup: Setup, kinds: Sequence[Radials], positions: np.ndarray) -> None:
        self.blocks, self.shape, self.kinds = setup.space.blocks, positions.shape, kinds
        self._edges = setup.space.side_by_side.edges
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
        whole = np.empty(count * self._edges[-1], self.phases_aG.dtype)
        pairs = pairwise(self._edges.tolist())
        return whole, [whole[count * a : count * b].reshape(count, b - a) for a, b in pairs]

    def phase(
        self, back: bool, atoms: np.ndarray, forms: np.ndarray, first: int, whole: np.ndarray
    ) -> None:
        """Write these atoms' projectors from the row `first` on, or go `back` and add to forms."""
        blocks = len(self.blocks), self._edges, self.phases_aG
        total = len(whole) // max(self._edges[-1], 1)
        group = len(atoms), atoms, len(forms), forms, first, total, whole
        native.call("phased_forms", forms.dtype, back, *blocks, *group)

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
        self._places, self._grid = places, setup.grid
        q = setup.space.side_by_side.shifted(a)
        self._length, self._q = np.sqrt(np.einsum("xG,xG->G", q, q)), q.astype(setup.grid.real)
        momenta = {l for kind in places.kinds for l in kind.momenta}
        self._angular = {l: solid_harmonics(l, self._q) for l in momenta}
        self._radial = [self._scaled(kind.form(self._length, 0)) for kind in places.kinds]
        whole, self.vectors_pG = places.rows(sum(len(k.atoms) * k.rows for k in places.kinds))
        forms = list(map(self._forms, range(len(places.kinds))))
        for number, atoms, rows in places.groups():
            places.phase(False, atoms, forms[number], rows.start, whole)

    def forces(self, operator: LowRank) -> np.ndarray:
        places, forces = self._places, np.zeros(self._places.shape)
        for number, atoms, (_, responses) in self._responses(operator):
            forms = self._forms(number)
            z_apG = np.hstack(responses).reshape(len(atoms), *forms.shape)
            z_apG *= places.phases_aG[atoms, None].conj()
            forces[atoms] += (forms * z_apG.imag).sum(axis=1) @ self._q.T.astype(float)
        return forces

    def current(self, operator: LowRank) -> np.ndarray:
        """The commutator's part, from the derivatives of the radial parts and of the harmonics."""
        shapes = ((kind.rows, len(self._length)) for kind in self._places.kinds)
        z_pG = [np.zeros(shape, self._grid.real) for shape in shapes]
        for number, atoms, (whole, _) in self._responses(operator):
            self._places.phase(True, atoms, z_pG[number], 0, whole)
        along_q = np.zeros_like(self._q[0])
        by_harmonics = {l: np.zeros_like(y) for l, y in self._angular.items()}
        for kind, radial, z in zip(self._places.kinds, self._radial, z_pG, strict=True):
            slopes, row = self._scaled(kind.form(self._length, 1)), 0
            for l, f_G, slope_G in zip(kind.momenta, radial, slopes, strict=True):
                z_mG = z[row : (row := row + 2 * l + 1)]
                along_q += slope_G * np.einsum("mG,mG->G", self._angular[l], z_mG)
                by_harmonics[l] += f_G * z_mG
        turning = [
            sum(real_dot(solid_harmonics(l, self._q, x), z) for l, z in by_harmonics.items() if l)
            for x in "xyz"
        ]
        return -(row_dots(self._q, along_q) + turning)

    def _responses(self, operator: LowRank) -> Iterator[tuple[int, np.ndarray, Any]]:
        """For each group of atoms, the `rows` of Z such that dE = Re sum conj(Z) dbeta."""
        places, blocks = self._places, self._places.blocks
        c = np.hstack([operator.coupled(i, operator.projections(i)) for i in range(len(blocks))])
        counts = [block.bands * block.spinors for block in blocks]
        weights = np.repeat([2 * block.weight for block in blocks], counts)
        c = (weights * c.conj()).astype(self._grid.complex)
        columns = list(pairwise([0, *accumulate(counts)]))
        for number, atoms, rows in places.groups():
            whole, parts = places.rows(rows.stop - rows.start)
            for block, psi, (a, b), z_pG in zip(
                blocks, operator.orbitals, columns, parts, strict=True
            ):
                np.matmul(c[rows, a:b], block.rows(psi), out=z_pG)
            yield number, atoms, (whole, parts)

    def _scaled(self, radial: np.ndarray) -> np.ndarray:
        return (radial / np.sqrt(self._grid.volume)).astype(self._grid.real)

    def _forms(self, number: int) -> np.ndarray:
        pairs = zip(self._radial[number], self._places.kinds[number].momenta, strict=True)
        return np.vstack([f_G * self._angular[l] for f_G, l in pairs])
