"""Orbitals in real space: their density, and their product with a function."""

from collections.abc import Callable, Iterable
from math import ceil

import numpy as np

from pwtd.basis.fft.interface import Part, Transform
from pwtd.basis.grid import Functions, Grid, Rows
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.stars import Stars


class OrbitalGrid:
    """Sums over the orbitals stand for all images of their k-points, so they are symmetrised."""

    def __init__(self, space: OrbitalSpace, grid: Grid) -> None:
        self.space = space
        self.grid = grid
        self.transforms = self.transforms_for(1)
        self.joined = self.transforms[0].joined(self.transforms)
        self._stars = Stars(grid, space.symmetry) if space.symmetry else None

    def transforms_for(self, together: int) -> list[Transform]:
        """For each block, where every band is this many rows."""
        rows = together * ceil(max(self.space.bands) / self.space.layout.band_groups)
        return [self.grid.wide_transform(b.sphere, rows, together) for b in self.space.blocks]

    def by_bands(self, blocks: Rows) -> list[np.ndarray]:
        return [b.by_bands(b.rows(psi)) for b, psi in zip(self.space.blocks, blocks, strict=True)]

    def density(self, by_bands: Rows, add: Callable[..., None] | None = None) -> Functions:
        """Of each spin. `add` stands in for the FFT's `add_density`, after the block's index."""
        rho_r = [self.grid.zeros(wide=True) for _ in range(self.space.spins)]
        weights = np.array([block.weight for block in self.space.blocks]) / self.grid.volume
        if self.joined and not add:
            self.joined.add_density(by_bands, weights, self.for_blocks(rho_r))
            return self.scalars(rho_r)
        add = add or (lambda index, *rest: self.transforms[index].add_density(*rest))
        for index, parts in enumerate(zip(by_bands, weights, self.for_blocks(rho_r), strict=True)):
            add(index, *parts)
        return self.scalars(rho_r)

    def for_blocks(self, by_spin: Rows) -> Rows:
        return [by_spin[block.spin] for block in self.space.blocks]

    def scalars(self, sums_r: Iterable[np.ndarray]) -> Functions:
        """The whole of sums that this rank's bands have made on its planewave group's slabs."""
        f = Functions(self.grid, list(map(self.grid.reduce, sums_r)))
        return Functions(self.grid, G=list(map(self._stars.symmetric, f.G))) if self._stars else f

    def vector(self, sums_r: Iterable[np.ndarray], stars: Stars | None) -> Functions:
        """The same for three components, with the `stars` that turn them."""
        f = Functions(self.grid, list(map(self.grid.reduce, sums_r)))
        if not stars:
            return f
        return Functions(self.grid, G=np.split(stars.symmetric(np.concatenate(f.G)), 3))

    def multiply(
        self, index: int, bands: np.ndarray, a_r: np.ndarray, b_r: Part = None
    ) -> np.ndarray:
        """(a + i b) times bands, for functions that were spread."""
        return self.changed(index, bands, lambda x: self.transforms[index].multiply(x, a_r, b_r))

    def changed(
        self,
        index: int,
        bands: np.ndarray,
        change: Callable[[np.ndarray], None],
        out: Part = None,
        by_bands: Part = None,
    ) -> np.ndarray:
        """A copy of bands after a `change` in place to their `by_bands`, which it uses up."""
        block = self.space.blocks[index]
        out = np.empty(bands.shape, bands.dtype) if out is None else out
        if self.space.layout.band_groups == 1:
            block.rows(out)[:] = block.rows(bands)
            change(block.rows(out))
        else:
            by_bands = block.by_bands(block.rows(bands)) if by_bands is None else by_bands
            change(by_bands)
            block.by_planewaves(by_bands, block.rows(out))
        return out
