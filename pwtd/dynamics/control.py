"""Choosing the step: an estimate of each step's error, and what to do about it."""

import numpy as np

from pwtd.dynamics.implicit import norm
from pwtd.dynamics.problem import Problem
from pwtd.dynamics.rules import Equation, ImplicitRule

_REJECT = 2.0  # times the accuracy: steps aim at the accuracy and scatter around it
_NOISE = 100  # tolerances: a shorter distance does not show a step's error
_LEAST_NOISE = 30
_FAINT = 0.03  # of a weak field's strength, which is about the size of the motion that it drives
_PATIENCE = 8  # steps before a modest growth, since a change costs the solver its history


def faintest_motion(tolerance: float, strength: float) -> float:
    """Nearer the noise, steps are wasted while nothing moves: only a weak field is worth that."""
    return min(max(_FAINT * strength, _LEAST_NOISE * tolerance), _NOISE * tolerance)


class StepControl:
    """Holds a step's error, relative to the distance that the orbitals move, near `accuracy`.

    The rule's `roughness` reads that error from the ratio of a higher derivative to the first, so
    weak and strong fields are followed equally well. A distance below `faintest` times |Phi| counts
    as that.
    """

    def __init__(
        self, problem: Problem, rule: ImplicitRule, accuracy: float, faintest: float
    ) -> None:
        self.problem = problem
        self.rule = rule
        self.accuracy = accuracy
        self._faintest = faintest
        self._speed = 0.0
        self._errors: list[float] = []

    def error(self, step: Equation, z: np.ndarray, f_end: np.ndarray) -> float:
        """The step's relative error, in units of the accuracy."""
        _, precondition, _, h, k, phi, f_start = step

        def smooth_size(a: np.ndarray) -> float:
            # Stiff components follow the slow ones: their large derivatives are no error.
            return norm(self.problem, precondition(a, h / (4 * self.problem.epsilon)))

        # The speed of an oscillation passes through zero, so its recent peak is the scale.
        # Rejected steps count too: from rest, they are all that shows how fast it will get.
        speed = max(smooth_size(k * f) for f in (f_start, f_end)) / h
        self._speed = max(speed, 0.9 * self._speed)
        distance = max(h * self._speed, self._faintest * norm(self.problem, phi))
        assert self.rule.roughness
        roughness = smooth_size(self.rule.roughness(k * f_start, k * f_end, z))
        return (roughness / distance) ** 2 / self.accuracy

    def solver_residual(self, h: float) -> float:
        """Solving a step far beyond its own error would be wasted."""
        return 0.2 * self.accuracy * h * self._speed

    def judge(self, error: float, h: float) -> tuple[bool, float]:
        """Whether to accept a step of length h with this error, and the next length."""
        if error > _REJECT:
            self._errors.clear()
            return False, h * max(0.2, self._factor(error))
        self._errors = [*self._errors[1 - _PATIENCE :], error]
        growth = self._factor(max(self._errors))
        if growth > 3 or (growth > 1.2 and len(self._errors) == _PATIENCE):
            self._errors.clear()
            return True, h * min(growth, 2.0)
        return True, h

    def _factor(self, error: float) -> float:
        return float(max(error, 1e-12) ** (-1 / self.rule.order))
