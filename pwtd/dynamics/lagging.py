"""Sparing the costly part of H, such as exact exchange, while an implicit step is solved."""

import numpy as np

from pwtd.dynamics.predictor import Predictor
from pwtd.dynamics.problem import Problem, State


class Lagging:
    """A *rough* H keeps the costly part K of the last exact one at the same stage.

    Until there is one, it has the K of the step's start. What that misses, the defect
    (K - K_start) Phi, changes as smoothly as the orbitals do, and is predicted from past steps.
    """

    def __init__(self, problem: Problem, stages: int, depth: int) -> None:
        self._problem = problem
        self._predictor = Predictor(depth, stages, problem.total)
        self._parts: list[object] = [None] * stages

    def forget(self) -> None:
        self._predictor.forget()

    def begin(self, part: object) -> bool:
        """Start a step from an H with this costly part. Returns whether a rough H is of use yet."""
        self._start = part
        self._parts = [None] * len(self._parts)
        self._defects = self._predictor.guess() if self._predictor.count else None
        return self._defects is not None

    def act(self, stage: int, exact: bool, state: State) -> tuple[np.ndarray, object]:
        if exact:
            h_phi, h = self._problem.act(state)
            self._parts[stage] = self._problem.costly_part(h)
            return h_phi, h
        h_phi, h = self._problem.act_with(self._parts[stage] or self._start, state)
        if not self._parts[stage] and self._defects is not None:
            h_phi += self._defects[stage]
        return h_phi, h

    def record(self, phi: np.ndarray, z: np.ndarray) -> None:
        """Learn from the stages of a solved step."""
        if self._predictor.depth:
            apply = self._problem.apply_part
            stages = zip(self._parts, phi + z, strict=True)
            self._predictor.record(
                np.array([apply(k, x) - apply(self._start, x) for k, x in stages])
            )
        self._start = None
        self._parts = [None] * len(z)
        self._defects = None
