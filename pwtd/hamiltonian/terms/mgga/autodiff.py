"""Arithmetic that is recorded and differentiated, for kernels/tape.h to replay at every point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# In the order of kernels/tape.h. FLOOR is a maximum that is differentiated as its first argument.
SUM, PRODUCT, INVERSE, SQRT, CBRT, LOG1P, EXP, FLOOR, STEP, GIVEN = range(10)
_ONE = 0  # the number of the node that is 1 everywhere
_OF_CONSTANT: dict[int, Callable[[float], float]] = {
    INVERSE: np.reciprocal,
    SQRT: np.sqrt,
    CBRT: np.cbrt,
    LOG1P: np.log1p,
    EXP: np.exp,
}


class _Node(NamedTuple):
    """operation(j * node a, k * node b)."""

    operation: int
    a: int
    b: int
    j: float
    k: float


@dataclass(frozen=True, order=True)
class Value:
    """A constant times a node. Constants are folded in, so that most of them cost nothing."""

    node: int
    scale: float
    tape: "Tape"

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def __add__(self, other: "Value | float") -> "Value":
        a, b = sorted([self, self.tape.value(other)])
        if a.node == b.node:
            return Value(a.node, 1, self.tape) * (a.scale + b.scale)
        if not a.scale:
            return b
        return self.tape.record(SUM, a * (1 / a.scale), b * (1 / a.scale)) * a.scale

    def __mul__(self, other: "Value | float") -> "Value":
        a, b = sorted([self, self.tape.value(other)])
        scale = a.scale * b.scale
        if a.node == _ONE:
            return Value(b.node if scale else _ONE, scale, self.tape)
        return self.tape.record(PRODUCT, *(Value(x.node, 1, self.tape) for x in (a, b))) * scale

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Value":
        return self * -1

    def __sub__(self, other: "Value | float") -> "Value":
        return self + -other

    def __rsub__(self, other: "Value | float") -> "Value":
        return -self + other

    def __truediv__(self, other: "Value | float") -> "Value":
        return self * (1 / other)

    def __rtruediv__(self, other: "Value | float") -> "Value":
        return Value(self.node, 1, self.tape).of(INVERSE) * (other / self.scale)

    def __pow__(self, n: int) -> "Value":
        half = self ** (n // 2) if n > 1 else self.tape.value(1)
        return half * half * (self if n % 2 else 1)

    def of(self, operation: int, other: "Value | float" = 0) -> "Value":
        """operation(self), or operation(self, other)."""
        if self.node == _ONE and operation in _OF_CONSTANT:
            return self.tape.value(_OF_CONSTANT[operation](self.scale))
        return self.tape.record(operation, self, self.tape.value(other))


class Tape:
    """`given` are the values that are read from arrays. What is computed twice is recorded once."""

    def __init__(self, count: int) -> None:
        self._nodes = {_Node(GIVEN, 0, 0, n, 0): n for n in range(1 + count)}
        self.given = [Value(1 + n, 1, self) for n in range(count)]

    def value(self, x: Value | float) -> Value:
        return x if isinstance(x, Value) else Value(_ONE, float(x), self)

    def record(self, operation: int, a: Value, b: Value) -> Value:
        node = _Node(operation, a.node, b.node, a.scale, b.scale)
        return Value(self._nodes.setdefault(node, len(self._nodes)), 1, self)

    def gradient(self, total: Value) -> list[Value]:
        """Its derivative by each of the `given`, from the chain rule run backwards."""
        slopes = [self.value(0)] * len(self._nodes)
        slopes[total.node] = self.value(total.scale)
        for (operation, first, second, j, k), n in reversed(list(self._nodes.items())):
            a = Value(first, j, self)
            b = Value(second, k, self)
            out = Value(n, 1, self)
            slope = slopes[n]
            by_b = self.value(0)
            if operation == SUM:
                by_a = by_b = slope
            elif operation == PRODUCT:
                by_a = slope * b
                by_b = slope * a
            elif operation == INVERSE:
                by_a = -slope * out * out
            elif operation == SQRT:
                by_a = slope / (2 * out)
            elif operation == CBRT:
                by_a = slope * out / (3 * a)
            elif operation == LOG1P:
                by_a = slope / (1 + a)
            elif operation == EXP:
                by_a = slope * out
            else:
                by_a = slope * (operation == FLOOR)
            slopes[first] += j * by_a
            slopes[second] += k * by_b
        return slopes[1 : 1 + len(self.given)]

    def program(self, results: Sequence[Value]) -> tuple[np.ndarray, int]:
        """The steps for kernels/tape.h, and the rows that they use. The last give the `results`."""
        nodes = list(self._nodes)
        zero = self.value(0)
        ends = range(len(nodes), len(nodes) + len(results))
        nodes += [_Node(SUM, x.node, zero.node, x.scale, 0) for x in results]
        last_use = dict.fromkeys(ends, len(nodes))
        for n in reversed(range(len(nodes))):
            if n in last_use:
                last_use = {nodes[n].a: n, nodes[n].b: n} | last_use
        row = {n: n for n in range(1 + len(self.given))}
        steps = []
        free = list[int]()
        rows = len(row)
        for n in sorted(last_use.keys() - row.keys()):
            operation, a, b, j, k = nodes[n]
            free += [row[x] for x in {a, b} if x != _ONE and last_use[x] == n]
            row[n], rows = (free.pop(), rows) if free else (rows, rows + 1)
            steps.append((operation, row[n], row[a], row[b], j, k))
        return np.array(steps, "i4,i4,i4,i4,f8,f8"), rows
