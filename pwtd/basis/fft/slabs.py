"""How a function on the grid is laid out and shared among the ranks."""

from functools import reduce
from operator import iadd

import numpy as np

from pwtd.atoms.symmetry import Shape
from pwtd.basis.fft.interface import Footprint, Transform, engine
from pwtd.basis.fft.pencils import Pencils
from pwtd.basis.sphere import Sphere
from pwtd.kernels import aligned_zeros
from pwtd.parallel.comm import shares
from pwtd.parallel.layout import Layout
from pwtd.timing import timed


class Slabs:
    """A function's shape is [slab, y, x, lane], where z = lanes * slab + lane.

    The last slab is padded, with zero density. Where ranks hold single lines along x, the shape is
    [line, 1, x, lane]. Orbitals are transformed on wider parts, the planewave groups' whole slabs,
    which `reduce` and `spread` connect with the ranks' own.
    """

    def __init__(self, sphere: Sphere, shape: Shape, real: np.dtype, layout: Layout, fft: str):
        self.shape = shape
        self.real = real
        self.layout = layout
        self._engine = engine(fft)
        nx, ny, _ = shape
        room = Footprint(self._engine, shape, 2 * real.itemsize, 1, layout.world.size, 1)
        self._lanes = room.lanes
        self._group_edges = shares(room.parts, layout.planewave_groups)
        each = 1 if room.by_lines else ny  # lines that stay together
        groups = np.diff(self._group_edges) * ny // each
        counts = [each * np.diff(shares(n, layout.copies.size)) for n in groups]
        edges = np.append(0, np.cumsum(counts))
        self._copy_sizes = counts[layout.planewaves.rank] * nx * self._lanes
        slab, y = np.divmod(np.arange(*edges[layout.world.rank :][:2]).reshape(-1, each, 1, 1), ny)
        self._y = y if room.by_lines else np.arange(ny).reshape(1, -1, 1, 1)
        self._z = slab[:, :1] * self._lanes + np.arange(self._lanes)
        first, end = self._group_edges[layout.planewaves.rank :][:2] * self._lanes
        self.wide_z = np.arange(first, end).reshape(-1, self._lanes)  # of each slab and lane
        self._own_shape = len(slab), each, nx, self._lanes
        self.wide_shape = len(self.wide_z), ny, nx, self._lanes
        self._shared: dict = {}
        self._whole = whole = self._engine(sphere, shape, real, edges // ny, self._shared)
        self.transform = Pencils(whole, edges) if room.by_lines else whole

    def wide_transform(self, sphere: Sphere, bands: int, together: int = 1) -> Transform:
        """Its batches hold a multiple of `together` bands."""
        sharing = self._group_edges, self._shared
        return self._engine(sphere, self.shape, self.real, *sharing, bands, together)

    def zeros(self, wide: bool = False) -> np.ndarray:
        return aligned_zeros(self.wide_shape if wide else self._own_shape, self.real)

    @timed("density FFTs")
    def differentiate(
        self, f_r: np.ndarray, out_r: np.ndarray, factor: float, add: bool = False
    ) -> None:
        """out = (or +=) factor df/dx, for x from 0 to 2 pi. Every rank holds whole lines."""
        self._whole.differentiate(f_r, out_r, factor, add)

    def along_axes(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        """Three functions of one index each, shaped to broadcast against `zeros()`."""
        return [x.reshape(1, 1, -1, 1), y[self._y], z.take(self._z, mode="clip")]

    def moments(self, f_r: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """This rank's share of the sums of f x, f y and f z, for functions from `along_axes`."""
        slabs, ny, nx, lanes = f_r.shape
        lines = f_r.reshape(slabs, ny, nx * lanes)
        in_xz = (np.ones(ny, f_r.dtype) @ lines).reshape(slabs, 1, nx, lanes)
        along_y = (y[..., 0].mT.astype(f_r.dtype) @ lines).sum(dtype=float)
        return np.array([(in_xz * x).sum(), along_y, (in_xz * z).sum()])

    def plane_sum(self, f_r: np.ndarray, axis: int, fraction: float) -> float:
        """This rank's share of f's sum over a plane, between the two nearest planes of the grid."""
        below, beyond = divmod(fraction * self.shape[axis], 1)
        total = 0.0
        for index, weight in (int(below), 1 - beyond), (int(below) + 1, beyond):
            index %= self.shape[axis]
            if axis == 0:
                plane = f_r[:, :, index]
            elif axis == 1:
                plane = f_r[np.broadcast_to(self._y[..., 0, 0] == index, f_r.shape[:2])]
            else:
                slab, lane = np.nonzero(self._z[:, 0, 0] == index)
                plane = f_r[slab, :, :, lane]
            total += weight * float(plane.sum())
        return total

    def reduce(self, wide_r: np.ndarray) -> np.ndarray:
        """This rank's part of the sum over band and k-point groups."""
        if (copies := self.layout.copies).size == 1:
            return wide_r.reshape(self._own_shape)
        parts = np.split(wide_r.reshape(-1), np.cumsum(self._copy_sizes)[:-1])
        own = parts[copies.rank]
        arrived = [
            own if rank == copies.rank else np.empty_like(own) for rank in range(copies.size)
        ]
        copies.swap(parts, arrived)
        total = arrived.pop(copies.rank - 1)  # another's, so that the wide array can be freed
        return reduce(iadd, arrived, total).reshape(self._own_shape)

    def spread(self, f_r: np.ndarray) -> np.ndarray:
        """The planewave group's part of a function."""
        if (copies := self.layout.copies).size == 1:
            return f_r.reshape(self.wide_shape)
        wide_r = np.empty(self.wide_shape, self.real)
        copies.exchange(f_r, [f_r.size] * copies.size, wide_r, self._copy_sizes, [0] * copies.size)
        return wide_r

    def on_root(self, f_r: np.ndarray) -> np.ndarray | None:
        """The whole function, indexed [x, y, z], on rank 0."""
        nx, ny, nz = self.shape
        if (whole := self.layout.world.gather(f_r.reshape(-1))) is None:
            return None
        planes = whole.reshape(-1, ny, nx, self._lanes).transpose(2, 1, 0, 3)
        return planes.reshape(nx, ny, -1)[:, :, :nz]
