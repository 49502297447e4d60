"""Projectors that vanish beyond a radius, and that a grid integrates as if it were infinitely fine.

An orbital sees a projector's transform only up to q = `kept`. A grid confuses those q with the ones
from `aliased` on, so there the transform must vanish. In between it is free, and is chosen to leave
the least of the projector outside the radius. Source: King-Smith, Payne and Lin, Phys. Rev. B 44,
13063 (1991).
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pwtd.atoms.pseudo.form_factors import FormFactors, reduced_bessel
from pwtd.atoms.pseudo.pseudopotential import Pseudopotential
from pwtd.atoms.pseudo.splines import cubic_spline, evaluate

TOLERANCE = 1e-6  # Ha: the norm of the error in each D |beta><beta|, from what is cut off
_RADII = np.arange(1, 8, 0.05)
_SPACING = 0.004  # of the table, in bohr


class Confined(NamedTuple):
    radius: float
    spline: np.ndarray

    def radial(self, which: list[int], r: np.ndarray) -> np.ndarray:
        """beta_i(r) / r^l for these i, which is of use only within the radius."""
        return evaluate(self.spline[which], r, _SPACING)


@lru_cache(32)
def confine(pseudo: Pseudopotential, kept: float, aliased: float) -> Confined | None:
    """With the smallest radius that meets the tolerance. None if there is no such radius."""
    if aliased <= kept:
        return None
    nodes = _gauss(0, kept, _RADII[-1]), _gauss(kept, aliased, _RADII[-1])
    q, weights = np.hstack(nodes)
    known = len(nodes[0][0])
    q_norm = q * np.sqrt(weights)  # times a transform, this has the function's norm
    forms = FormFactors(pseudo, kept).projectors(q[:known]) * q_norm[:known] / (2 * np.pi) ** 1.5

    def to_r(l: int, r: np.ndarray) -> np.ndarray:
        return np.sqrt(2 / np.pi) * reduced_bessel(l, np.outer(r, q)) * q**l * q_norm

    def fitted(radius: float) -> tuple[np.ndarray, float]:
        r, dr = _gauss(0, radius, aliased)
        transforms = np.zeros((len(forms), len(q)))
        errors = np.zeros(len(forms))
        for l in set(pseudo.angular_momenta):
            channel = np.equal(pseudo.angular_momenta, l)
            inside = (r ** (l + 1) * np.sqrt(dr))[:, None] * to_r(l, r)
            outside = np.eye(len(q)) - inside.T @ inside
            given = forms[channel] * q[:known] ** l
            ridged = outside[known:, known:] + 1e-14 * np.eye(len(q) - known)
            free = np.linalg.solve(ridged, -outside[known:, :known] @ given.T)
            transforms[channel] = x = np.hstack([given, free.T])
            errors[channel] = np.sqrt(abs(np.vecdot(x @ outside, x)) * np.vecdot(given, given))
        return transforms, (abs(pseudo.couplings) * errors).max()

    first = bisect_left(_RADII, True, key=lambda radius: fitted(radius)[1] <= TOLERANCE)
    if first == len(_RADII):
        return None
    radius = float(_RADII[first])
    r = _SPACING * np.arange(int(radius / _SPACING) + 5)
    to_table = {l: to_r(l, r) for l in set(pseudo.angular_momenta)}
    table = [
        to_table[l] @ x for l, x in zip(pseudo.angular_momenta, fitted(radius)[0], strict=True)
    ]
    return Confined(radius, cubic_spline(np.array(table)))


def _gauss(low: float, high: float, frequency: float) -> np.ndarray:
    """Nodes and weights that integrate the product of two waves of up to this frequency."""
    x, weights = _legendre(16 * (2 + int(0.6 * (high - low) * frequency / 16)))
    return np.array([low + (high - low) * (x + 1) / 2, (high - low) * weights / 2])


_legendre = lru_cache(np.polynomial.legendre.leggauss)
