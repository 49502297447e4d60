"""What the toy and the nonlinear Schroedinger equation have in common."""

from abc import ABC, abstractmethod
from math import isfinite
from numbers import Real

import numpy as np

from pwtd.dynamics import Matrices, Problem, Solver, State
from pwtd.errors import InputError

# The paper names no limit on iterations.
PAPER_SOLVER = Solver(
    tolerance=1e-8,
    max_iterations=500,
    mixing=1.0,
    depth=20,
    keep_pairs=False,
    predictor_depth=0,
    preconditioned=False,
)


def positive(name: str, value: object) -> float:
    if not (isinstance(value, Real) and isfinite(value) and float(value) > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


class Model(Problem, ABC):
    """A `Problem` of one orbital, of l2 norm 1, on one rank."""

    dtype: type = np.complex128
    unitary = True

    def __init__(self, epsilon: float) -> None:
        self.epsilon = positive("epsilon", epsilon)

    @abstractmethod
    def apply(self, t: float, psi: np.ndarray) -> np.ndarray:
        """H(t, P[psi]) psi."""

    @abstractmethod
    def interaction(self, t: float, psi: np.ndarray) -> np.ndarray:
        """(H(t, P[psi]) - H(t, 0)) psi."""

    @abstractmethod
    def ground_state(self) -> np.ndarray:
        """The state of least energy at t = 0."""

    @abstractmethod
    def observe(self, t: float, psi: np.ndarray) -> dict[str, float]:
        """The norm, the energy and the model's own observable, by their column names."""

    @abstractmethod
    def spectrum_ends(self) -> tuple[float, float]:
        """Bounds on H's lowest and highest eigenvalue for 0 <= t <= 1."""

    def act(self, state: State) -> tuple[np.ndarray, float]:
        """The time is all that a model needs to know of its H."""
        return self.apply(state.time, state.orbitals), state.time

    def overlap(self, a: np.ndarray, b: np.ndarray) -> Matrices:
        return [np.array(np.vdot(a, b), ndmin=2)]

    def rotate(self, a: np.ndarray, matrices: Matrices) -> np.ndarray:
        return a * matrices[0].item()
