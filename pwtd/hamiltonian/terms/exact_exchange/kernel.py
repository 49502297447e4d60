"""The Fourier transform of the interaction that exact exchange has."""

from collections.abc import Callable

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.basis.sphere import Sphere
from pwtd.hamiltonian.coulomb import REACH, isolated_kernel, periodic_kernel
from pwtd.parallel.comm import Comm
from pwtd.xc.libxc import Hybrid


def exchange_kernel(
    grid: Grid, kpoints: np.ndarray, hybrid: Hybrid, coulomb: str, shifts: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """That of (short + (long - short) erf(omega r)) / r at G + q, for q in reciprocal fractions.

    At G + q = 0 it has the value with which a point charge does not feel its own images in the
    supercell that the `kpoints` span, with their `shifts`, which must be evenly spread. Source:
    Gygi and Baldereschi, Phys. Rev. B 34, 4405 (1986).
    """
    parts = [(hybrid.short, np.inf), (hybrid.long - hybrid.short, hybrid.omega)]
    parts = [(share, omega) for share, omega in parts if share]
    if coulomb == "isolated":
        g = grid.wave_numbers()
        return lambda q: np.sum([a * isolated_kernel(grid, g, omega) for a, omega in parts], axis=0)
    supercell = kpoints[:, None] * grid.cell
    offsets = np.subtract(shifts, shifts[0])
    at_zero = sum(share * _probe(supercell, offsets, omega) for share, omega in parts)

    def kernel(q: np.ndarray) -> np.ndarray:
        g = np.linalg.norm(grid.sphere.vectors().T + q @ grid.sphere.reciprocal, axis=1)
        return np.where(g > 0, sum(a * periodic_kernel(g, omega) for a, omega in parts), at_zero)

    return kernel


def _probe(cell: np.ndarray, offsets: np.ndarray, omega: float) -> float:
    """The term at G = 0 with which the sum over G gives erf(omega r) / r at r = 0.

    The sum has a copy of the cell's reciprocal lattice at each of these fractional `offsets`.
    """
    volume = len(offsets) * abs(np.linalg.det(cell))
    # What is left beyond this omega is too short to reach an image.
    alpha = min(omega, REACH * np.linalg.norm(np.linalg.inv(cell), axis=0).max())
    centres = 2 * np.pi * offsets @ np.linalg.inv(cell).T
    cutoff = 2 * (REACH * alpha) ** 2
    waves = np.hstack([Sphere(cell, cutoff, centre, Comm()).vectors() for centre in centres])
    others = periodic_kernel(np.linalg.norm(waves, axis=0), alpha).sum()
    return float(2 * alpha * volume / np.sqrt(np.pi) - others + np.pi * (alpha**-2 - omega**-2))
