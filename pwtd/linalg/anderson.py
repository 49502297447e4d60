"""Anderson mixing with real coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv, zposv

from pwtd.kernels import as_real, combination, row_products

Total = Callable[[Any], Any]


class Anderson:
    """Drives a residual r(x) = g(x) - x to zero from the last `depth` secant pairs.

    The coefficients are real because a residual may depend on the conjugate of x. `total` sums
    an array over the ranks that share x. If x has two rows, and a real matrix that mixes them is
    `commuting` with dr/dx, then that matrix turns each pair into a second one for free.
    """

    def __init__(
        self,
        depth: int,
        step: float = 1.0,
        total: Total = lambda x: x,
        commuting: np.ndarray | None = None,
    ) -> None:
        self.depth = depth
        self.step = step
        self.total = total
        self._mixers = np.array([np.eye(1)] if commuting is None else [np.eye(2), commuting])
        self._gram = np.zeros((depth * len(self._mixers),) * 2)
        self._residual_changes = self._update_changes = np.empty((0, 0))
        self.forget()

    def forget(self) -> None:
        """Drop all pairs."""
        self.pairs = 0
        self.next_equation()

    def next_equation(self) -> None:
        """Start on a similar equation, keeping the pairs."""
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def correction(self, residual: np.ndarray) -> np.ndarray:
        """What to add to x. The residual is kept until the next call: leave it unchanged."""
        rows = len(self._mixers)
        r = as_real(residual).reshape(rows, -1)
        if self._residual_changes.shape[1:] != r.shape[1:] or not len(self._residual_changes):
            self._residual_changes = np.empty((len(self._gram), r.shape[1]), r.dtype)
            self._update_changes = np.empty_like(self._residual_changes)
        first = self.pairs % self.depth * rows
        slot = slice(first, first + rows)
        if self._last:
            last_r, last_correction, last_dots = self._last
            change = np.subtract(r, last_r, out=self._residual_changes[slot])
            stepped = change if self.step == 1 else self.step * change
            np.add(stepped, last_correction, out=self._update_changes[slot])
            self.pairs += 1
        used = min(self.pairs, self.depth) * rows
        dots = row_products(self._residual_changes[:used], r)
        if self._last:
            sums = self.total(np.concatenate([dots, row_products(change, change)]))
            dots = sums[:used]
            # The new part of the Gram matrix needs no second pass over the history.
            new = dots.copy()
            new[: len(last_dots)] -= last_dots
            new[slot] = sums[used:]
            self._gram[:used, slot] = new
            self._gram[slot, :used] = new.T
        elif used:
            dots = self.total(dots)
        weights = self._weights(dots, _RIDGE[r.itemsize]) if used else dots.T
        shares = np.concatenate([self.step * self._mixers[0], -weights], axis=1)
        correction = combination(shares, r, self._update_changes[:used])
        self._last = r, correction, dots
        return correction.view(residual.dtype).reshape(residual.shape)

    def _weights(self, dots: np.ndarray, ridge: float) -> np.ndarray:
        """How much of each row of each pair goes into each row of the least residual."""
        m = self._mixers
        used, rows = dots.shape
        if rows == 1:
            return least_squares(self._gram[:used, :used], dots, ridge).T
        pairs = self._gram[:used, :used].reshape(-1, rows, used // rows, rows)
        gram = np.einsum("asi,bsj,kilj->kalb", m, m, pairs).reshape(used, used)
        with_residual = np.einsum("asi,kis->ka", m, dots.reshape(-1, rows, rows))
        c = least_squares(gram, with_residual.ravel(), ridge)
        return np.einsum("ka,asi->ski", c.reshape(-1, rows), m).reshape(rows, used)


_RIDGE = {4: 1e-6, 8: 1e-13}  # by the bytes of a real: just above the Gram matrix's rounding


def least_squares(gram: np.ndarray, dots: np.ndarray, ridge: float) -> np.ndarray:
    """Solve normal equations, each diagonal element raised by the fraction `ridge`."""
    raised = gram.copy()
    cholesky = zposv if gram.dtype == complex else dposv
    raised.flat[:: len(gram) + 1] = gram.diagonal() * (1 + ridge) + 1e-300
    _, solution, failed = cholesky(raised, dots, overwrite_a=True)
    if not failed:
        return solution
    return least_squares(gram, dots, 100 * ridge) if ridge < 1 else np.zeros_like(dots)
