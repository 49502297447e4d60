"""Cubic splines of even functions, from their values at 0, 1, 2 and so on."""

import numpy as np

from pwtd.kernels import loops


def cubic_spline(table: np.ndarray) -> np.ndarray:
    """Hermite coefficients (function, falling power, interval). The last two values give none."""
    f = np.concatenate([table[:, 2:0:-1], table], axis=1)
    slope = (8 * (f[:, 3:-1] - f[:, 1:-3]) - (f[:, 4:] - f[:, :-4])) / 12
    value = table[:, :-2]
    rise = np.diff(value)
    left = slope[:, :-1]
    right = slope[:, 1:]
    return np.stack([left + right - 2 * rise, 3 * rise - 2 * left - right, left, value[:, :-1]], 1)


def evaluate(spline: np.ndarray, points: np.ndarray, spacing: float) -> np.ndarray:
    values = np.empty((len(spline), len(points)))
    spline = np.ascontiguousarray(spline)
    rows, _, intervals = spline.shape
    x = np.array(points, float)
    loops.splines(values.dtype, rows, intervals, spline, 1 / spacing, len(x), x, values)
    return values
