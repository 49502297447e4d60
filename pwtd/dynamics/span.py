"""The stage equations of parallel transport, for a change Phi X within the orbitals' own span.

F = H Phi - Phi (Phi* H Phi) then changes by -Phi S E, with S = X + X* and the levels E. A likeness
of H less a level misses that, which doubles the iterations where some levels lie deep.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pwtd.dynamics.gauges import for_each
from pwtd.dynamics.problem import Matrices, Problem
from pwtd.dynamics.rules import Equation, ImplicitRule

_WORTH = 2.0  # the least 2 |k a E| for which the iterations saved pay for the overlaps


class Span:
    """For a pure state, whose orbitals are orthonormal and have about these `levels`."""

    def __init__(self, problem: Problem, rule: ImplicitRule, levels: Matrices) -> None:
        self._problem = problem
        self._rule = rule
        self._levels = levels

    def is_worth(self, k: complex) -> bool:
        """For a step with this k. All ranks agree on it."""
        deepest = max(abs(e).max() for e in self._levels)
        mismatch = 2 * abs(k * self._rule.eigenvalues).max() * deepest
        return bool(self._problem.total(float(mismatch > _WORTH)))

    def solved(
        self, step: Equation, residual: np.ndarray, across: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The stages' correction, where `across` gives that of the part outside the span."""
        problem = self._problem
        along = [problem.overlap(step.phi, row) for row in residual]
        for row, r in zip(residual, along, strict=True):
            problem.subtract_rotated(row, step.phi, r)
        correction = across(residual)
        found = for_each(partial(self._less_x, step.k), *along, self._levels)
        by_stage = found if isinstance(found, np.ndarray) else zip(*found, strict=True)
        for row, less_x in zip(correction, by_stage, strict=True):
            problem.subtract_rotated(row, step.phi, less_x)
        return correction

    def _less_x(self, k: complex, *given: np.ndarray) -> np.ndarray:
        """-X of each stage, from X + k a S E = R. The Hermitian part of that gives S."""
        rule = self._rule
        r = np.array(given[:-1])
        e = np.asarray(given[-1])[..., None, :]
        modes = np.tensordot(rule.inverse_eigenvectors, r + r.conj().mT, 1)
        modes /= 1 + np.multiply.outer(k * rule.eigenvalues, e - e.mT)
        return k * np.tensordot(rule.a @ rule.eigenvectors, modes, 1) * e - r
