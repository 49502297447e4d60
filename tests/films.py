"""Fresnel's formulas for one film between two media."""

import numpy as np

from pwtd.units import SPEED_OF_LIGHT


def fresnel(w, epsilon, thickness, before=1.0, after=1.0):
    """The reflectance and the transmittance at normal incidence."""
    n = np.sqrt(epsilon + 0j)
    wave = np.exp(1j * n * w * thickness / SPEED_OF_LIGHT)
    first, second = (before - n) / (before + n), (n - after) / (n + after)
    echoes = 1 + first * second * wave**2
    r = (first + second * wave**2) / echoes
    t = (1 + first) * (1 + second) * wave / echoes
    return abs(r) ** 2, abs(t) ** 2 * after / before
