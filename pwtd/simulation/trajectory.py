"""What the time steps need of the thing that they move."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import numpy as np

from pwtd.basis.real_space import Orbitals
from pwtd.config import Doubts
from pwtd.dynamics import Problem, State
from pwtd.dynamics.problem import H
from pwtd.hamiltonian.setup import Ground
from pwtd.io.samples import Samples
from pwtd.observables.snapshot import Columns
from pwtd.parallel.dealing import Space

Report = Callable[[str], None]
Tables = dict[str, list[Columns]]  # by its name, what a step adds to each further file


class Latest(NamedTuple):
    """Where a step has ended."""

    state: State
    h: Any
    residual: float  # of the solver


class Trajectory(ABC, Generic[H]):
    """Its methods are collective. Those that have a body do nothing for a model."""

    problem: Problem
    ground: Ground
    space: Space  # of its orbitals, and of the ground's
    first_automatic_step: float
    faintest_motion = 0.0  # of the orbitals in a step, which automatic steps need not resolve
    orthonormalises = False
    tables: Tables = {}  # noqa: RUF012 (it is replaced, never changed)

    @abstractmethod
    def state(self, psi: np.ndarray, warn: Report) -> State:
        """Of these orbitals at the checkpoint. With none, of the ground state just kicked."""

    @abstractmethod
    def observe(self, state: State, h: H) -> Columns:
        """The columns that depend on the state alone."""

    @abstractmethod
    def spectrum_ends(self, state: State) -> tuple[float, float]:
        """Bounds on H's lowest and highest eigenvalue."""

    @abstractmethod
    def longest_step(self, t: float) -> float:
        """A bound on an automatic step from t, so that it misses no pulse."""

    def record(self, index: int, row: Columns, latest: Latest) -> Columns:
        """Take note of a step's end, and give the columns that depend on earlier ones too."""
        return {}

    def note_step(self, start: float, latest: Latest) -> None:
        """Of its length and its residual."""

    def kicked(self, state: State, h: H, time: float) -> State:
        """After the kicks at this time, which the state is about to reach."""
        return state

    def doubts(self, index: int, row: Columns, latest: Latest) -> Doubts:
        """The kind and the text of each warning that the latest state calls for."""
        yield from ()

    def verdicts(self, t: float) -> Doubts:
        """The same for the run so far as a whole."""
        yield from ()

    def stored(self, state: State) -> dict[str, Any]:
        """The `parts` of a checkpoint."""
        return {}

    def stored_arrays(self) -> dict[str, tuple[Space, np.ndarray]]:
        """What a checkpoint holds in the form of orbitals, besides the state's."""
        return {}

    def arrays(self, state: State) -> dict[str, tuple[Space, np.ndarray]]:
        """All of them."""
        return {"current": (self.space, state.orbitals)} | self.stored_arrays()

    def density(self, psi: np.ndarray) -> np.ndarray | None:
        """On rank 0, where there is a grid."""
        return None

    def ground_density(self) -> np.ndarray | None:
        return self.density(self.ground.orbitals())

    def current_density(self, state: State) -> np.ndarray | None:
        return None

    def orbitals(self, psi: np.ndarray) -> Orbitals | None:
        return None

    def populations(self) -> Samples | None:
        return None
