"""A film's cells and the light between them, as one `Problem`."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from pwtd.dynamics import Induced, Matrices, Precondition, Problem, State
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.linalg.interpolation import Interpolant
from pwtd.parallel.comm import Numbers
from pwtd.tddft.evolution import Evolution
from pwtd.tddft.false_current import false_energy
from pwtd.tddft.maxwell import Light

Hamiltonians = list[FrozenHamiltonian]
Parts = Sequence[Lagged | None]
_WEIGHT = 0.2  # of A, against the orbitals' norm


class FilmEvolution(Problem[Hamiltonians, Parts]):
    """The state's orbitals are one cell's after another, and its `induced` is the light's.

    All cells take turns in one `cell`, so they share its basis, and each is spread over all ranks.
    The first row of `false` is the k-grid's false current, which must not radiate.
    """

    epsilon = 1.0
    unitary = True

    def __init__(self, cell: Evolution, light: Light, false: Interpolant | None) -> None:
        self.cell = cell
        self.light = light
        self.dtype = cell.dtype
        self.count = len(light.shares)
        self._false = false
        self._size = cell.space.zeros().size
        self._blocks = len(cell.space.blocks)
        self._volume = cell.setup.grid.volume
        bands = self.count * sum(cell.space.bands)
        self._weight = _WEIGHT * sqrt(bands / cell.space.layout.world.size)
        self.jacobian = self._for_free_electrons()
        self._inverse = lru_cache(4)(self._inverted)

    @property
    def own_applications(self) -> int:  # type: ignore[override]
        return self.cell.own_applications

    def state_of(self, cells: Sequence[State], y: ArrayLike | None) -> State:
        """With no y, the film is dark."""
        light = Induced(np.zeros((self.light.rows, 3)) if y is None else np.array(y), self._weight)
        sigmas = [state.occupations for state in cells if state.occupations is not None]
        psi = np.concatenate([state.orbitals for state in cells])
        return State(psi, _joined(sigmas) if sigmas else None, cells[0].time, None, light)

    def cells(self, state: State) -> list[State]:
        """Each one's `induced` is what its A differs by from the incident one."""
        assert state.induced
        incident = self.cell.field.vector_potential(state.time)
        a = self.light.in_cells(state.induced.values, incident) - incident
        sigmas = [None] * self.count if state.occupations is None else self._each(state.occupations)
        return [
            State(psi, sigma, state.time, None, Induced(own[None], 1.0))
            for psi, sigma, own in zip(self._split(state.orbitals), sigmas, a, strict=True)
        ]

    def act(self, state: State) -> tuple[np.ndarray, Hamiltonians]:
        return self.act_with(None, state)

    def act_with(self, part: Parts | None, state: State) -> tuple[np.ndarray, Hamiltonians]:
        assert state.induced
        h_phi = np.empty(state.orbitals.size + state.induced.values.size, self.dtype)
        each = zip(self._split(h_phi), part or [None] * self.count, self.cells(state), strict=True)
        h: Hamiltonians = []
        # The front cell comes last, since the check of a reduced basis follows the latest one.
        for out, own, cell in reversed(list(each)):
            out[:], own_h = self.cell.act_with(own, cell)
            h.insert(0, own_h)
        h_phi[state.orbitals.size :] = 1j * self._weight * self.rate(state, h).ravel()
        return h_phi, h

    def hamiltonian_at(self, state: State) -> Hamiltonians:
        return list(map(self.cell.hamiltonian_at, self.cells(state)))

    def rate(self, state: State, h: Hamiltonians) -> np.ndarray:
        """Of the light's state."""
        assert state.induced
        incident = self.cell.field.electric(state.time)
        return self.light.rate(state.induced.values, self.currents(h), incident)

    def currents(self, h: Hamiltonians) -> np.ndarray:
        """The cells' current densities, without their false part."""
        currents = np.array([own.current() for own in h]) / self._volume
        if self._false:
            currents -= [self._false(own.given.drive.vector_potential)[0] for own in h]
        return currents

    def energies(self, h: Hamiltonians) -> np.ndarray:
        """The cells', which change by the work that their own fields do on `currents`."""
        energies = np.array([own.energies["total"] for own in h])
        if false := self._false:
            potentials = (own.given.drive.vector_potential for own in h)
            energies -= self._volume * np.array([false_energy(false, a) for a in potentials])
        return energies

    def preconditioner(
        self, state: State, h: Hamiltonians, levels: Matrices, step: float
    ) -> Precondition:
        each = zip(self.cells(state), h, self._each(levels), strict=True)
        of_cells = [self.cell.preconditioner(*own, step) for own in each]

        def solve(residual: np.ndarray, z: complex) -> np.ndarray:
            for of_cell, own in zip(of_cells, self._split(residual), strict=True):
                if (solved := of_cell(own, z)) is not own:
                    own[:] = solved
            of_light = residual[self.count * self._size :]
            of_light[:] = self._inverse(z) @ of_light
            return residual

        return solve

    def costly_part(self, h: Hamiltonians) -> Parts | None:
        parts = list(map(self.cell.costly_part, h))
        return parts if parts[0] else None

    def apply_part(self, part: Parts, phi: np.ndarray) -> np.ndarray:
        out = np.zeros_like(phi)
        for own, phi_of_cell, out_of_cell in zip(part, *map(self._split, (phi, out)), strict=True):
            assert own
            out_of_cell[:] = self.cell.apply_part(own, phi_of_cell)
        return out

    def nearby(self, h: Hamiltonians, change: np.ndarray, h_phi: np.ndarray) -> Hamiltonians:
        return list(map(self.cell.nearby, h, self._split(change), self._split(h_phi)))

    def overlap(self, a: np.ndarray, b: np.ndarray) -> Matrices:
        return _joined(list(map(self.cell.overlap, self._split(a), self._split(b))))

    def rotate(self, a: np.ndarray, matrices: Matrices) -> np.ndarray:
        return np.concatenate(list(map(self.cell.rotate, self._split(a), self._each(matrices))))

    def subtract_rotated(self, a: np.ndarray, b: np.ndarray, matrices: Matrices) -> None:
        for own in zip(self._split(a), self._split(b), self._each(matrices), strict=True):
            self.cell.subtract_rotated(*own)

    def total(self, values: Numbers) -> Numbers:
        return self.cell.total(values)

    def _split(self, vector: np.ndarray) -> list[np.ndarray]:
        return list(vector[: self.count * self._size].reshape(self.count, -1))

    def _each(self, matrices: Matrices) -> Iterator[Matrices]:
        return (matrices[n * self._blocks :][: self._blocks] for n in range(self.count))

    def _for_free_electrons(self) -> np.ndarray:
        """The derivative of the light's rate by its state, if J = -n A, as within a short step."""
        light = self.light
        density = self.cell.setup.electrons / self._volume
        dark = np.zeros(3)
        units = np.eye(3 * light.rows).reshape(-1, light.rows, 3)
        rates = [light.rate(y, -density * light.in_cells(y, dark), dark) for y in units]
        return np.reshape(rates, (len(units), -1)).T

    def _inverted(self, z: complex) -> np.ndarray:
        return np.linalg.inv(np.eye(len(self.jacobian)) - z * self.jacobian)


def _joined(cells: Sequence[Matrices]) -> Matrices:
    if isinstance(cells[0], np.ndarray):
        return np.concatenate(cells)
    return [matrix for matrices in cells for matrix in matrices]
