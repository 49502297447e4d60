"""Counting, reporting and pausing the iterations of an SCF."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from time import perf_counter

import numpy as np

from pwtd.errors import ConvergenceError
from pwtd.parallel.comm import Comm
from pwtd.scf.conjugate_residual import ConjugateResidual
from pwtd.scf.direct_minimisation import DirectMinimisation
from pwtd.scf.mixing import Scf

_ROUNDING = 1e-12  # a residual below which more iterations do not help


@dataclass(frozen=True)
class Stage:
    """How far an SCF has come. Checkpoints hold these attributes by name."""

    iterations: int = 0
    error: float = np.inf
    seconds: float = 0.0
    minimising: bool = False
    bands: list[int] | None = None  # of a smeared state's blocks, on the whole grid


Pause = Callable[[Stage, Callable[[], np.ndarray]], None]


@dataclass
class Convergence:
    """`pause` is called between iterations. An SCF goes on from its arguments, as `reached`."""

    world: Comm
    tolerance: float
    most: int  # iterations
    report: Callable[[str], None] = lambda line: None
    reached: Stage = Stage()
    pause: Pause = lambda stage, orbitals: None
    advice: str = ""
    bands: list[int] | None = None  # of a smeared state that is sought with whole occupations

    def __post_init__(self) -> None:
        self.iterations = self.reached.iterations
        self.error = self.reached.error
        self._began = perf_counter() - self.reached.seconds

    def cost(self) -> dict[str, float]:
        seconds = max(self.world.gather_all(perf_counter() - self._began))
        return {"iterations": self.iterations, "seconds": seconds}

    def reach(self, goal: float, solver: Scf | ConjugateResidual, patience: int) -> bool:
        """Gives up after `patience` iterations that do not halve the residual."""
        self.require_more()
        best = np.inf
        stalled = 0
        minimising = isinstance(solver, DirectMinimisation)
        for error in islice(solver.errors(), self.most - self.iterations):
            self.iterations += 1
            self.error = error
            self.report(f"iteration {self.iterations:3d}   residual {error:.1e}")
            if not np.isfinite(error):
                raise ConvergenceError("the ground state's orbitals are not finite")
            stalled = 0 if error < best / 2 else stalled + 1
            best = best if stalled else error
            if error <= goal or stalled == patience:
                return error <= goal
            bands = solver.held_bands() or self.bands
            seconds = perf_counter() - self._began
            self.pause(Stage(self.iterations, error, seconds, minimising, bands), solver.filled)
        return False

    def require_more(self) -> None:
        if self.iterations >= self.most:
            raise self.failure()

    def failure(self) -> ConvergenceError:
        cure = "it has stopped falling, so raise electrons.tolerance if that residual will do"
        if self.iterations >= self.most and self.error > _ROUNDING:
            cure = "raise electrons.max_iterations"
        needed = f", where {self.tolerance:g} is needed" if self.error > self.tolerance else ""
        return ConvergenceError(
            f"the ground state did not converge in {self.iterations} iterations "
            f"(residual {self.error:.1e}{needed}): {cure}{self.advice}"
        )
