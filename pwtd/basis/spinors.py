"""Orbitals of two components: how they turn, and their spin on the grid."""

from collections.abc import Sequence

import numpy as np

from pwtd.basis.fft.interface import ADD_DENSITY, MULTIPLY, Part
from pwtd.basis.grid import Grid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.stars import Stars
from pwtd.kernels import aligned_zeros

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
REVERSAL = -1j * PAULI[2]  # time reversal is this times the conjugate


def spinor_turn(turn: np.ndarray) -> np.ndarray:
    """The U, up to its sign, that takes a spinor of spin m to one of spin m @ turn."""
    from scipy.spatial.transform import Rotation

    x, y, z, w = Rotation.from_matrix(turn.T).as_quat()
    return np.tensordot([w, -1j * x, -1j * y, -1j * z], PAULI, 1)


class SpinorGrid:
    """Bands come `by_bands`. Four functions belong to the unit matrix and to Pauli's three."""

    def __init__(self, space: OrbitalSpace, grid: Grid, stars: Stars | None) -> None:
        self._space, self._grid, self._stars = space, grid, stars
        bands = -(-max(space.bands) // space.layout.band_groups)
        self._transforms = [grid.wide_transform(b.sphere, 2 * bands, 2) for b in space.blocks]
        symmetry = space.symmetry
        self._spin_stars = None
        if symmetry and not symmetry.time_reversal:  # which would leave no spin
            self._spin_stars = Stars(grid, symmetry, symmetry.spin_turns)

    def fields(self) -> np.ndarray:
        """Four functions on the planewave group's part of the grid."""
        return aligned_zeros((4, *self._grid.wide_shape), self._grid.real)

    def densities(self, by_bands: Sequence[np.ndarray]) -> tuple[list, list]:
        """n and the magnetization m = psi* sigma psi, on the grid and on the density's sphere."""
        grid, sums = self._grid, self.fields()
        for block, transform, rows in zip(
            self._space.blocks, self._transforms, by_bands, strict=True
        ):
            transform.in_groups(ADD_DENSITY, rows, sums, block.weight / grid.volume)
        rows_r = list(map(grid.reduce, sums))
        n_G, *m_G = map(grid.from_grid, rows_r)
        if not self._stars:
            return rows_r, [n_G, *m_G]
        spin_G = np.concatenate(m_G)
        spin_G = self._spin_stars.symmetric(spin_G) if self._spin_stars else 0 * spin_G
        rows_G = [self._stars.symmetric(n_G), *np.split(spin_G, 3)]
        return list(map(grid.to_grid, rows_G)), rows_G

    def multiply(self, index: int, rows: np.ndarray, fields: np.ndarray, b_r: Part) -> None:
        """psi becomes (v + B . sigma + i b) psi, for the fields v and B."""
        self._transforms[index].in_groups(MULTIPLY, rows, fields, b_r=b_r)
