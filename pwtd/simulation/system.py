"""What a run needs of the thing that it simulates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pwtd.config import Settings
from pwtd.dynamics import Solver, State
from pwtd.parallel.comm import Comm
from pwtd.parallel.machine import Share, limited_threads
from pwtd.simulation.search import Search

Report = Callable[[str], None]
Ground = tuple[np.ndarray, dict[str, Any], list[str]]


class System(ABC):
    """Cheap to make: the work starts in `running`. Its methods are collective."""

    time_column = "time"
    time_unit = 1.0
    time_suffix = ""
    orthonormalises = False
    first_automatic_step: float
    faintest_motion = 0.0  # of the orbitals in a step, which automatic steps need not resolve
    solver: Solver
    uses_symmetry = False
    bands: list[int] | None = None  # of each block, where a warm ground state has decided them
    space: Any  # a dealing Space
    problem: Any  # after `prepare`: a dynamics Problem that counts its own_applications
    monitor: Any = None  # after `prepare`, if the state can leave the method's range
    kgrid: Any = None  # after `prepare`, if it is a crystal in a field
    tracker: Any = None  # after `prepare`, if the input asks where the electrons go

    def __init__(self, settings: Settings, comm: Comm, share: Share, ranks: int) -> None:
        self.settings, self.comm, self.field = settings, comm, settings.total_field()
        self.threads = share.threads(settings.parallel.threads)
        self.resources: dict[str, Any] = {"ranks": ranks, "threads": self.threads}

    @contextmanager
    def running(self) -> Iterator[None]:
        with limited_threads(self.threads):
            self._build()
            yield

    def _solver(self, tuned: Solver, paper: Solver) -> Solver:
        if not (steps := self.settings.propagation):
            return tuned
        solver = paper if steps.solver == "paper" else tuned
        return replace(solver, tolerance=steps.tolerance, max_iterations=steps.max_iterations)

    @property
    def exchange_builds(self) -> int:
        """Of a hybrid's exact exchange, since `prepare`."""
        return 0

    def show_time(self, time: float) -> str:
        return f"{time / self.time_unit:.8g}{self.time_suffix}"

    def longest_step(self, t: float) -> float:
        """A bound on an automatic step from t, so that it misses no pulse."""
        return self.field.longest_step(t)

    def density(self, psi: np.ndarray) -> Any:
        """On rank 0, where the system has a grid."""
        return None

    def induced(self, state: State) -> list[list[float]] | None:
        """What a checkpoint must keep of a field that acts back."""
        return None

    def kick(self, state: State) -> State:
        """After the kicks that come at its time."""
        raise NotImplementedError

    def drop_symmetry(self, report: Report) -> None:
        """Widen `space` to all k-points."""
        raise NotImplementedError

    def hold(self, bands: list[int], report: Report) -> None:
        """Give `space` these bands."""
        raise NotImplementedError

    def fit_to(
        self, ground: Callable[[], np.ndarray], tolerance: float, report: Report
    ) -> np.ndarray:
        """What `ground` lays out in `space`, which is widened if it cannot hold that state."""
        return ground()

    @abstractmethod
    def _build(self) -> None: ...

    @abstractmethod
    def describe(self) -> list[str]:
        """Its sizes, for the log."""

    @abstractmethod
    def ground_state(
        self, start: np.ndarray | None, report: Report, search: Search | None = None
    ) -> Ground:
        """This rank's part of the orbitals, the summary for results.json, and the warnings."""

    @abstractmethod
    def prepare(
        self,
        ground: Callable[[], np.ndarray],
        summary: dict[str, Any],
        folder: Path | None,
        bookmark: Any = None,
    ) -> None:
        """Set up `problem`. `ground` gives the ground state's orbitals, if they are needed."""

    @abstractmethod
    def start(self, psi: np.ndarray, bookmark: Any) -> State:
        """The state of these orbitals at a checkpoint. With none, the ground state just kicked."""

    @abstractmethod
    def observe(self, state: State, h: Any) -> dict[str, float]: ...

    @abstractmethod
    def spectrum_ends(self, state: State) -> tuple[float, float]:
        """Bounds on H's lowest and highest eigenvalue."""
