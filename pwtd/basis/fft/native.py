"""Our own FFT engine, whose loops in native/fft_sphere.h take a plane in each lane of a vector."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pwtd import native
from pwtd.basis.fft.interface import Transform

_RADICES = (10, 6, 5, 4, 3, 2)


class _Line(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("n", "passes")),
        *((name, ctypes.c_void_p) for name in ("radices", "twiddles")),
    )


class _SphereTables(ctypes.Structure):
    _fields_ = (
        *((name, _Line) for name in "xyz"),
        *((name, ctypes.c_int64) for name in ("sticks", "batch", "groups", "columns", "row")),
        *((name, ctypes.c_void_p) for name in ("identity", "group_start", "place")),
        *((name, ctypes.c_void_p) for name in ("stick_from", "stick_to")),
        *((name, ctypes.c_void_p) for name in ("column_from", "column_to", "row_start")),
    )


@cache
def _factors(n: int) -> tuple[int, ...]:
    """The fewest radices whose product is n; of those, the most even."""
    options = [(r, *_factors(n // r)) for r in _RADICES if n % r == 0]
    return min(options, key=lambda f: (len(f), sum(f)), default=())


@cache
def _line(n: int, real: np.dtype) -> _Line:
    radices = np.array(_factors(n) if len(_factors(n)) > 1 else (n // 2, 2), np.int32)
    angles = [
        np.outer(np.arange(done), np.arange(1, radix)).ravel() / (done * radix)
        for done, radix in zip(np.cumprod(radices), radices[1:], strict=False)
    ]
    twiddles = np.exp(-2j * np.pi * np.concatenate(angles)).view(float).astype(real)
    line = _Line(n, len(radices), radices.ctypes.data, twiddles.ctypes.data)
    line.kept_alive = radices, twiddles
    return line


class Engine(Transform):
    vector_bytes, spare_places = native.VECTOR_BYTES, 2  # a zero and a dump
    inward_sign = -1

    def _prepare(self, stick_at: np.ndarray) -> None:
        sphere, (nx, ny, nz), lanes = self.sphere, self.shape, self.room.lanes
        used_x, column = np.unique(sphere.all_sticks[:, 0] % nx, return_inverse=True)
        columns, places = len(used_x), self.room.places
        row = (columns + 2) | 1  # an odd stride spreads a column over the cache's sets
        in_column, column_at = np.full((columns, ny), -1), np.full(nx, -1)
        in_column[column, sphere.all_sticks[:, 1] % ny] = stick_at
        column_at[used_x] = np.arange(columns)
        group_start = np.append((np.cumsum(sphere.lengths) - sphere.lengths)[::lanes], sphere.size)
        arrays = (
            np.arange(max(self.shape)),
            group_start,
            sphere.l % nz * 2 * lanes + sphere.stick % lanes,
            *(np.where(in_column < 0, spare, in_column) for spare in (places - 2, places - 1)),
            *(np.where(column_at < 0, spare, column_at) for spare in (columns, columns + 1)),
            np.arange(ny) * row,
        )
        self._arrays = [array.astype(np.int32) for array in arrays]
        self._tables = _SphereTables(
            *(_line(n, self.real) for n in self.shape),
            *(places, self.room.batch, len(group_start) - 1, columns, row),
            *(array.ctypes.data for array in self._arrays),
        )

    def along_sticks(self, inward: bool, psi_nG: np.ndarray, buffer: np.ndarray) -> None:
        name = "sphere_to_sticks" if inward else "sticks_to_sphere"
        arrays = (psi_nG, buffer) if inward else (buffer, psi_nG)
        native.call(name, self.real, self._tables, len(psi_nG), *arrays)

    def _within_slabs(self, task: int, *arguments: Any) -> None:
        native.call("on_slabs", self.real, self._tables, task, self._slabs, *arguments)

    def along_rows(self, rows: np.ndarray, axis: int) -> Callable[[bool], object]:
        line, identity = _line(self.shape[axis], self.real), self._arrays[0]
        transform = native.bound("on_rows", self.real, line, identity, len(rows), rows)
        return lambda inward: transform()  # the same both ways, since inward it is the conjugate's
