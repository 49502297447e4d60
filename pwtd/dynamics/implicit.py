"""Solving an implicit step's equations, by preconditioned Anderson mixing."""

from dataclasses import dataclass
from functools import partial
from math import isfinite, sqrt

import numpy as np

from pwtd.dynamics.lagging import Lagging
from pwtd.dynamics.predictor import Predictor
from pwtd.dynamics.problem import Problem
from pwtd.dynamics.rules import Equation, ImplicitRule
from pwtd.dynamics.span import Span
from pwtd.errors import ConvergenceError
from pwtd.kernels import combination
from pwtd.linalg.anderson import Anderson

_GAIN = 0.3  # by which an iteration is expected to shrink the residual
_LAG = 0.1  # of a residual: what a rough H misses of the move that removes it


@dataclass(frozen=True)
class Solver:
    """How stages are found. They count as found at |residual| <= tolerance |Phi|."""

    tolerance: float = 1e-6
    max_iterations: int = 100
    mixing: float = 1.0
    depth: int = 20  # secant pairs
    keep_pairs: bool = True  # from one step to the next
    predictor_depth: int = 12  # past steps; with 0, a step starts from the last state
    preconditioned: bool = True
    twins: bool = False  # whether a rule of two stages makes a second pair from each
    reuses_last: bool = False  # whether the last iterate's H may serve for the step's end
    exact_in_span: bool = False  # whether parallel transport is preconditioned as in `Span`


def norm(problem: Problem, a: np.ndarray) -> float:
    return sqrt(problem.total(float(np.vdot(a, a).real)))


class StageSolver:
    """Finds the stages of one step after another, learning from each."""

    def __init__(self, problem: Problem, rule: ImplicitRule, solver: Solver) -> None:
        self.problem = problem
        self.rule = rule
        self.solver = solver
        # H hardly differs between two stages, so the rule's matrix commutes with the equations.
        # Without its diagonal, it makes pairs that are unlike the first ones.
        twins = solver.twins and len(rule.c) == 2
        twin = rule.a - np.diag(rule.a.diagonal()) if twins else None
        self.anderson = Anderson(solver.depth, solver.mixing, problem.total, twin)
        self.predictor = Predictor(solver.predictor_depth, len(rule.c), problem.total)
        self._lagging = Lagging(problem, len(rule.c), solver.predictor_depth)
        self.span: Span | None = None
        self.reals = 0  # at a vector's end, whose imaginary parts the preconditioner would misjudge
        self._in_span = False
        self.iterations = 0
        self.residual = 0.0  # of the last step, over |Phi|
        self._step = 0.0
        # The residual is k (a F + start F_start) - Z, from the rows of F, Z and F_start.
        one = np.eye(len(rule.c))
        start = np.full((len(rule.c), int(rule.start != 0)), rule.start)
        self._of_forces = np.hstack([rule.a, 0 * one, start])
        self._of_stages = np.hstack([0 * one, one, 0 * start])

    def forget(self) -> None:
        """Start the next step with nothing learnt, which is slower and safer."""
        self.anderson.forget()
        self.predictor.forget()
        self._lagging.forget()

    def solve(self, step: Equation, enough: float, costly_part: object = None) -> np.ndarray:
        """The stages Z, a row each. A residual of `enough` will do, if that is the looser goal.

        If the H at the start has a `costly_part`, most iterations are rough, but never the last.
        """
        force, _, t, h, k, phi, f_start = step
        solver = self.solver
        if abs(h - self._step) > 1e-6 * h:  # what was learnt holds for one step length
            self._step = h
            self._in_span = bool(self.span and self.span.is_worth(k))
            self.forget()
        z = self._guess(step)
        scale = norm(self.problem, phi)
        target = max(solver.tolerance * scale, enough)
        weights = k * self._of_forces - self._of_stages
        rest = (z, f_start[None]) if self.rule.start else (z,)
        inherited = self.anderson.pairs > 0
        last_size = np.inf
        lagging = self._lagging if costly_part else None
        exact = not (lagging and lagging.begin(costly_part))
        worth = 0.0
        for _ in range(solver.max_iterations):
            self.iterations += 1
            forces = [
                force(t + c * h, phi + z[i], lagging and partial(lagging.act, i, exact))
                for i, c in enumerate(self.rule.c)
            ]
            residual = self._preconditioned(step, weights, *(f[None] for f in forces), *rest)
            del forces
            size = norm(self.problem, residual)
            if not isfinite(size):
                raise ConvergenceError("the implicit solver diverged: take a shorter step")
            if lagging and exact:  # the change of H since the last iterate would pass for a slope
                self.anderson.next_equation()
                last_size = np.inf
            if inherited and size > last_size:  # pairs from earlier steps now mislead
                self.anderson.forget()
                inherited = False
            z += self.anderson.correction(residual)
            if size <= target and exact:
                self.residual = size / scale
                if lagging:
                    lagging.record(phi, z)
                self.anderson.next_equation() if solver.keep_pairs else self.anderson.forget()
                if solver.predictor_depth:
                    self.predictor.record(z)
                return z
            last_size = size
            if lagging:  # rough iterations go on for as long as they gain something
                worth = max(target, _LAG * size) if exact or not worth else worth
                exact = _GAIN * size <= worth
        raise ConvergenceError(
            f"the implicit solver did not converge within {solver.max_iterations} iterations "
            f"(residual {size / scale:.1e}, tolerance {solver.tolerance:g}): "
            "take a shorter step"
        )

    def _guess(self, step: Equation) -> np.ndarray:
        if self.predictor.count:
            z = self.predictor.guess()
            z.imag[:, z.shape[1] - self.reals :] = 0
            return z
        if not self.solver.predictor_depth:
            return np.zeros((len(self.rule.c), step.phi.size), step.f_start.dtype)
        f_start = step.f_start if step.f_start.size else step.force(step.t, step.phi)
        return self._preconditioned(step, step.k * self.rule.c[:, None], f_start[None])  # Euler's

    def _preconditioned(self, step: Equation, weights: np.ndarray, *rows: np.ndarray) -> np.ndarray:
        if not self.solver.preconditioned:
            return combination(weights, *rows)
        if not (self.span and self._in_span):
            return self._divided(step, weights, *rows)
        across = partial(self._divided, step, np.eye(len(weights)))
        return self.span.solved(step, combination(weights, *rows), across)

    def _divided(self, step: Equation, weights: np.ndarray, *rows: np.ndarray) -> np.ndarray:
        """(1 + i h A (H - shift) / epsilon)^-1 weights rows. It is diagonal on A's eigenvectors."""
        modes = combination(self.rule.inverse_eigenvectors @ weights, *rows)
        for mode, length in zip(modes, step.h * self.rule.eigenvalues, strict=True):
            solved = step.precondition(mode, complex(length) / self.problem.epsilon)
            if solved is not mode:
                mode[:] = solved
        return modes if len(modes) == 1 else combination(self.rule.eigenvectors, modes, out=modes)
