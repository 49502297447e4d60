"""The time-dependent Kohn-Sham equations, as a `Problem` for the schemes."""

from functools import partial
from typing import Any

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.dynamics import Problem, Solver, State
from pwtd.dynamics.problem import Matrices, Precondition
from pwtd.fields import Field
from pwtd.hamiltonian.ace import Compressed
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.terms import Absorption
from pwtd.hamiltonian.total import NO_DRIVE, FrozenHamiltonian, Hamiltonian
from pwtd.kernels import real_dot
from pwtd.tddft.induced_field import Feedback
from pwtd.tddft.preconditioner import Preconditioner, shifted_laplacian

PAPER_SOLVER = Solver(mixing=0.2, depth=10, keep_pairs=False, predictor_depth=0)
TUNED_SOLVER = Solver(depth=12, twins=True, reuses_last=True)
_STALE = 0.25  # bohr that an ion moves before the preconditioner is built again
_LIFETIME = 30  # steps before that, lest a fast projectile have it built at every one


class Evolution(Problem):
    """`laplacian_only` keeps the potential out of the preconditioner, as the paper does."""

    epsilon = 1.0

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        structure: Structure,
        field: Field,
        gauge: str,
        laplacian_only: bool,
    ) -> None:
        self.hamiltonian, self.structure, self.field = hamiltonian, structure, field
        self.space, self.dtype = hamiltonian.space, hamiltonian.grid.complex.type
        self.unitary = hamiltonian.setup.absorber is None
        self.velocity_gauge, self._laplacian_only = gauge == "velocity", laplacian_only
        self._unwrapping = hamiltonian.setup.first_positions - structure.positions
        self._modes: Preconditioner | None = None
        self.feedback: Feedback | None = None  # to be set before any state is made
        self.own_applications = self._age = 0

    def state_of(self, psi: np.ndarray, time: float, ions: Any = None) -> State:
        is_mixed = self.hamiltonian.setup.options.temperature is not None
        return State(psi, self.overlap(psi, psi) if is_mixed else None, time, ions)

    def act(self, state: State) -> tuple[np.ndarray, FrozenHamiltonian]:
        return self.act_with(None, state)

    def act_with(
        self, part: Compressed | None, state: State
    ) -> tuple[np.ndarray, FrozenHamiltonian]:
        h_phi, h = self.hamiltonian.act(state, self.positions(state), self.drive(state), part)
        if self.feedback:
            self.feedback.write_force(state, h, h_phi)
        return h_phi, h

    def positions(self, state: State) -> np.ndarray:
        positions = state.ions.at(state.time) if state.ions else self.structure.positions
        return positions + self._unwrapping

    def drive(self, state: State) -> Drive:
        field, t = self.field, state.time
        if self.velocity_gauge:
            a = field.vector_potential(t) + (self.feedback.motion(state)[0] if self.feedback else 0)
            return Drive(vector_potential=a, splitting=field.splitting(t))
        return Drive(electric=field.electric(t))

    def costly_part(self, h: FrozenHamiltonian) -> Compressed | None:
        return h.given.exchange

    def apply_part(self, part: Compressed, phi: np.ndarray) -> np.ndarray:
        k, out = part.operator(self.space, self.space.split(phi)), np.zeros_like(phi)
        for index, out_nG in enumerate(self.space.split(out)):
            k.add(index, k.orbitals[index], out_nG)
        return out

    def nearby(
        self, h: FrozenHamiltonian, change: np.ndarray, h_phi: np.ndarray
    ) -> FrozenHamiltonian:
        """The energy is wanted to more digits than the rest, and its gradient is H Phi."""
        parts = zip(self.space.blocks, *map(self.space.split, (change, h_phi)), strict=True)
        return h.with_energy(sum(2 * block.weight * real_dot(a, b) for block, a, b in parts))

    def growth(self, phi: np.ndarray, h_phi: np.ndarray, h: FrozenHamiltonian) -> float:
        """From the absorber alone, since the rounding of the rest of H would add up."""
        return -2 * h.expectation(Absorption.name) / self.space.in_an_orbital

    def arrive(self, state: State, h: FrozenHamiltonian) -> State:
        if not state.ions:
            return state
        forces = h.forces()
        if self.velocity_gauge:  # H has no term for the field's pull on the ions
            forces += np.outer(h.setup.charges, self.field.electric(state.time))
        return state._replace(ions=state.ions.arrived(state.time, forces))

    def preconditioner(
        self, state: State, h: FrozenHamiltonian, levels: Matrices, step: float
    ) -> Precondition:
        of_orbitals, feedback = self._preconditioner(state, h, levels), self.feedback
        if not feedback:
            return of_orbitals

        def of_both(residual: np.ndarray, z: complex) -> np.ndarray:
            feedback.precondition(residual, z)
            return of_orbitals(residual, z)

        return of_both

    def _preconditioner(self, state: State, h: FrozenHamiltonian, levels: Matrices) -> Precondition:
        """T follows the vector potential. The potential's modes need not, so they are kept."""
        if self._laplacian_only:
            return partial(shifted_laplacian, self.space, h.diagonal_G, levels)
        self._age += 1
        if not self._modes or (
            self._age > _LIFETIME and abs(h.given.positions - self._modes.positions).max() > _STALE
        ):
            self._modes, self._age = None, 0  # so that two never exist at once
            same = h.given.density, h.given.exchange
            still = self.hamiltonian.build(state, h.given.positions, NO_DRIVE, *same)
            self._modes = Preconditioner(still, levels)
            self.own_applications += Preconditioner.applications
        return partial(self._modes.solve, h.diagonal_G)

    def overlap(self, a: np.ndarray, b: np.ndarray) -> Matrices:
        return self.space.overlap(a, b)

    def rotate(self, a: np.ndarray, matrices: Matrices) -> np.ndarray:
        rotated = self.space.rotate(a, matrices)
        if self.feedback:
            rotated[-self.feedback.size :] = 0
        return rotated

    def subtract_rotated(self, a: np.ndarray, b: np.ndarray, matrices: Matrices) -> None:
        self.space.subtract_rotated(a, b, matrices)

    def total(self, values: Any) -> Any:
        return self.space.layout.world.sum(values)
