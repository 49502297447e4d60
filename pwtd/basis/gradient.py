"""A density's gradient on the grid, in axes of which the first is along the first cell vector."""

from collections.abc import Sequence

import numpy as np

from pwtd.basis.grid import Grid


class Gradient:
    """Along the first cell vector, a derivative takes only the lines that run that way.

    The two directions across it are the real and the imaginary part of one transform.
    """

    def __init__(self, grid: Grid) -> None:
        _, gy, gz = np.linalg.qr(grid.cell.T)[0].T @ grid.sphere.vectors()
        self._grid = grid
        self._across_G = (1j * gy - gz).astype(grid.complex)
        self._adjoint_G = self._across_G.conj()
        self._wave = 2 * np.pi / float(np.linalg.norm(grid.cell[0]))

    def write(self, f_r: np.ndarray, f_G: np.ndarray, out_r: Sequence[np.ndarray]) -> None:
        self._grid.differentiate(f_r, out_r[0], self._wave)
        self._grid.transform.to_grid(self._across_G * f_G, *out_r[1:])

    def adjoint(self, flux_r: Sequence[np.ndarray], v_r: np.ndarray) -> np.ndarray:
        """Minus the divergence: one part is added to `v_r`, and the rest is returned in G."""
        self._grid.differentiate(flux_r[0], v_r, -self._wave, add=True)
        flux_G = np.empty_like(self._adjoint_G)
        self._grid.transform.from_grid(flux_G, *flux_r[1:])
        flux_G *= self._adjoint_G
        return flux_G
