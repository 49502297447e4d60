"""The Fourier transform of the Coulomb interaction, in a periodic or isolated cell or a slab."""

from itertools import product

import numpy as np
from scipy.special import erf

from pwtd.basis.grid import Grid
from pwtd.basis.sphere import Sphere

REACH = 5.8  # erfc and the Gaussian are below 1e-14 there


def coulomb_kernel(grid: Grid, coulomb: str) -> np.ndarray:
    """4 pi / G^2 with a uniform background in place of G = 0, if `coulomb` is "periodic"."""
    g = grid.wave_numbers()
    if coulomb == "slab":
        return periodic_kernel(g) * slab_factor(grid.sphere)
    return isolated_kernel(grid, g) if coulomb == "isolated" else periodic_kernel(g)


def slab_factor(sphere: Sphere) -> np.ndarray:
    """Cuts 1 / r off at half the third cell vector, which is normal to the other two.

    It is exact for a neutral layer that is thinner than that. Source: Sohier, Calandra and Mauri,
    Phys. Rev. B 96, 075448 (2017).
    """
    h, k, l = sphere.miller()
    in_plane = np.linalg.norm(np.column_stack([h, k]) @ sphere.reciprocal[:2], axis=1)
    return 1 - np.exp(-in_plane * sphere.heights[2] / 2) * (1 - 2 * (l % 2))


def periodic_kernel(g: np.ndarray, omega: float = np.inf) -> np.ndarray:
    """That of erf(omega r) / r, with 0 at G = 0."""
    strength = 4 * np.pi * np.exp(-((g / (2 * omega)) ** 2))
    return np.divide(strength, g**2, out=np.zeros_like(g), where=g > 0)


def isolated_kernel(grid: Grid, g: np.ndarray, omega: float = np.inf) -> np.ndarray:
    """The transform of erf(omega r) / r to the nearest image only (Martyna and Tuckerman).

    It is exact for charges less than half a cell apart. erf(alpha r)/r is smooth and is
    transformed on the grid; the rest is short and is transformed in closed form.
    """
    height = grid.sphere.heights.min()
    alpha = np.sqrt(np.sqrt(2 * grid.density_cutoff) / height)  # equal errors in r and in G
    alpha = min(alpha, omega)
    r = np.maximum(_nearest_image_distance(grid), 1e-10)
    smooth_G = grid.volume * grid.from_grid((erf(alpha * r) / r).astype(grid.real)).real
    short_G = periodic_kernel(g, omega) - periodic_kernel(g, alpha)
    return smooth_G + np.where(g > 0, short_G, np.pi * (alpha**-2 - omega**-2))


def _nearest_image_distance(grid: Grid) -> np.ndarray:
    fractions = grid.along_axes(*map(np.fft.fftfreq, grid.shape))
    metric = grid.cell @ grid.cell.T
    skewed = abs(np.triu(metric, 1)).max() > 1e-10
    squared = np.array(np.inf)
    for image in product((-1, 0, 1) if skewed else (0,), repeat=3):
        s = [fraction + shift for fraction, shift in zip(fractions, image, strict=True)]
        to_image = sum(metric[i, j] * s[i] * s[j] for i, j in product(range(3), repeat=2))
        squared = np.minimum(squared, to_image)
    return np.sqrt(squared)
