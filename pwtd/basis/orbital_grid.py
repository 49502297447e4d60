"""Orbitals in real space: their density, and their product with a function."""

from collections.abc import Callable, Sequence

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.basis.motion import MotionGrid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.spinors import SpinorGrid
from pwtd.basis.stars import Stars


class OrbitalGrid:
    def __init__(self, space: OrbitalSpace, grid: Grid, with_motion: bool = False) -> None:
        self.space, self.grid = space, grid
        bands = -(-max(space.bands) // space.layout.band_groups)
        self.transforms = [grid.wide_transform(block.sphere, bands) for block in space.blocks]
        self._stars = Stars(grid, space.symmetry) if space.symmetry else None
        self.motion = MotionGrid(space, grid, self._stars) if with_motion else None
        self.spinors = SpinorGrid(space, grid, self._stars) if space.spinors == 2 else None

    def by_bands(self, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [b.by_bands(b.rows(psi)) for b, psi in zip(self.space.blocks, blocks, strict=True)]

    def density(
        self, by_bands: Sequence[np.ndarray], add: Callable[..., None] | None = None
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each spin's density, on this rank's part of the grid and of the density's sphere.

        `add` stands in for the FFT's `add_density`, and takes the block's index first.
        """
        add = add or (lambda index, *rest: self.transforms[index].add_density(*rest))
        rho_r = [self.grid.zeros(wide=True) for _ in range(self.space.spins)]
        for index, (block, psi_nG) in enumerate(zip(self.space.blocks, by_bands, strict=True)):
            add(index, psi_nG, block.weight / self.grid.volume, rho_r[block.spin])
        rho_r = list(map(self.grid.reduce, rho_r))
        rho_G = list(map(self.grid.from_grid, rho_r))
        if self._stars:
            rho_G = list(map(self._stars.symmetric, rho_G))
            rho_r = list(map(self.grid.to_grid, rho_G))
        return rho_r, rho_G

    def multiply(
        self,
        index: int,
        bands: np.ndarray,
        a_r: np.ndarray,
        b_r: np.ndarray | None = None,
        out: np.ndarray | None = None,
        by_bands: np.ndarray | None = None,
        multiply: Callable[..., None] | None = None,
    ) -> np.ndarray:
        """(a + i b) times bands, for functions that were spread. Uses up their `by_bands`.

        `multiply` stands in for the FFT's.
        """
        block, multiply = self.space.blocks[index], multiply or self.transforms[index].multiply
        out = np.empty(bands.shape, bands.dtype) if out is None else out
        if self.space.layout.band_groups == 1:
            block.rows(out)[:] = block.rows(bands)
            multiply(block.rows(out), a_r, b_r)
        else:
            by_bands = block.by_bands(block.rows(bands)) if by_bands is None else by_bands
            multiply(by_bands, a_r, b_r)
            block.by_planewaves(by_bands, block.rows(out))
        return out
