"""Counting, reporting and pausing the iterations of a search for the ground state."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from time import perf_counter

import numpy as np

from pwtd.errors import ConvergenceError
from pwtd.parallel.comm import Comm
from pwtd.scf.conjugate_residual import Refinement
from pwtd.scf.direct_minimisation import Minimisation
from pwtd.scf.mixing import SelfConsistency

_ROUNDING = 1e-12  # a residual below which more iterations do not help


@dataclass(frozen=True)
class Stage:
    """How far a search has come. Checkpoints hold these attributes by name."""

    iterations: int = 0
    error: float = np.inf
    seconds: float = 0.0
    minimising: bool = False
    bands: list[int] | None = None  # of a warm state's blocks, on the whole grid


Pause = Callable[[Stage, Callable[[], np.ndarray]], None]


class Progress:
    """`pause` is called between iterations. A search goes on from its arguments, as `reached`."""

    def __init__(
        self,
        tolerance: float,
        most: int,
        report: Callable[[str], None],
        reached: Stage,
        pause: Pause,
        advice: str,
    ) -> None:
        self.tolerance, self.report, self.reached = tolerance, report, reached
        self._most, self._pause, self.advice = most, pause, advice
        self.iterations, self.error = reached.iterations, reached.error
        self.bands: list[int] | None = None  # of a warm state that is sought as a cold one
        self._began = perf_counter() - reached.seconds

    def cost(self, world: Comm) -> dict[str, float]:
        seconds = max(world.gather_all(perf_counter() - self._began))
        return {"iterations": self.iterations, "seconds": seconds}

    def reach(
        self,
        goal: float,
        solver: SelfConsistency | Refinement,
        patience: int,
        bands: Callable[[], list[int] | None] = lambda: None,
    ) -> bool:
        """Gives up after `patience` iterations that do not halve the residual.

        `bands` gives those of the solver's orbitals, where they are not the system's own.
        """
        self.require_more()
        best, stalled, minimising = np.inf, 0, isinstance(solver, Minimisation)
        orbitals = solver.filled if isinstance(solver, SelfConsistency) else lambda: solver.psi
        for error in islice(solver.errors(), self._most - self.iterations):
            self.iterations, self.error = self.iterations + 1, error
            self.report(f"iteration {self.iterations:3d}   residual {error:.1e}")
            if not np.isfinite(error):
                raise ConvergenceError("the ground state's orbitals are not finite")
            best, stalled = (error, 0) if error < best / 2 else (best, stalled + 1)
            if error <= goal or stalled == patience:
                return error <= goal
            seconds = perf_counter() - self._began
            stage = Stage(self.iterations, error, seconds, minimising, bands() or self.bands)
            self._pause(stage, orbitals)
        return False

    def require_more(self) -> None:
        if self.iterations >= self._most:
            raise self.failure()

    def failure(self) -> ConvergenceError:
        cure = "it has stopped falling, so raise electrons.tolerance if that residual will do"
        if self.iterations >= self._most and self.error > _ROUNDING:
            cure = "raise electrons.max_iterations"
        needed = f", where {self.tolerance:g} is needed" if self.error > self.tolerance else ""
        return ConvergenceError(
            f"the ground state did not converge in {self.iterations} iterations "
            f"(residual {self.error:.1e}{needed}): {cure}{self.advice}"
        )
