"""Real solid harmonics r^l Y_lm, s to f, as polynomials, and how they turn."""

from collections.abc import Iterator
from functools import cache
from math import isqrt, pi, sqrt

import numpy as np

# For each m: the square of the normalisation times pi, and the coefficients of the monomials.
_POLYNOMIALS: list[list[tuple[float, dict[str, int]]]] = [
    [(1 / 4, {"": 1})],
    [(3 / 4, {"x": 1}), (3 / 4, {"y": 1}), (3 / 4, {"z": 1})],
    [
        (15 / 4, {"xy": 1}),
        (15 / 4, {"yz": 1}),
        (15 / 4, {"xz": 1}),
        (15 / 16, {"xx": 1, "yy": -1}),
        (5 / 16, {"zz": 2, "xx": -1, "yy": -1}),
    ],
    [
        (35 / 32, {"xxy": 3, "yyy": -1}),
        (35 / 32, {"xxx": 1, "xyy": -3}),
        (105 / 4, {"xyz": 1}),
        (105 / 16, {"xxz": 1, "yyz": -1}),
        (21 / 32, {"yzz": 4, "xxy": -1, "yyy": -1}),
        (21 / 32, {"xzz": 4, "xxx": -1, "xyy": -1}),
        (7 / 16, {"zzz": 2, "xxz": -3, "yyz": -3}),
    ],
]
_POINTS = np.cos(np.outer([1, 2**0.5, 3**0.5], np.arange(20)))  # any that tell the harmonics apart


def solid_harmonics(l: int, q: np.ndarray, derivative: str = "") -> np.ndarray:
    """Of shape (2 l + 1, points) for q of shape (3, points); or their d/dx, d/dy or d/dz."""
    values = np.zeros((2 * l + 1, q.shape[1]), q.dtype)
    for m, row in enumerate(values):
        for term, letters in _monomials(l, m, derivative):
            for letter in letters:
                term = term * q["xyz".index(letter)]
            row += term
    return values


@cache
def harmonics_table() -> np.ndarray:
    """Every harmonic and its three derivatives, as kernels/forms.h reads them."""
    table = np.zeros((16, 4, 3, 4))
    for lm, axis in np.ndindex(16, 4):
        l = isqrt(lm)
        derivative = ["", *"xyz"][axis]
        for i, (coefficient, letters) in enumerate(_monomials(l, lm - l * l, derivative)):
            table[lm, axis, i] = coefficient, *map(letters.count, "xyz")
    return table


def _monomials(l: int, m: int, derivative: str) -> Iterator[tuple[float, str]]:
    norm, monomials = _POLYNOMIALS[l][m]
    for letters, coefficient in monomials.items():
        if power := letters.count(derivative) if derivative else 1:
            yield sqrt(norm / pi) * coefficient * power, letters.replace(derivative, "", 1)


def angular_momentum(l: int) -> np.ndarray:
    """The three matrices <Y_m| -i r x grad |Y_m'>."""
    gradient = np.array([solid_harmonics(l, _POINTS, axis) for axis in "xyz"])
    return -1j * _expansion(l, np.cross(_POINTS[:, None], gradient, axis=0)).mT


def turned_harmonics(l: int, turns: np.ndarray) -> np.ndarray:
    """For each turn the matrix D, with Y_m(r @ turn) = sum of D_mm' Y_m'(r)."""
    return _expansion(l, np.array([solid_harmonics(l, turn.T @ _POINTS) for turn in turns]))


def _expansion(l: int, values: np.ndarray) -> np.ndarray:
    return values @ np.linalg.pinv(solid_harmonics(l, _POINTS))
