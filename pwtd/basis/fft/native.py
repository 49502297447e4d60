"""Our own FFT engine, whose loops in kernels/fft_sphere.h take a plane in each lane of a vector."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from pwtd import kernels
from pwtd.basis.fft.interface import Joined, Pair, Part, Rows, Transform, pairs_at_once
from pwtd.kernels import addresses, loops
from pwtd.kernels.binding import Table
from pwtd.timing import timed

_RADICES = (12, 10, 9, 8, 6, 5, 4, 3, 2)
_WHOLE = 1
_NARROW = 2


class _Line(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("n", "passes")),
        *((name, ctypes.c_void_p) for name in ("radices", "twiddles", "source", "target")),
    )


class _SphereTables(ctypes.Structure):
    _fields_ = (
        *((name, _Line) for name in "xyz"),
        *((name, ctypes.c_int64) for name in ("sticks", "batch", "groups", "columns", "row")),
        ("span", ctypes.c_int64),
        *((f"table_{n}", ctypes.c_void_p) for n in range(10)),
    )


@cache
def _factors(n: int) -> tuple[int, ...]:
    """The fewest radices whose product is n, of like size. 10 is the slowest for its size."""
    options = [(r, *_factors(n // r)) for r in _RADICES if n % r == 0]
    return min(options, key=lambda f: (len(f), f.count(10), sum(f)), default=())


def _radices(n: int) -> tuple[int, ...]:
    """Two passes at least."""
    least = next(prime for prime in (2, 3, 5) if n % prime == 0)
    return _factors(n) if len(_factors(n)) > 1 else (n // least, least)


def _ends(places: np.ndarray, zero: int = 0) -> Iterator[np.ndarray]:
    """The first pass's table and the last's, for lines whose places run along the last axis.

    A point whose place is -1 is read from the place `zero`, and written to the one after it.
    """
    *lines, n = places.shape
    for spare, radix in (zero, _radices(n)[0]), (zero + 1, _radices(n)[-1]):
        quarter = -(-radix // 4) * (n // radix)
        kind = _WHOLE if (places[..., quarter : n - quarter] >= 0).any() else _NARROW
        by_butterfly = places.reshape(*lines, radix, -1).swapaxes(-1, -2).reshape(places.shape)
        offsets = np.where(by_butterfly < 0, spare, by_butterfly).astype(np.int64)
        yield np.insert(2 * kernels.VECTOR_BYTES * offsets, 0, kind, axis=-1)


@cache
def _line(n: int, real: np.dtype) -> _Line:
    radices = np.array(_radices(n), np.int32)
    angles = [
        np.outer(np.arange(done), np.arange(1, radix)).ravel() / (done * radix)
        for done, radix in zip(np.cumprod(radices), radices[1:], strict=False)
    ]
    twiddles = np.exp(-2j * np.pi * np.concatenate(angles)).view(float).astype(real)
    arrays = radices, twiddles, *_ends(np.arange(n))
    line = _Line(n, len(radices), *(array.ctypes.data for array in arrays))
    line.kept_alive = arrays
    return line


def _for_c(pair: Pair) -> tuple[float, ...]:
    functions = pair.a_r, pair.b_r, pair.to_b_r, pair.to_a_r
    addresses = (0 if f is None else f.ctypes.data for f in functions)
    return pair.weight_a, pair.weight_b, *addresses, pair.starts_b, pair.starts_a


class Engine(Transform):
    vector_bytes = kernels.VECTOR_BYTES
    spare_places = 2  # a zero and a dump
    inward_sign = -1
    _pair_buffers = np.empty((0, 0))

    def _prepare(self, stick_at: np.ndarray) -> None:
        sphere = self.sphere
        nx, ny, nz = self.shape
        lanes = self.room.lanes
        used_x, column = np.unique(sphere.all_sticks[:, 0] % nx, return_inverse=True)
        columns = len(used_x)
        places = self.room.places
        row = (columns + 2) | 1  # an odd stride spreads a column over the cache's sets
        in_column = np.full((columns, ny), -1)
        column_at = np.full(nx, -1)
        in_column[column, sphere.all_sticks[:, 1] % ny] = stick_at
        column_at[used_x] = np.arange(columns)
        # Sticks of no length fill the last group.
        lowest = sphere.lowest - sphere.levels[0]
        spare = -len(sphere.sticks) % lanes
        level_at = np.full(nz, -1)
        span = -(-2 * len(sphere.levels) // lanes) * lanes // 2
        level_at[sphere.levels % nz] = np.arange(len(sphere.levels))
        self._arrays = (
            np.cumsum(np.pad(sphere.lengths, (1, spare)), dtype=np.int64),
            np.pad(lowest, (0, spare)).astype(np.int64),
            *_ends(in_column, places - 2),
            *_ends(column_at, columns),
            *_ends(np.arange(ny) * row),
            *_ends(level_at, span),
        )
        self._tables = _SphereTables(
            *(_line(n, self.real) for n in self.shape),
            *(places, self.room.batch, (len(lowest) + spare) // lanes, columns, row, span),
            *(array.ctypes.data for array in self._arrays),
        )

    def _run(
        self,
        task: int,
        psi_nG: np.ndarray,
        a_r: Part,
        b_r: Part,
        weight: float,
        patches: Table | None,
    ) -> None:
        if patches or self.sphere.comm.size > 1:
            return super()._run(task, psi_nG, a_r, b_r, weight, patches)
        room = self._slabs, self.room.small_batch, self._buffer()
        loops.whole_transform(
            self.real, self._tables, *room, task, len(psi_nG), psi_nG, a_r, b_r, weight
        )
        return None

    @classmethod
    def joined(cls, transforms: Sequence[Any]) -> Joined | None:
        is_whole = transforms[0].sphere.comm.size == 1
        return _Joined(transforms) if is_whole and len(transforms) > 1 else None

    def along_sticks(self, inward: bool, psi_nG: np.ndarray, buffer: np.ndarray) -> None:
        if inward:
            loops.sphere_to_sticks(self.real, self._tables, len(psi_nG), psi_nG, buffer)
        else:
            loops.sticks_to_sphere(self.real, self._tables, len(psi_nG), buffer, psi_nG)

    def _within_slabs(self, task: int, *arguments: Any) -> None:
        loops.on_slabs(self.real, self._tables, task, self._slabs, *arguments)

    @timed("orbital FFTs")
    def in_groups(
        self, task: int, rows: np.ndarray, fields: np.ndarray, weight: float = 1.0, b_r: Part = None
    ) -> None:
        for bands, slabs in self._in_slabs(task, rows, False):
            group = self._slabs, bands, self.room.together, slabs, fields, b_r, weight
            loops.groups_on_slabs(self.real, self._tables, task, *group)

    def kernel(self, values_G: np.ndarray) -> np.ndarray:
        nz = self.shape[2]
        group, lane = np.divmod(self.sphere.stick, self.room.lanes)
        table = kernels.aligned_zeros((self._tables.groups, nz, self.room.lanes), self.real)
        table[group, self.sphere.l % nz, lane] = values_G / np.prod(self.shape)
        return table

    def add_pairs(self, pairs: Sequence[Pair]) -> None:
        most = pairs_at_once(self.room.sent_bytes)
        for first in range(0, len(pairs), most):
            batch = pairs[first : first + most]
            if len(self._pair_buffers) < len(batch):
                self._pair_buffers = kernels.aligned_zeros((len(batch), self._length), self.real)
            table = np.array(list(map(_for_c, batch)), "f8,f8,u8,u8,u8,u8,i8,i8")
            on_slabs = self._slabs, self._pair_buffers, len(batch), table
            loops.pairs_on_slabs(self.real, self._tables, False, *on_slabs)
            for buffer, pair in zip(self._pair_buffers, batch, strict=False):
                loops.convolve_sticks(self.real, self._tables, buffer, pair.kernel)
            loops.pairs_on_slabs(self.real, self._tables, True, *on_slabs)

    def differentiate(self, f_r: np.ndarray, out_r: np.ndarray, factor: float, add: bool) -> None:
        line = _line(self.shape[0], self.real)
        lines = f_r.shape[0] * f_r.shape[1]
        loops.differentiate(self.real, line, lines, f_r, out_r, factor, add)

    def along_rows(self, rows: np.ndarray, axis: int) -> Callable[[bool], object]:
        line = _line(self.shape[axis], self.real)
        transform = loops.on_rows.bound(self.real, line, len(rows), rows)
        return lambda inward: transform()  # the same both ways, since inward it is the conjugate's


class _Joined:
    """A `Joined` whose loop over the blocks is compiled."""

    def __init__(self, engines: Sequence[Engine]) -> None:
        self._engines = engines  # whose tables must live as long as their addresses
        self._largest = max(engines, key=lambda engine: engine._length)
        self._tables = [(ctypes.addressof(e._tables), e.room.small_batch) for e in engines]
        self._sizes = [e.sphere.size * e._size for e in engines]

    def add_density(self, blocks: Rows, weights: np.ndarray, rho_r: Rows) -> None:
        self._run(blocks, weights, addresses(rho_r), np.zeros((len(blocks), 2), np.intp))

    def multiply(self, blocks: Rows, a_r: Rows, diagonal_G: Rows, out: Rows) -> None:
        self._run(blocks, np.ones(len(blocks)), *map(addresses, (a_r, out, diagonal_G)))

    @timed("orbital FFTs")
    def _run(self, blocks: Rows, weights: np.ndarray, *places: np.ndarray) -> None:
        engine = self._largest
        rows, rest = np.divmod([x.nbytes for x in blocks], self._sizes)
        if rest.any() or blocks[0].itemsize != engine._size:
            raise ValueError("these coefficients are of another sphere or precision")
        table = np.column_stack([self._tables, rows, addresses(blocks), *places])
        room = engine._slabs, engine._buffer()
        loops.whole_transforms(engine.real, len(table), table, weights, *room)
