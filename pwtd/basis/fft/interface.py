"""What an FFT engine gives, and what engines share: the grid in slabs, and the transposes."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any

import numpy as np

from pwtd.basis.sphere import Sphere
from pwtd.errors import InputError
from pwtd.native import aligned_zeros
from pwtd.parallel.comm import shares
from pwtd.parallel.layout import Layout
from pwtd.timing import timed

ADD_DENSITY, MULTIPLY, TO_GRID, FROM_GRID = range(4)
_BATCH_BYTES = 2**23  # orbitals go several at a time: fewer messages, and V stays in the cache
_LARGEST_INDEX = 2**31 - 1  # the tables hold int32
Part = np.ndarray | None


def engine(name: str) -> type["Transform"]:
    return import_module(f"{__package__}.{name}").Engine  # so only the one in use is loaded


class Footprint:
    """How an engine cuts up a grid of `size`-byte numbers, and what a rank sends in a transpose."""

    def __init__(self, kind: Any, shape: Any, size: int, sticks: int, ranks: int, bands: int):
        self.lanes = lanes = max(1, 2 * kind.vector_bytes // size)
        self.parts = -(-shape[2] // lanes)
        self.places = -(-sticks // (ranks * lanes)) * lanes + kind.spare_places
        line = self.parts * lanes * size
        self.batch = max(1, min(bands, _BATCH_BYTES // (self.places * line)))
        self.sent_bytes = self.batch * self.places * line
        self.grid_bytes = shape[0] * shape[1] * line // 2  # of a real function


class Transform(ABC):
    """f(r) = sum_G f_G exp(i G . r), first along the sphere's sticks and then within slabs.

    Rank p holds slabs edges[p] to edges[p + 1]. Between the stages, ranks exchange a buffer
    [slab, band, place of a stick]. The transforms of one grid keep their work space in `shared`.
    """

    vector_bytes = 0  # a slab has a plane of constant z in each lane of a vector, or else one plane
    spare_places = 0  # in the buffer, after each rank's sticks
    library_bytes = 0  # that the engine adds to a process
    lowest_wave = np.zeros(3, int)  # an orbital on the grid is divided by this planewave

    def __init__(
        self, sphere: Sphere, shape: Any, real: np.dtype, edges: Any, shared: dict, bands: int = 1
    ) -> None:
        self.sphere, self.shape, self.real, self._shared = sphere, shape, real, shared
        ranks, counts, sticks = sphere.comm.size, np.diff(edges), len(sphere.all_sticks)
        self._size, self._slabs = 2 * real.itemsize, int(counts[sphere.comm.rank])
        self._room = room = Footprint(self, shape, self._size, sticks, ranks, bands)
        # The places in the buffer, and a bound on the coefficients, alike on every rank.
        if max(ranks * int(counts.max()) * room.batch, shape[2]) * room.places > _LARGEST_INDEX:
            raise InputError(
                f"a grid of {' x '.join(map(str, shape))} is too large for the FFT's 32-bit indices"
                f" on {ranks} rank(s): use more ranks, fewer parallel.band_groups or a lower cutoff"
            )
        self.batch, reals = room.batch, 2 * room.batch * room.places * room.lanes
        self._counts = {"sticks": counts * reals, "slabs": np.full(ranks, self._slabs * reals)}
        self._lengths = {end: int(each.sum()) for end, each in self._counts.items()}
        local, owner = np.divmod(np.arange(sticks), ranks)
        self._prepare(owner * self._slabs * room.batch * room.places + local)

    @timed("orbital FFTs")
    def add_density(
        self, psi_nG: np.ndarray, weight: float, rho_r: Part, patches: Any = None
    ) -> None:
        """rho += weight sum_n |psi_n(r)|^2. `patches` are tables for one `batch` of bands."""
        self._run(ADD_DENSITY, psi_nG, rho_r, None, float(weight), patches)

    @timed("orbital FFTs")
    def multiply(
        self, psi_nG: np.ndarray, a_r: np.ndarray, b_r: Part = None, patches: Any = None
    ) -> None:
        """Replace each psi by the part of (a + i b) psi that lies in the sphere."""
        self._run(MULTIPLY, psi_nG, a_r, b_r, 1.0, patches)

    @timed("density FFTs")
    def to_grid(self, f_G: np.ndarray, a_r: np.ndarray, b_r: Part = None) -> None:
        """Write f(r) = a + i b."""
        self._run(TO_GRID, f_G[None], a_r, b_r)

    @timed("density FFTs")
    def from_grid(self, f_G: np.ndarray, a_r: np.ndarray, b_r: Part = None) -> None:
        """Write the coefficients of a + i b."""
        self._run(FROM_GRID, f_G[None], a_r, b_r)

    def _run(
        self,
        task: int,
        psi_nG: np.ndarray,
        a_r: Part,
        b_r: Part,
        weight: float = 1.0,
        patches: Any = None,
    ) -> None:
        if psi_nG.shape[1] != self.sphere.size or psi_nG.itemsize != self._size:
            raise ValueError("these coefficients are of another sphere or precision")
        if any(f is not None and (f.dtype, len(f)) != (self.real, self._slabs) for f in (a_r, b_r)):
            raise ValueError("this function is of another grid or precision")
        comm, counts, sticks = self.sphere.comm, self._counts, self._buffer("sticks")
        slabs = self._buffer("slabs") if comm.size > 1 else sticks
        for first in range(0, len(psi_nG), self.batch):
            batch = psi_nG[first : first + self.batch]
            if task != FROM_GRID:
                self._along_sticks(True, batch, sticks)
                if slabs is not sticks:
                    comm.exchange(sticks, counts["sticks"], slabs, counts["slabs"])
            self._within_slabs(task, len(batch), slabs, a_r, b_r, weight, patches)
            if task in (MULTIPLY, FROM_GRID):
                if slabs is not sticks:
                    comm.exchange(slabs, counts["slabs"], sticks, counts["sticks"])
                self._along_sticks(False, batch, sticks)

    def _buffer(self, end: str) -> np.ndarray:
        size = self._lengths[end]
        if end not in self._shared or self._shared[end].size < size:
            self._shared[end] = aligned_zeros((size,), self.real)
        return self._shared[end][:size]

    @abstractmethod
    def _prepare(self, stick_at: np.ndarray) -> None:
        """`stick_at` has each stick's place in the slabs' buffer, for the first slab and band."""

    @abstractmethod
    def _along_sticks(self, inward: bool, psi_nG: np.ndarray, buffer: np.ndarray) -> None:
        """Transform along z, from the coefficients into the buffer or back."""

    @abstractmethod
    def _within_slabs(
        self,
        task: int,
        bands: int,
        buffer: np.ndarray,
        a_r: Part,
        b_r: Part,
        weight: float,
        patches: Any,
    ) -> None:
        """Transform along y and x, on the way to the task and back from it."""


class Slabs:
    """A function's shape is [slab, y, x, lane], where z = lanes * slab + lane.

    The last slab is padded, with zero density. Orbitals are transformed on wider parts, those of
    the planewave groups, which `reduce` and `spread` connect with the ranks' own.
    """

    def __init__(self, sphere: Sphere, shape: Any, real: np.dtype, layout: Layout, fft: str):
        self.shape, self.real, self.layout, self._engine = shape, real, layout, engine(fft)
        room = Footprint(self._engine, shape, 2 * real.itemsize, 1, 1, 1)
        self._lanes, self._group_edges = room.lanes, shares(room.parts, layout.planewave_groups)
        counts = [np.diff(shares(n, layout.copies.size)) for n in np.diff(self._group_edges)]
        self._edges = np.append(0, np.cumsum(counts))
        self._copy_sizes = counts[layout.planewaves.rank] * shape[1] * shape[0] * self._lanes
        self._slabs = range(*self._edges[layout.world.rank : layout.world.rank + 2])
        first, end = self._group_edges[layout.planewaves.rank :][:2] * self._lanes
        self.wide_z = np.arange(first, end).reshape(-1, self._lanes)  # of each slab and lane
        self._shared: dict = {}
        self.transform = self._engine(sphere, shape, real, self._edges, self._shared)

    def wide_transform(self, sphere: Sphere, bands: int) -> Transform:
        return self._engine(sphere, self.shape, self.real, self._group_edges, self._shared, bands)

    def zeros(self, wide: bool = False) -> np.ndarray:
        slabs = len(self.wide_z if wide else self._slabs)
        return aligned_zeros((slabs, self.shape[1], self.shape[0], self._lanes), self.real)

    def along_axes(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        """Three functions of one index each, shaped to broadcast against `zeros()`."""
        padded = np.pad(z, (0, -len(z) % self._lanes), "edge").reshape(-1, 1, 1, self._lanes)
        return [x.reshape(1, 1, -1, 1), y.reshape(1, -1, 1, 1), padded[list(self._slabs)]]

    def moments(self, f_r: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """This rank's share of the sums of f x, f y and f z, for functions from `along_axes`."""
        slabs, ny, nx, lanes = f_r.shape
        lines = f_r.reshape(slabs, ny, nx * lanes)
        in_xz = (np.ones(ny, f_r.dtype) @ lines).reshape(slabs, 1, nx, lanes)
        along_y = (y.ravel().astype(f_r.dtype) @ lines).sum(dtype=float)
        return np.array([(in_xz * x).sum(), along_y, (in_xz * z).sum()])

    def plane_sum(self, f_r: np.ndarray, axis: int, fraction: float) -> float:
        """This rank's share of f's sum over a plane, between the two nearest planes of the grid."""
        below, beyond = divmod(fraction * self.shape[axis], 1)
        total = 0.0
        for index, weight in (int(below), 1 - beyond), (int(below) + 1, beyond):
            index %= self.shape[axis]
            slab, lane = divmod(index, self._lanes)
            if axis < 2:
                total += weight * float((f_r[:, index] if axis else f_r[:, :, index]).sum())
            elif slab in self._slabs:
                total += weight * float(f_r[slab - self._slabs.start, :, :, lane].sum())
        return total

    def reduce(self, wide_r: np.ndarray) -> np.ndarray:
        """This rank's part of the sum over band and k-point groups."""
        if (copies := self.layout.copies).size == 1:
            return wide_r
        parts = np.empty((copies.size, len(self._slabs), *wide_r.shape[1:]), self.real)
        copies.exchange(wide_r, self._copy_sizes, parts, [parts[0].size] * copies.size)
        return parts.sum(axis=0)

    def spread(self, f_r: np.ndarray) -> np.ndarray:
        """The planewave group's part of a function."""
        if (copies := self.layout.copies).size == 1:
            return f_r
        wide_r = np.empty((len(self.wide_z), *f_r.shape[1:]), self.real)
        copies.exchange(f_r, [f_r.size] * copies.size, wide_r, self._copy_sizes, [0] * copies.size)
        return wide_r

    def on_root(self, f_r: np.ndarray) -> np.ndarray | None:
        """The whole function, indexed [x, y, z], on rank 0."""
        nx, ny, nz = self.shape
        if (whole := self.layout.world.gather(f_r.reshape(-1))) is None:
            return None
        planes = whole.reshape(-1, ny, nx, self._lanes).transpose(2, 1, 0, 3)
        return planes.reshape(nx, ny, -1)[:, :, :nz]
