"""The lines of a short signal, c_n = sum of weight cos(n angle), where no weight is negative.

The c_n are Chebyshev moments, so the cosines of the angles are the eigenvalues of a symmetric
matrix pencil, and the weights are Gauss's. Source: Wall and Neuhauser, J. Chem. Phys. 102, 8011
(1995).
"""

import numpy as np
from scipy.linalg import hankel, toeplitz

_ABOVE_NOISE = 2
_ROUNDING = 1e-11


def cosine_lines(c_nc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising angles between 0 and pi, at most half as many as the samples, and their weights.

    The first column is such a signal. The others have the same lines, with weights of any sign.
    """
    c_n = c_nc[:, 0]
    size = len(c_n) // 2
    turned_n = (c_n[1:] + np.append(c_n[1], c_n[:-2])) / 2  # the same sum, times cos(angle)
    norms, vectors = np.linalg.eigh(_overlaps(c_n, size))
    # Only noise can make a norm negative, which so tells how much of it there is.
    kept = norms > max(-_ABOVE_NOISE * norms[0], _ROUNDING * norms[-1], 0)
    basis = vectors[:, kept] / np.sqrt(norms[kept])
    cosines, modes = np.linalg.eigh(basis.T @ _overlaps(turned_n, size) @ basis)
    roots = (basis @ modes).T @ c_nc[:size]
    weights = roots * roots[:, :1]
    is_line = abs(cosines) < 1
    return np.arccos(cosines[is_line])[::-1], weights[is_line][::-1]


def _overlaps(c_n: np.ndarray, size: int) -> np.ndarray:
    """The sum of weight cos(j angle) cos(k angle)."""
    return (hankel(c_n[:size], c_n[size - 1 : 2 * size - 1]) + toeplitz(c_n[:size])) / 2
