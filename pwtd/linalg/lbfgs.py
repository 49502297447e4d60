"""The limited-memory BFGS estimate of an inverse Hessian."""

import numpy as np
from scipy.linalg import solve_triangular

from pwtd.kernels import as_real, real_dot, row_products
from pwtd.linalg.anderson import Total
from pwtd.linalg.lobpcg import Operator


class InverseHessian:
    """Learnt from the last `depth` steps, and from the changes of the gradient that they made.

    Vectors are flat, in single precision, and `reals` real numbers long. `precondition` is the
    first guess, up to a factor. `total` sums an array over the ranks that share the vectors.
    """

    def __init__(
        self, depth: int, reals: int, precondition: Operator, total: Total = lambda x: x
    ) -> None:
        self._depth = depth
        self._precondition = precondition
        self._total = total
        self._steps, self._changes = np.empty((2, depth, reals), np.float32)
        self._products = np.zeros((depth, depth))  # of each step with the changes since
        self._slots: list[int] = []  # the oldest first
        self._factor = 1.0

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """A step without positive curvature is left out, so that directions stay downhill."""
        shares = [real_dot(change, vector) for vector in (step, self._precondition(change))]
        curvature, guessed = self._total(np.array(shares))
        if not min(curvature, guessed) > 0:
            return
        self._factor = float(curvature / guessed)
        slot = self._slots.pop(0) if len(self._slots) == self._depth else len(self._slots)
        self._slots.append(slot)
        self._steps[slot] = as_real(step)
        self._changes[slot] = as_real(change)
        used = len(self._slots)
        self._products[:used, slot] = self._total(_dots(self._steps[:used], self._changes[slot]))

    def times(self, gradient: np.ndarray) -> np.ndarray:
        """The two-loop recursion, with each loop as a triangular system to spare messages."""
        if not self._slots:
            return self._precondition(gradient)
        order = self._slots
        used = len(self._slots)
        steps = self._steps[:used]
        changes = self._changes[:used]
        products = self._products[np.ix_(order, order)]

        def dots(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
            return self._total(_dots(rows, as_real(vector)))[order]

        def combined(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return (weights[np.argsort(order)].astype(np.float32) @ rows).view(gradient.dtype)

        first = solve_triangular(products, dots(steps, gradient))
        result = self._factor * self._precondition(gradient - combined(changes, first))
        rest = products.diagonal() * first - dots(changes, result)
        return result + combined(steps, solve_triangular(products, rest, trans="T"))


def _dots(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return row_products(rows, vector[None])[:, 0]
