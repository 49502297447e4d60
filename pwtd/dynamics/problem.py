"""The state that a step takes and returns, and what the schemes need to know of a system."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from pwtd.dynamics.ions import Ions
from pwtd.parallel.comm import Numbers

Matrices = Sequence[np.ndarray]  # one for each block, which may be the rows of one array
Precondition = Callable[[np.ndarray, complex], np.ndarray]
H = TypeVar("H")  # a problem's Hamiltonian at one state
K = TypeVar("K")  # its costly part


class Induced(NamedTuple):
    """An induced field's few numbers, which a scheme solves for together with the orbitals."""

    values: np.ndarray
    weight: float  # against the orbitals, in the solver's norm


class State(NamedTuple):
    """All that moves in time. Its density matrix is P = Phi Phi*.

    The orbitals Phi are a flat complex array: this rank's part of one or more blocks (spins,
    k-points), each of shape (bands, spinors, planewaves). Each carries the root of its occupation,
    so the occupations sigma are their overlaps Phi* Phi, a (bands, bands) matrix for each block.
    None stands for the identity, a pure state.
    """

    orbitals: np.ndarray
    occupations: Matrices | None = None
    time: float = 0.0
    ions: Ions | None = None  # where they move
    induced: Induced | None = None  # where the electrons' current acts back on the field

    @property
    def vector(self) -> np.ndarray:
        """All that a step solves for."""
        if self.induced is None:
            return self.orbitals
        return np.append(self.orbitals, self.induced.weight * self.induced.values)

    def at(self, time: float, vector: np.ndarray) -> "State":
        """With another `vector`."""
        if (old := self.induced) is None:
            return State(vector, self.occupations, time, self.ions)
        psi, tail = np.split(vector, [-old.values.size])
        new = Induced(tail.real.astype(float).reshape(old.values.shape) / old.weight, old.weight)
        return State(psi, self.occupations, time, self.ions, new)


class Algebra(Protocol):
    """Products of blocks of orbitals."""

    def overlap(self, a: np.ndarray, b: np.ndarray) -> Matrices:
        """A* B: element (m, n) is the product of orbital m of a with orbital n of b."""

    def rotate(self, a: np.ndarray, matrices: Matrices) -> np.ndarray:
        """A M, as a new array."""


class Problem(Algebra, Protocol[H, K]):
    """i epsilon dPsi/dt = H(t, P) Psi. The schemes only hand its `h` back to it.

    For the Hamiltonian form of parallel transport, a problem of one orbital also has the method
    `interaction(t, psi)`, which is (H(t, P[psi]) - H(t, 0)) psi.
    """

    epsilon: float
    dtype: type  # the precision in which H is applied; the state itself is kept in double
    unitary: bool  # False when H absorbs, so that orbitals lose norm
    own_applications: int = 0  # of H, besides those of the steps

    def act(self, state: State) -> tuple[np.ndarray, H]:
        """H Phi as a new array, shaped as the state's `vector`, and the state's H."""

    def hamiltonian_at(self, state: State) -> H:
        """The state's H alone, which may cost less than `act`."""
        return self.act(state)[1]

    def preconditioner(self, state: State, h: H, levels: Matrices, step: float) -> Precondition:
        """For a step from this state: a cheap likeness of (1 + i z (H - level))^-1 residual.

        It takes the residual and z, and may work in place. `levels` are the orbitals' energies.
        """

    def costly_part(self, h: H) -> K | None:
        """What is too costly to renew at every iteration of a solver, if H has such a part."""
        return None

    def act_with(self, part: K | None, state: State) -> tuple[np.ndarray, H]:
        """As `act`, with another H's costly part."""
        return self.act(state)

    def apply_part(self, part: K, phi: np.ndarray) -> np.ndarray:
        """A costly part alone, on Phi."""
        return np.zeros_like(phi)

    def subtract_rotated(self, a: np.ndarray, b: np.ndarray, matrices: Matrices) -> None:
        """A -= B M."""
        a -= self.rotate(b, matrices)

    def growth(self, phi: np.ndarray, h_phi: np.ndarray, h: H) -> float:
        """d|Phi|^2/dt, which only an absorber makes other than zero."""
        return 2 * self.total(float(np.vdot(phi, h_phi).imag)) / self.epsilon

    def nearby(self, h: H, change: np.ndarray, h_phi: np.ndarray) -> H:
        """What stands for H once its orbitals have changed within the solver's tolerance."""
        return h

    def arrive(self, state: State, h: H) -> State:
        """The state at a step's end, completed by whatever else moves."""
        return state

    def total(self, values: Numbers) -> Numbers:
        """The sum of a number or an array over the ranks that share the orbitals."""
        return values
