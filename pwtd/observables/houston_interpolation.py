"""Counting excited electrons while A swings along a line, with no search for each step's states.

For a given state, the count against the states at A' is a smooth function of A'. So the states are
found only at evenly spaced *knots*, which every cycle of the laser uses again, and the count is
interpolated between them.
"""

from collections.abc import Callable
from math import floor

import numpy as np
from numpy.polynomial.polynomial import polyvander

from pwtd.fields import Field

Basis = list[np.ndarray]
KEPT = 24  # knots
_WIDEST, _NEAR = 0.015, 6  # the spacing in A; and the knots that a count draws on
_RELATIVE, _FLOOR = 1e-2, 3e-4  # errors that will do: of the count, and of the farthest knot's


class Knots:
    def __init__(self, direction: np.ndarray, spacing: float) -> None:
        self.direction, self.spacing, self._bases = direction, spacing, dict[int, Basis]()

    @classmethod
    def along(cls, field: Field) -> "Knots | None":
        """For a field that keeps to one line."""
        _, sizes, axes = np.linalg.svd(field.axes, full_matrices=False)
        if field.is_triplet or np.count_nonzero(sizes > 1e-9) != 1:
            return None
        times = [t for pulse in field.pulses for t in np.linspace(*pulse.span, 400)]
        reach = max(abs(field.vector_potential(t) @ axes[0]) for t in times + field.kick_times)
        return cls(axes[0], min(reach / 3, _WIDEST)) if reach else None

    def count(
        self, a: np.ndarray, find: Callable[[np.ndarray], Basis], holes: Callable[[Basis], float]
    ) -> float | None:
        """None where the knots are too far apart for it, as when bands cross between them."""
        x = float(a @ self.direction) / self.spacing
        if abs(a - x * self.spacing * self.direction).max() > 1e-6:  # feedback has turned it
            return None
        near = sorted(
            (floor(x) + 1 - _NEAR // 2 + n for n in range(_NEAR)), key=lambda n: abs(n - x)
        )
        for n in sorted(set(near) - self._bases.keys()):
            if len(self._bases) == KEPT:
                del self._bases[max(self._bases, key=lambda other: abs(other - x))]
            self._bases[n] = find(n * self.spacing * self.direction)
        counts, offsets = [holes(self._bases[n]) for n in near], np.array(near) - x
        rough, fine = (
            np.linalg.solve(polyvander(offsets[:n], n - 1), counts[:n])[0]
            for n in (_NEAR - 1, _NEAR)
        )
        return float(fine) if abs(fine - rough) <= _RELATIVE * fine + _FLOOR * counts[-1] else None
