"""Preconditioning the SCF by the local density of states (LDOS), with which a metal screens."""

from collections.abc import Sequence
from math import prod

import numpy as np

from pwtd.basis.grid import Grid, Rows
from pwtd.kernels import real_dot

_RESIDUAL = 1e-3
_MOST_ITERATIONS = 50


class LdosPreconditioner:
    """A potential phi moves the density by -D (phi - its mean under D).

    D(r) is the density of states at the Fermi level, for each spin. Where it is uniform this is
    Kerker's screening, and where it vanishes, as in a vacuum or an insulator, there is none.
    Source: Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021).
    """

    def __init__(self, grid: Grid, states_r: Sequence[np.ndarray]) -> None:
        self._grid = grid
        self._spins_r = states_r
        self._states_r = np.sum(states_r, axis=0)
        self._total = grid.layout.world.sum
        self._states = float(self._total(float(self._states_r.sum()))) + 1e-30
        g = grid.wave_numbers()
        root_G = np.sqrt(4 * np.pi) / np.where(g > 0, g, np.inf)  # of the Coulomb kernel v
        self._root_G = root_G.astype(grid.real)
        self._kerker_G = 1 / (1 + self._root_G**2 * self._states / prod(grid.shape))

    def screen(self, change_sG: Rows) -> None:
        """Replace it by the x with x + D v x = change. For y = v^(1/2) x that is symmetric."""
        grid = self._grid
        residual = self._root_G * np.sum(change_sG, axis=0)
        y = np.zeros_like(residual)
        direction = self._kerker_G * residual
        size = first = self._dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):  # of conjugate gradients
            if size <= _RESIDUAL**2 * first:
                break
            moved_G = grid.from_grid(self._states_r * self._felt(self._root_G * direction))
            response = direction + self._root_G * moved_G
            length = size / self._dot(direction, response)
            y = y + length * direction
            residual = residual - length * response
            last = size
            size = self._dot(residual, self._kerker_G * residual)
            direction = self._kerker_G * residual + size / last * direction
        phi_r = self._felt(self._root_G * y)
        for change_G, states_r in zip(change_sG, self._spins_r, strict=True):
            change_G -= grid.from_grid(states_r * phi_r)

    def _felt(self, phi_G: np.ndarray) -> np.ndarray:
        """A potential less the shift of the Fermi level that it causes."""
        phi_r = self._grid.to_grid(phi_G)
        return phi_r - self._dot(self._states_r, phi_r) / self._states

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self._total(real_dot(a, b)))
