"""Counting excited electrons while A swings along a line, without finding each step's states.

For a given state, the count against the states at A' is a smooth function of A'. So the states are
found only at evenly spaced *nodes*, which every cycle of the laser uses again, and the count is
interpolated between them.
"""

from collections.abc import Callable
from math import floor

import numpy as np
from numpy.polynomial.polynomial import polyvander

from pwtd.config import Settings
from pwtd.coupling import GAUGES
from pwtd.hamiltonian.sizes import Sizes

Basis = list[np.ndarray]
KEPT_NODES = 24
_WIDEST = 0.015  # the spacing in A
_NEAR = 6  # nodes that a count draws on
_RELATIVE = 1e-2  # the error that will do, as a share of the count
_FLOOR = 3e-4  # and as one of the farthest node's


class HoustonInterpolation:
    def __init__(self, direction: np.ndarray, spacing: float) -> None:
        self.direction = direction
        self.spacing = spacing
        self._bases = dict[int, Basis]()

    @classmethod
    def of(cls, settings: Settings, sizes: Sizes) -> "HoustonInterpolation | None":
        """Where only A changes, and keeps to one line. A supercell has no room for the states."""
        steps = settings.propagation
        field = settings.total_field()
        if (
            not (steps and settings.output.excited_electrons)
            or steps.ions_move
            or sizes.is_supercell
        ):
            return None
        if not (GAUGES[steps.gauge].shifts_bands and (field.pulses or steps.induction)):
            return None
        _, lengths, axes = np.linalg.svd(field.axes, full_matrices=False)
        if field.is_triplet or np.count_nonzero(lengths > 1e-9) != 1:
            return None
        reach = field.largest_potential(axes[0])
        return cls(axes[0], min(reach / 3, _WIDEST)) if reach else None

    def count(
        self, a: np.ndarray, find: Callable[[np.ndarray], Basis], holes: Callable[[Basis], float]
    ) -> float | None:
        """None where the nodes are too far apart for it, as when bands cross between them."""
        x = float(a @ self.direction) / self.spacing
        if (
            abs(a - x * self.spacing * self.direction).max() > 1e-6
        ):  # an induced field has turned it
            return None
        near = sorted(
            (floor(x) + 1 - _NEAR // 2 + n for n in range(_NEAR)), key=lambda n: abs(n - x)
        )
        for n in sorted(set(near) - self._bases.keys()):
            if len(self._bases) == KEPT_NODES:
                del self._bases[max(self._bases, key=lambda other: abs(other - x))]
            self._bases[n] = find(n * self.spacing * self.direction)
        counts = [holes(self._bases[n]) for n in near]
        offsets = np.array(near) - x
        rough, fine = (
            np.linalg.solve(polyvander(offsets[:n], n - 1), counts[:n])[0]
            for n in (_NEAR - 1, _NEAR)
        )
        return float(fine) if abs(fine - rough) <= _RELATIVE * fine + _FLOOR * counts[-1] else None
