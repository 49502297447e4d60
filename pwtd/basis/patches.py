"""Real functions that vanish outside small spheres, and their products with orbitals.

A *patch* is up to four functions around one centre. A *piece* is the part of one periodic image
of a patch that lies in one slab of the grid, and a *run* is a piece's part of one line along x.
kernels/patches.h works through the runs while the FFT has that line in the cache.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from math import prod, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pwtd.basis.fft.interface import Part, Transform
from pwtd.basis.grid import Grid
from pwtd.basis.sphere import chords, count_from
from pwtd.kernels import aligned_zeros

WIDTH = 4  # functions in a patch
_TOGETHER = 4  # bands that use a line's values while they are in the cache, where those are many
_CHUNK = 2**14  # values made at once, so that the temporaries stay in the cache


class Family(NamedTuple):
    """Like patches. `functions` takes displacements (3, points), and gives (at most 4, points)."""

    centres: np.ndarray
    radius: float
    functions: Callable[[np.ndarray], np.ndarray]


class Patches:
    """On the planewave group's part of the grid. Patch i has the rows 4 i to 4 i + 3."""

    def __init__(self, grid: Grid, families: Sequence[Family]) -> None:
        self.grid = grid
        self._steps = grid.cell / np.array(grid.shape)[:, None]
        counts = [len(f.centres) for f in families]
        slabs, lanes = grid.wide_z.shape
        self._centres = np.vstack([f.centres for f in families]) @ np.linalg.inv(self._steps)
        self.rows = WIDTH * len(self._centres)
        ny = grid.shape[1]
        slab, y, patch, image, x, length = self._runs(
            np.repeat([f.radius for f in families], counts)
        )
        some_run, piece = _distinct(slab, patch, *image.T)
        self.patch = patch[some_run]  # of each piece
        self.image = image[some_run]
        line = slab * ny + y
        first_point = np.cumsum(length) - length
        span = np.zeros((slabs * ny, 2), np.int64)
        span[line, 0] = x
        np.minimum.at(span[:, 0], line, x)
        np.maximum.at(span[:, 1], line, x + length)
        values = aligned_zeros((int(length.sum()), WIDTH, lanes), grid.real)
        self.together = _TOGETHER if WIDTH * len(values) > 3 * len(span) * grid.shape[0] else 1
        self.tables = (
            np.searchsorted(slab[some_run], np.arange(slabs + 1)),
            np.searchsorted(line, np.arange(slabs * ny + 1)),
            span,
            np.column_stack([x, length, piece, first_point]),
            values,
        )
        starts = np.column_stack([x, y, grid.wide_z[slab, 0]]) + image * grid.shape
        starts = (starts - self._centres[patch]) @ self._steps
        family_of = np.repeat(np.arange(len(families)), counts)[patch]
        for number, family in enumerate(families):
            mine = np.flatnonzero(family_of == number)
            for runs in np.array_split(mine, 1 + length[mine].sum() * lanes // _CHUNK):
                run = np.repeat(runs, length[runs])
                step = count_from(0, length[runs])
                on_grid = grid.wide_z[slab[run]] < grid.shape[2]
                found = self._values(family, starts[run] + np.outer(step, self._steps[0]), on_grid)
                values[first_point[run] + step, : len(found)] = found.swapaxes(0, 1)

    def _values(self, family: Family, first_lane: np.ndarray, on_grid: np.ndarray) -> np.ndarray:
        lanes = np.outer(self._steps[2], np.arange(on_grid.shape[1]))
        apart = (first_lane.T[:, :, None] + lanes[:, None]).reshape(3, -1)
        inside = on_grid.ravel() & ((apart**2).sum(axis=0) <= family.radius**2)
        values = family.functions(apart) * inside
        return values.reshape(len(values), *on_grid.shape)

    def _runs(self, radii: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each run's slab, y, patch, image, first x and length, in that order."""
        grid = self.grid
        steps = self._steps
        reach = radii.max() * np.array(grid.shape) / grid.sphere.heights
        box = np.indices((len(radii), *(2 * reach[1:] + 1).astype(int))).reshape(3, -1)
        patch = box[0]
        yz = box[1:].T + np.ceil(self._centres[box[0], 1:] - reach[1:]).astype(int)
        low, length = chords(yz @ steps[1:] - self._centres[patch] @ steps, steps[0], radii[patch])
        end = low + length
        nx = grid.shape[0]
        slabs, lanes = grid.wide_z.shape
        image_yz, yz = np.divmod(yz, grid.shape[1:])
        slab = (yz[:, 1] - grid.wide_z[:1, 0].sum()) // lanes
        cells = ((end - 1) // nx - low // nx + 1) * ((end > low) & (slab >= 0) & (slab < slabs))
        line = np.repeat(np.arange(len(cells)), cells)
        image_x = count_from(low // nx, cells)
        low, end = (np.clip(x[line] - nx * image_x, 0, nx) for x in (low, end))
        # The lanes of a slab share a run.
        keys = slab[line], yz[line, 0], patch[line], image_x, *image_yz[line].T
        some, run = _distinct(*keys)
        run_low = low[some]
        run_end = end[some]
        np.minimum.at(run_low, run, low)
        np.maximum.at(run_end, run, end)
        slab, y, patch, *image = (key[some] for key in keys)
        return slab, y, patch, np.column_stack(image), run_low, run_end - run_low


class _Tables(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("nx", "ny", "pieces", "together")),
        *((f"array_{n}", ctypes.c_void_p) for n in range(12)),
    )


class Projection:
    """c_p = <f_p exp(-i q . r)|psi> for the patches f, and the way back, within one block's FFTs.

    Bands are rows of the planewave group's coefficients, and sums are this rank's share.
    """

    def __init__(self, patches: Patches, transform: Transform, q: np.ndarray) -> None:
        self._grid = grid = patches.grid
        self._patches = patches
        self._transform = transform
        nx, ny, _ = grid.shape
        slabs, lanes = grid.wide_z.shape
        pieces = len(patches.patch)
        angles = (grid.cell @ q + 2 * np.pi * transform.lowest_wave) / grid.shape
        points = np.arange(nx), np.arange(ny), grid.wide_z
        x, y, z = (
            np.exp(1j * a * i).astype(grid.complex) for a, i in zip(angles, points, strict=True)
        )
        self._waves = x, y, np.stack([z.real, z.imag], axis=1)
        shifts = np.repeat(patches.image @ grid.cell, WIDTH, axis=0)
        phases = np.exp(1j * shifts @ q) * sqrt(grid.volume) / prod(grid.shape)
        rows = (WIDTH * patches.patch[:, None] + np.arange(WIDTH)).ravel()
        places = (rows, np.arange(len(rows)))
        shape = (patches.rows, len(rows))
        weights = np.vstack([phases, phases * shifts.T]).astype(grid.complex)
        self._gathers = [csr_array((each, places), shape) for each in weights]
        for gather in self._gathers:
            gather.eliminate_zeros()
        self._scatter = prod(grid.shape) * self._gathers[0].conj().T
        self._work_shapes = (slabs, nx, 2, lanes), (patches.together * pieces, WIDTH, 2, lanes)

    def project(
        self, psi_nG: np.ndarray, weight: float = 0.0, rho_r: Part = None, wraps: bool = False
    ) -> np.ndarray:
        """[c_pn], and with `wraps` also its three parts that `multiply`'s moment lacks.

        With a `rho_r`, the orbitals' density is added to it on the way.
        """
        gathers = self._gathers if wraps else self._gathers[:1]
        c_pn = np.empty((len(gathers), self._patches.rows, len(psi_nG)), psi_nG.dtype)
        for bands, tables, numbers, _ in self._batches(len(psi_nG)):
            self._transform.add_density(psi_nG[bands], weight, rho_r, tables)
            sums = np.ascontiguousarray(numbers.T)
            c_pn[:, :, bands] = [gather @ sums for gather in gathers]
        return c_pn

    def multiply(
        self, psi_nG: np.ndarray, a_r: np.ndarray, b_r: Part, d_pn: np.ndarray
    ) -> np.ndarray:
        """psi becomes (a + i b) psi + sum_p d_pn f_p exp(-i q . r).

        Returns the moment Im <that sum|r|psi>, with r inside the cell.
        """
        grid = self._grid
        moment = np.zeros(3)
        for bands, tables, numbers, moments in self._batches(len(psi_nG)):
            numbers[:] = (self._scatter @ d_pn[:, bands].astype(grid.complex)).T
            moments[:] = 0
            self._transform.multiply(psi_nG[bands], a_r, b_r, tables)
            moment += moments[:, 0].sum(), moments[:, 1].sum(), (moments[:, 2] * grid.wide_z).sum()
        return moment / grid.shape @ grid.cell / prod(grid.shape)

    def _batches(self, bands: int) -> Iterator[tuple[slice, _Tables, np.ndarray, np.ndarray]]:
        grid = self._grid
        room = self._transform.room
        pieces = len(self._patches.patch)
        batch = room.batch if self._patches.together > 1 else room.small_batch
        work = [aligned_zeros(shape, grid.real) for shape in self._work_shapes]
        numbers = np.empty((batch, WIDTH * pieces), grid.complex)
        moments = np.empty((len(grid.wide_z), 3, grid.wide_z.shape[1]))
        arrays = *self._patches.tables, *self._waves, *work, numbers, moments
        tables = _Tables(
            *grid.shape[:2],
            pieces,
            self._patches.together,
            *(array.ctypes.data for array in arrays),
        )
        for first in range(0, bands, batch):
            yield slice(first, first + batch), tables, numbers[: bands - first], moments


def _distinct(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the distinct rows of these columns, in order: where one is, and which each row is."""
    shifted = [key - key.min(initial=0) for key in keys]
    names = np.ravel_multi_index(shifted, [key.max(initial=0) + 1 for key in shifted])
    return np.unique(names, return_index=True, return_inverse=True)[1:]
