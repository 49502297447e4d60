from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pwtd import native
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.hamiltonian.grid_projectors import ROOM, GridProjectors
from pwtd.hamiltonian.harmonics import solid_harmonics
from pwtd.hamiltonian.localised import Localised
from pwtd.hamiltonian.operators import LowRank
from pwtd.hamiltonian.species import Species
from pwtd.hamiltonian.term import Contribution, Setup, Term, remembering
from pwtd.native import real_dot, row_dots
from pwtd.timing import timed

_AT_ONCE = 8  # atoms


class Nonlocal(Term):
    """The pseudopotentials' nonlocal part: E = sum of weight D_p |<beta_p|psi_ns>|^2.

    beta_pG = form_p(k + G + A) exp(-i G . position), with a real form. The phases that k, A and
    (-i)^l would add are common to a whole projector, and cancel. Source: Kleinman and Bylander,
    Phys. Rev. Lett. 48, 1425 (1982). In a large cell the same sums are taken on the grid.
    """

    name, needs = "nonlocal", ("orbitals", "positions", "vector_potential", "on_grid")

    def __init__(self, setup: Setup) -> None:
        self._space, self._are_patches = setup.space, setup.options.projectors == "grid"
        self._places = remembering(partial(_Places, setup))
        self._projectors = remembering(partial(_Projectors, setup))
        self._patches = remembering(partial(GridProjectors, setup))

    def contribution(
        self,
        orbitals: Sequence[np.ndarray],
        positions: np.ndarray,
        a: np.ndarray,
        on_grid: OrbitalGrid,
    ) -> Contribution:
        if self._are_patches:
            room = ROOM * (1 + np.linalg.norm(a, axis=1).max() // ROOM)
            near = self._patches(positions, np.array(room))
            local = Localised(
                on_grid, near.projections(a, on_grid=on_grid), near.couplings, orbitals
            )
            return Contribution(
                [local], local.energy, lambda: near.by_atoms(local.forces()), local.current
            )
        beta = self._projectors(a, places=self._places(positions))
        operator = LowRank(self._space, beta.vectors_pG, beta.couplings, orbitals)
        forces, current = partial(beta.forces, operator), partial(beta.current, operator)
        return Contribution([operator], operator.energy, forces, current)


class _Places:
    """What does not depend on A. Its planewaves are those of `SideBySide`."""

    def __init__(self, setup: Setup, positions: np.ndarray) -> None:
        self.blocks, self.shape = setup.space.blocks, positions.shape
        self.species = [s for s in setup.species if s.pseudo.angular_momenta]
        each = [np.tile(_couplings(s), len(s.atoms)) for s in self.species]
        self.couplings = np.concatenate([[], *each])
        self._edges = np.cumsum([0] + [block.size for block in self.blocks], dtype=np.int64)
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
        blocks, total = (
            (len(self.blocks), self._edges, self.phases_aG),
            len(whole) // max(self._edges[-1], 1),
        )
        group = len(atoms), atoms, len(forms), forms, first, total, whole
        native.call("phased_forms", forms.dtype, back, *blocks, *group)

    def groups(self) -> Iterator[tuple[int, np.ndarray, slice]]:
        """A few atoms of one species at a time: its number, the atoms, and their projectors."""
        row = 0
        for number, s in enumerate(self.species):
            for first in range(0, len(s.atoms), _AT_ONCE):
                atoms = s.atoms[first : first + _AT_ONCE]
                yield number, atoms, slice(row, row := row + len(atoms) * len(_couplings(s)))


class _Projectors:
    @timed("building projectors")
    def __init__(self, setup: Setup, a: np.ndarray, places: _Places) -> None:
        self._places, self._grid, self.couplings = places, setup.grid, places.couplings
        q = setup.space.side_by_side.shifted(a)
        self._length, self._q = np.sqrt(np.einsum("xG,xG->G", q, q)), q.astype(setup.grid.real)
        momenta = {l for s in places.species for l in s.pseudo.angular_momenta}
        self._angular = {l: solid_harmonics(l, self._q) for l in momenta}
        self._radial = [self._scaled(s.form.projectors(self._length)) for s in places.species]
        whole, self.vectors_pG = places.rows(len(self.couplings))
        forms = list(map(self._forms, range(len(places.species))))
        for number, atoms, rows in places.groups():
            places.phase(False, atoms, forms[number], rows.start, whole)

    def forces(self, operator: LowRank) -> np.ndarray:
        places, forces = self._places, np.zeros(self._places.shape)
        for number, atoms, (_, responses) in self._responses(operator):
            z_apG = np.hstack(responses).reshape(len(atoms), *self._forms(number).shape)
            z_apG *= places.phases_aG[atoms, None].conj()
            forces[atoms] = (self._forms(number) * z_apG.imag).sum(axis=1) @ self._q.T.astype(float)
        return forces

    def current(self, operator: LowRank) -> np.ndarray:
        """The commutator's part, from the derivatives of the radial parts and of the harmonics."""
        shapes = ((len(_couplings(s)), len(self._length)) for s in self._places.species)
        z_pG = [np.zeros(shape, self._grid.real) for shape in shapes]
        for number, atoms, (whole, _) in self._responses(operator):
            self._places.phase(True, atoms, z_pG[number], 0, whole)
        along_q, by_harmonics = (
            np.zeros_like(self._q[0]),
            {l: np.zeros_like(y) for l, y in self._angular.items()},
        )
        for s, radial, z in zip(self._places.species, self._radial, z_pG, strict=True):
            slopes, row = self._scaled(s.form.projector_slopes(self._length)), 0
            for l, f_G, slope_G in zip(s.pseudo.angular_momenta, radial, slopes, strict=True):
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
        c = np.hstack(list(map(operator.projections, range(len(blocks)))))
        counts = [block.bands * block.spinors for block in blocks]
        weights = np.repeat([2 * block.weight for block in blocks], counts)
        c = (weights * operator.coupled(c).conj()).astype(self._grid.complex)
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
        pairs = zip(
            self._radial[number], self._places.species[number].pseudo.angular_momenta, strict=True
        )
        return np.vstack([f_G * self._angular[l] for f_G, l in pairs])


def _couplings(s: Species) -> np.ndarray:
    return np.repeat(s.pseudo.couplings, 2 * np.array(s.pseudo.angular_momenta) + 1)
