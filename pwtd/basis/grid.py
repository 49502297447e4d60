"""The real-space grid and the density's sphere, shared out among all ranks."""

from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from pwtd.basis.fft.interface import Rows, Transform
from pwtd.basis.fft.slabs import Slabs
from pwtd.basis.sphere import Sphere, fft_shape
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout


class Grid(Slabs):
    """This rank's part of functions `f_G`, and of `f_r`, on which only pointwise NumPy works."""

    def __init__(
        self,
        cell: np.ndarray,
        density_cutoff: float,
        layout: Layout,
        dtype: DTypeLike,
        fft: str,
        shape: tuple[int, int, int] | None = None,
    ) -> None:
        """By default its `shape` is the smallest that holds the sphere."""
        self.cell = cell
        self.unstrained_cell = cell  # in which its planewaves were chosen
        self.density_cutoff = density_cutoff
        self.complex = np.dtype(dtype)
        self.sphere = sphere = Sphere(cell, density_cutoff, np.zeros(3), layout.world)
        shape = shape or fft_shape(cell, density_cutoff)
        super().__init__(sphere, shape, np.empty(0, dtype).real.dtype, layout, fft)
        self._fft = fft
        self.volume = abs(float(np.linalg.det(cell)))
        self.point_volume = self.volume / int(np.prod(shape))

    def alone(self) -> "Grid":
        """The same grid, whole on this rank, with its orbitals on the same points."""
        if self.layout.world.size == 1 and type(self) is Grid:
            return self
        alone = Layout(Comm())
        sphere = self.unstrained_cell, self.density_cutoff
        grid = Grid(*sphere, alone, self.complex, self._fft, self.shape)
        return grid if self.cell is self.unstrained_cell else grid.strained(self.cell)

    def strained(self, cell: np.ndarray) -> "Grid":
        """The same planewaves and points in another cell."""
        other = copy(self)
        other.cell = cell
        other.sphere = self.sphere.strained(cell)
        other.volume = abs(float(np.linalg.det(cell)))
        other.point_volume = other.volume / int(np.prod(self.shape))
        return other

    def wave_numbers(self) -> np.ndarray:
        """|G|."""
        return np.sqrt((self.sphere.vectors() ** 2).sum(axis=0))

    def to_grid(self, f_G: np.ndarray) -> np.ndarray:
        """The real part of sum_G f_G exp(i G . r)."""
        f_r = self.zeros()
        self.transform.to_grid(f_G.astype(self.complex, copy=False), f_r)
        return f_r

    def from_grid(self, f_r: np.ndarray) -> np.ndarray:
        f_G = np.empty(self.sphere.size, self.complex)
        self.transform.from_grid(f_G, f_r)
        return f_G


class EnlargedGrid(Grid):
    """It has more points than its sphere needs, as a crystal's symmetry may ask.

    Orbitals meet only the waves within that sphere, so they are transformed on the smallest grid.
    """

    def __init__(
        self,
        cell: np.ndarray,
        density_cutoff: float,
        layout: Layout,
        dtype: DTypeLike,
        fft: str,
        shape: tuple[int, int, int],
    ) -> None:
        super().__init__(cell, density_cutoff, layout, dtype, fft, shape)
        self._smallest = Grid(cell, density_cutoff, layout, dtype, fft)
        self.wide_shape = self._smallest.wide_shape

    def wide_transform(self, sphere: Sphere, bands: int, together: int = 1) -> Transform:
        return self._smallest.wide_transform(sphere, bands, together)

    def reduce(self, wide_r: np.ndarray) -> np.ndarray:
        return self.to_grid(self._smallest.from_grid(self._smallest.reduce(wide_r)))

    def spread(self, f_r: np.ndarray) -> np.ndarray:
        return self._smallest.spread(self._smallest.to_grid(self.from_grid(f_r)))


class Functions:
    """Real functions of position, given on the grid as `r` or on the density's sphere as `G`.

    The other form is made when it is first wanted, which must be on all ranks at once.
    """

    def __init__(self, grid: Grid, r: Rows | None = None, G: Rows | None = None) -> None:
        self.grid = grid
        vars(self).update({"r": r} if G is None else {"G": G})

    @cached_property
    def r(self) -> Rows:
        return list(map(self.grid.to_grid, self.G))

    @cached_property
    def G(self) -> Rows:
        return list(map(self.grid.from_grid, self.r))
