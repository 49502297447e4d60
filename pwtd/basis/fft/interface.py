"""What an FFT engine gives, and what engines share: the sizes of slabs, and the transposes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from pwtd.atoms.symmetry import Shape
from pwtd.basis.sphere import Sphere
from pwtd.errors import InputError
from pwtd.kernels import aligned_zeros, loops
from pwtd.kernels.binding import Table
from pwtd.timing import timed

ADD_DENSITY, MULTIPLY, TO_GRID, FROM_GRID = range(4)
_BATCH_BYTES = 2**23  # orbitals go several at a time, which saves messages and reading patches
_CACHED_BYTES = 2**21  # and where it saves neither, only as many as stay in the cache
_PAIR_BYTES = 160 * 2**20  # of the buffers of the pairs that go together
_SMALL_SLAB = 2**14  # points, whose work is not worth a further exchange
_LARGEST_INDEX = 2**31 - 1  # FFTW's engine has tables of int32
Part = np.ndarray | None
Rows = Sequence[np.ndarray]


class Pair(NamedTuple):
    """With v = kernel convolved with a* b: to_b += weight_a v a, and to_a += weight_b v* b.

    Each function is the whole grid's real part, and then its imaginary part. A sum that the pair
    `starts` is cleared first, which is cheapest while it is in the cache anyway.
    """

    kernel: np.ndarray
    weight_a: float
    a_r: np.ndarray
    to_b_r: Part
    weight_b: float
    b_r: np.ndarray
    to_a_r: Part
    starts_b: bool
    starts_a: bool


def pairs_at_once(buffer_bytes: float) -> int:
    """More of them share more of their reading from memory."""
    return max(1, min(24, int(_PAIR_BYTES / buffer_bytes)))


def engine(name: str) -> type["Transform"]:
    return import_module(f"{__package__}.{name}").Engine  # so only the one in use is loaded


class Footprint:
    """How an engine cuts up a grid of `size`-byte numbers, and what a rank sends in a transpose."""

    def __init__(
        self,
        kind: "Transform | type[Transform]",
        shape: Shape,
        size: int,
        sticks: int,
        ranks: int,
        bands: int,
        together: int = 1,
    ):
        self.lanes = lanes = max(1, 2 * kind.vector_bytes // size)
        self.parts = -(-shape[2] // lanes)
        self.together = together
        # Whether so many ranks share the density's grid by lines, and not by slabs.
        self.by_lines = ranks >= 2 * self.parts and shape[0] * shape[1] * lanes > _SMALL_SLAB
        self.places = -(-sticks // (ranks * lanes)) * lanes + kind.spare_places
        line = self.parts * lanes * size
        self.batch, cached = (
            together * max(1, min(bands, room // (self.places * line)) // together)
            for room in (_BATCH_BYTES, _CACHED_BYTES)
        )
        self.small_batch = cached if ranks == 1 else self.batch
        self.sent_bytes = self.batch * self.places * line
        self.grid_bytes = shape[0] * shape[1] * line // 2  # of a real function


class Joined(Protocol):
    """The transforms of many blocks at once. Each argument has an entry for each block."""

    def add_density(self, blocks: Rows, weights: np.ndarray, rho_r: Rows) -> None: ...

    def multiply(self, blocks: Rows, a_r: Rows, diagonal_G: Rows, out: Rows) -> None:
        """out = (a + diagonal) psi."""


class Transform(ABC):
    """f(r) = sum_G f_G exp(i G . r), first along the sphere's sticks and then within slabs.

    Rank p holds slabs edges[p] to edges[p + 1]. Between the stages, ranks exchange a buffer
    [slab, band, place of a stick]. The transforms of one grid keep their work space in `shared`.
    """

    vector_bytes = 0  # a slab has a plane of constant z in each lane of a vector, or else one plane
    spare_places = 0  # in the buffer, after each rank's sticks
    library_bytes = 0  # that the engine adds to a process
    inward_sign = 1  # -1 if the way to the grid gives the conjugate
    lowest_wave = np.zeros(3, int)  # an orbital on the grid is divided by this planewave

    def __init__(
        self,
        sphere: Sphere,
        shape: Shape,
        real: np.dtype,
        edges: np.ndarray,
        shared: dict,
        bands: int = 1,
        together: int = 1,
    ) -> None:
        self.sphere = sphere
        self.shape = shape
        self.real = real
        self._shared = shared
        ranks = sphere.comm.size
        counts = np.diff(edges)
        sticks = len(sphere.all_sticks)
        self._size = 2 * real.itemsize
        self._slabs = int(counts[sphere.comm.rank])
        self.room = room = Footprint(self, shape, self._size, sticks, ranks, bands, together)
        # The places in the buffer, and a bound on the coefficients, alike on every rank.
        most_slabs = room.parts + (ranks - 1) * int(counts.max())
        if max(most_slabs * room.batch, shape[2]) * room.places > _LARGEST_INDEX:
            raise InputError(
                f"a grid of {' x '.join(map(str, shape))} is too large for the FFT's 32-bit indices"
                f" on {ranks} rank(s): use more ranks, fewer parallel.band_groups or a lower cutoff"
            )
        # First come this rank's sticks in all slabs, and then the others' sticks in its own slabs.
        rank = sphere.comm.rank
        others = np.arange(ranks) != sphere.comm.rank
        arriving = np.where(others, room.parts + self._slabs * (others.cumsum() - 1), edges[rank])
        reals = 2 * room.batch * room.places * room.lanes
        self._by_sticks = [slice(reals * a, reals * b) for a, b in pairwise(map(int, edges))]
        self._by_slabs = [slice(reals * a, reals * (a + self._slabs)) for a in arriving.tolist()]
        self._length = reals * (room.parts + (ranks - 1) * self._slabs)
        local, owner = np.divmod(np.arange(sticks), ranks)
        self._prepare((arriving[owner] - edges[rank]) * room.batch * room.places + local)

    @timed("orbital FFTs")
    def add_density(
        self, psi_nG: np.ndarray, weight: float, rho_r: Part, patches: Table | None = None
    ) -> None:
        """rho += weight sum_n |psi_n(r)|^2. `patches` are tables for one `batch` of bands."""
        self.run(ADD_DENSITY, psi_nG, rho_r, None, float(weight), patches)

    @timed("orbital FFTs")
    def multiply(
        self, psi_nG: np.ndarray, a_r: np.ndarray, b_r: Part = None, patches: Table | None = None
    ) -> None:
        """Replace each psi by the part of (a + i b) psi that lies in the sphere."""
        self.run(MULTIPLY, psi_nG, a_r, b_r, 1.0, patches)

    @timed("density FFTs")
    def to_grid(self, f_G: np.ndarray, a_r: np.ndarray, b_r: Part = None) -> None:
        """Write f(r) = a + i b."""
        self.run(TO_GRID, f_G[None], a_r, b_r)

    @timed("density FFTs")
    def from_grid(self, f_G: np.ndarray, a_r: np.ndarray, b_r: Part = None) -> None:
        """Write the coefficients of a + i b."""
        self.run(FROM_GRID, f_G[None], a_r, b_r)

    @timed("orbital FFTs")
    def in_groups(
        self, task: int, rows: np.ndarray, fields: np.ndarray, weight: float = 1.0, b_r: Part = None
    ) -> None:
        """ADD_DENSITY or MULTIPLY on the rows that go `together`, as in kernels/groups.h."""
        f_r = aligned_zeros((self.room.together, 2, *fields.shape[1:]), self.real)
        for group in rows.reshape(len(rows) // len(f_r), len(f_r), 1, rows.shape[1]):
            for row, parts in zip(group, f_r, strict=True):
                self.run(TO_GRID, row, *parts)
            (_with_spin if len(f_r) == 2 else _with_momenta)(task, f_r, fields, weight, b_r)
            if task == MULTIPLY:
                for row, parts in zip(group, f_r, strict=True):
                    self.run(FROM_GRID, row, *parts)

    @classmethod
    def joined(cls, transforms: Sequence[Any]) -> Joined | None:
        """For these of its own kind, if that is quicker than one after another."""
        return None

    def kernel(self, values_G: np.ndarray) -> np.ndarray:
        """A real function on the sphere, as a `Pair` takes it."""
        return values_G.astype(self.real)

    def add_pairs(self, pairs: Sequence[Pair]) -> None:
        """On a single rank. See `Pair`."""
        v_G = np.empty((1, self.sphere.size), f"c{self._size}")
        for pair in pairs:
            size = pair.a_r[0].size
            v_r = np.empty_like(pair.a_r)
            loops.conjugate_product(self.real, size, pair.a_r, pair.b_r, v_r)
            self.run(FROM_GRID, v_G, *v_r)
            v_G *= pair.kernel
            self.run(TO_GRID, v_G, *v_r)
            for sum_r, starts in (pair.to_b_r, pair.starts_b), (pair.to_a_r, pair.starts_a):
                if starts and sum_r is not None:
                    sum_r[:] = 0
            loops.add_pair(self.real, size, v_r, *pair[1:7])

    def run(
        self,
        task: int,
        psi_nG: np.ndarray,
        a_r: Part,
        b_r: Part,
        weight: float = 1.0,
        patches: Table | None = None,
    ) -> None:
        if psi_nG.shape[1] != self.sphere.size or psi_nG.itemsize != self._size:
            raise ValueError("these coefficients are of another sphere or precision")
        if any(f is not None and (f.dtype, len(f)) != (self.real, self._slabs) for f in (a_r, b_r)):
            raise ValueError("this function is of another grid or precision")
        self._run(task, psi_nG, a_r, b_r, weight, patches)

    def _run(
        self,
        task: int,
        psi_nG: np.ndarray,
        a_r: Part,
        b_r: Part,
        weight: float,
        patches: Table | None,
    ) -> None:
        for bands, slabs in self._in_slabs(task, psi_nG, bool(patches)):
            self._within_slabs(task, bands, slabs, a_r, b_r, weight, patches)

    def _in_slabs(
        self, task: int, psi_nG: np.ndarray, whole_batches: bool
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Bring batches of bands into the slabs' buffer, and back when the caller is done."""
        comm = self.sphere.comm
        buffer = self._buffer()
        sticks, slabs = ([buffer[at] for at in end] for end in (self._by_sticks, self._by_slabs))
        slabs[comm.rank] = sticks[comm.rank]  # which stays where it is
        bands = self.room.batch if whole_batches else self.room.small_batch
        for first in range(0, len(psi_nG), bands):
            batch = psi_nG[first : first + bands]
            if task != FROM_GRID:
                self.along_sticks(True, batch, buffer)
                comm.swap(sticks, slabs)
            yield len(batch), buffer[self._by_sticks[comm.rank].start :]
            if task in (MULTIPLY, FROM_GRID):
                comm.swap(slabs, sticks)
                self.along_sticks(False, batch, buffer)

    def _buffer(self) -> np.ndarray:
        if len(self._shared.get("buffer", ())) < self._length:
            self._shared["buffer"] = aligned_zeros((self._length,), self.real)
        return self._shared["buffer"][: self._length]

    @abstractmethod
    def _prepare(self, stick_at: np.ndarray) -> None:
        """`stick_at` has each stick's place in the slabs' buffer, for the first slab and band."""

    @abstractmethod
    def along_sticks(self, inward: bool, psi_nG: np.ndarray, buffer: np.ndarray) -> None:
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
        patches: Table | None,
    ) -> None:
        """Transform along y and x, on the way to the task and back from it."""

    @abstractmethod
    def differentiate(self, f_r: np.ndarray, out_r: np.ndarray, factor: float, add: bool) -> None:
        """out = (or +=) factor df/dx, where x goes from 0 to 2 pi along each line."""

    @abstractmethod
    def along_rows(self, rows: np.ndarray, axis: int) -> Callable[[bool], object]:
        """What transforms [row, x or y, real or imaginary, lane] in place, inward or back."""


def _with_spin(task: int, f_r: np.ndarray, fields: np.ndarray, weight: float, b_r: Part) -> None:
    up, down = f_r[:, 0] + 1j * f_r[:, 1]
    if task == ADD_DENSITY:
        a, b = (f_r**2).sum(axis=1)
        mixed = 2 * up.conj() * down
        fields += weight * np.array([a + b, mixed.real, mixed.imag, a - b])
        return
    v = fields[0] + (0 if b_r is None else 1j * b_r)
    across = fields[1] + 1j * fields[2]
    new = (v + fields[3]) * up + across.conj() * down, across * up + (v - fields[3]) * down
    f_r[:] = [(psi_r.real, psi_r.imag) for psi_r in new]


def _with_momenta(task: int, f_r: np.ndarray, fields: np.ndarray, weight: float, _: Part) -> None:
    if task == ADD_DENSITY:
        fields[:4] += weight * (f_r[0] * f_r).sum(axis=1)
        fields[4] += weight / 2 * (f_r[1:] ** 2).sum(axis=(0, 1))
        return
    first = (fields[:4, None] * f_r).sum(axis=0)
    f_r[1:] = fields[4] * f_r[1:] + fields[1:4, None] * f_r[0]
    f_r[0] = first
