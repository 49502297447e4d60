"""A polynomial through few values of a smooth function of a vector, each of which is costly.

The nodes are discrete Leja points: each new term gets the candidate at which the earlier terms
imitate it worst. Source: Bos, De Marchi, Sommariva and Vianello, SIAM J. Numer. Anal. 48, 1984
(2010).
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import DTypeLike

_HIGHEST_DEGREE = 31
_MOST_NODES = 42
_ONE_SIDED = 0.3  # of the extent, by which the middle may lie off 0
_NUDGE = 1e-5
_MARGIN = 1.02  # on the candidates' extent
_NOISE = 1e-12  # squared, of values in single precision
_FLAT = 1e-7  # of the widest extent: a direction with less has none


@dataclass(frozen=True, eq=False)
class Interpolant:
    """f(a) = sum of coefficients times products of T_degree(x), with x = axes a - middle.

    Where an x lies outside [-1, 1], f goes on with its slope at x = 0. `error` is how far the last
    nodes were from what the nodes before them predicted.
    """

    axes: np.ndarray  # a row for each direction, over its extent
    degrees: np.ndarray  # a row for each term
    coefficients: np.ndarray  # by term, and then as a value is shaped
    error: float
    middle: np.ndarray | float = 0.0  # other than 0 where the candidates lie to one side

    def __call__(self, a: np.ndarray) -> np.ndarray:
        x = self.axes @ a - self.middle
        inside = x.clip(-1, 1)
        weights = _terms(inside[None], self.degrees)[0]
        if (x != inside).any():
            ends = _terms(1e-4 * np.array([x - inside, inside - x]), self.degrees)
            weights += (ends[0] - ends[1]) / 2e-4
        return np.tensordot(weights, self.coefficients, 1)

    def slopes(self, a: np.ndarray) -> np.ndarray:
        """The derivative by each x."""
        steps = _NUDGE * np.linalg.pinv(self.axes).T
        return np.array([self(a + step) - self(a - step) for step in steps]) / (2 * _NUDGE)

    def apart(self, dtype: DTypeLike) -> tuple["Interpolant", np.ndarray]:
        """One that gives each term's weight, and the terms' coefficients."""
        weights = replace(self, coefficients=np.eye(len(self.degrees)))
        return weights, self.coefficients.astype(dtype)

    def is_extrapolated(self, a: np.ndarray) -> bool:
        """Whether this lies well outside in a direction in which f bends."""
        bends = self.degrees.max(axis=0) > 3
        return bool((bends & (abs(self.axes @ a - self.middle) > 1.1)).any())

    def covers(self, points: np.ndarray) -> bool:
        x = points @ self.axes.T
        is_in_span = np.allclose(x @ np.linalg.pinv(self.axes).T, points, rtol=0, atol=1e-9)
        return bool(is_in_span and abs(x - self.middle).max(initial=0) <= 1)

    def stored(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Interpolant":
        axes, degrees, values = (np.array(stored[k]) for k in ("axes", "degrees", "coefficients"))
        return cls(axes, degrees, values, stored["error"], np.array(stored.get("middle", 0.0)))


def interpolate(
    function: Callable[[np.ndarray], np.ndarray | None],
    candidates: np.ndarray,
    tolerance: float,
    scale: float,
    is_odd: bool,
    size: Callable[[np.ndarray], float] = lambda miss: float(np.linalg.norm(miss[0])),
) -> Interpolant | None:
    """Adds nodes until the `size` of a prediction's miss is within the `tolerance`.

    The function changes wholly over about `scale`, so a direction in which the candidates spread
    less takes fewer terms. It gives None where it has no value, which ends the search.
    """
    directions = np.linalg.svd(candidates, full_matrices=False)[2]
    spans = candidates @ directions.T
    middle = (spans.max(axis=0, initial=0) + spans.min(axis=0, initial=0)) / 2
    middle *= (abs(middle) > _ONE_SIDED * abs(spans).max(axis=0)) & (not is_odd and len(spans) > 1)
    extents = _MARGIN * abs(spans - middle).max(axis=0)
    wide = extents > _FLAT * extents.max()
    axes = directions[wide] / extents[wide, None]
    middle = middle[wide] / extents[wide]
    x = candidates @ axes.T - middle
    degrees = np.empty((0, len(axes)), int)
    nodes = list[int]()
    values = list[np.ndarray]()
    # One node may be met by chance, and a nearly odd function meets every second one.
    misses: deque[float] = deque(maxlen=max(2 * len(axes) - 1, 2 if is_odd else 4))
    for degree in _by_importance(extents[wide] / scale, is_odd):
        known = _terms(x, degrees)
        new = _terms(x, degree[None])[:, 0]
        lagrange = known @ np.linalg.inv(known[nodes])
        unlike = abs(new - lagrange @ new[nodes])
        node = int(unlike.round(9).argmax())
        if unlike[node] < 1e-6:  # on these candidates, the term adds nothing
            continue
        if (value := function(candidates[node])) is None:
            break
        predicted = np.tensordot(lagrange[node], np.reshape(values, (-1, *value.shape)), 1)
        misses.append(size(value - predicted))
        degrees = np.vstack([degrees, degree])
        nodes.append(node)
        values.append(value)
        has_settled = len(misses) == misses.maxlen and max(misses) <= tolerance
        if has_settled or len(nodes) == _MOST_NODES:
            break
    if not nodes:
        return None
    coefficients = np.tensordot(np.linalg.inv(_terms(x[nodes], degrees)), values, 1)
    is_exact = len(nodes) == len(candidates)
    return Interpolant(axes, degrees, coefficients, 0.0 if is_exact else max(misses), middle)


def gaussian_weights(nodes: np.ndarray, point: np.ndarray, width: float) -> np.ndarray:
    """What each node's value counts for at a point, by Gaussians on the nodes plus a constant."""
    squares = ((np.vstack([nodes, point])[:, None] - nodes) ** 2).sum(axis=2)
    *between, at_point = 10 + np.exp(-squares / width**2)
    return np.linalg.solve(between + _NOISE * np.eye(len(nodes)), at_point)


def _terms(x: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """By point and term."""
    each = chebvander(x, degrees.max(initial=0))
    return each[:, np.arange(x.shape[1]), degrees].prod(axis=2)


def _by_importance(extents: np.ndarray, is_odd: bool) -> np.ndarray:
    """The linear terms come first. A pole at the distance 1 sets how the others fall off."""
    degrees = np.array(list(product(range(_HIGHEST_DEGREE + 1), repeat=len(extents))))
    total = degrees.sum(axis=1)
    falls = np.where(total > 1, degrees @ np.arcsinh(1 / extents), total - 2)
    wanted = (total <= _HIGHEST_DEGREE) & ((total % 2 == 1) | (not is_odd))
    return degrees[wanted][falls[wanted].round(9).argsort(kind="stable")]
