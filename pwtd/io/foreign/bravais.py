"""The cell vectors that pw.x's `ibrav` stands for, which ASE's reader does not know."""

from math import sqrt

import numpy as np


def bravais_cell(ibrav: int, b: float, c: float, *cosines: float) -> np.ndarray:
    """In units of a. The other arguments are celldm(2) to celldm(6)."""
    first, second, third = cosines
    centred = {
        1: np.eye(3),
        2: np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2,
        3: np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]]) / 2,
        -3: np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2,
        4: np.array([[1, 0, 0], [-0.5, sqrt(3) / 2, 0], [0, 0, c]]),
        6: np.diag([1, 1, c]),
        7: np.array([[1, -1, c], [1, 1, c], [-1, -1, c]]) / 2,
        8: np.diag([1, b, c]),
        9: np.array([[1, b, 0], [-1, b, 0], [0, 0, 2 * c]]) / 2,
        -9: np.array([[1, -b, 0], [1, b, 0], [0, 0, 2 * c]]) / 2,
        10: np.array([[1, 0, c], [1, b, 0], [0, b, c]]) / 2,
        11: np.array([[1, b, c], [-1, b, c], [-1, -b, c]]) / 2,
    }
    if ibrav in centred:
        return centred[ibrav]
    if ibrav == 5:
        x, y, z = np.sqrt([(1 - first) / 2, (1 - first) / 6, (1 + 2 * first) / 3])
        return np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]])
    slanted = {12: (0, 0, first), -12: (0, second, 0), 14: (first, second, third)}
    if ibrav not in slanted:
        raise ValueError(f"ibrav = {ibrav} is not known here: give CELL_PARAMETERS, with ibrav = 0")
    bc, ac, ab = slanted[ibrav]
    return np.array([[1], [b], [c]]) * np.linalg.cholesky([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]])
