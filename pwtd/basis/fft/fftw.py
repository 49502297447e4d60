"""The FFT engine in which every transform is FFTW's. kernels/fft_points.h has the loops between.

A slab is one plane. A few sticks or planes at a time are copied into small work arrays, which stay
in the cache and for which FFTW has plans. Spheres of about one size share those.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from ctypes import c_void_p
from functools import cache
from math import prod
from typing import Any

import numpy as np
import pyfftw

from pwtd import kernels
from pwtd.basis.fft import wisdom
from pwtd.basis.fft.interface import ADD_DENSITY, FROM_GRID, MULTIPLY, Part, Transform
from pwtd.kernels import loops
from pwtd.kernels.binding import Kernel, Table
from pwtd.linalg.blocks import combine

_EFFORT = "FFTW_PATIENT"
_MOST_STICKS = 128  # at a time
_PLANES_BYTES = 2**18  # of the planes that go at a time, unless one is larger


def _round_up(n: int, step: int) -> int:
    return -(-n // step) * step


def _padded(n: int) -> int:
    """A row's length: an odd number of vectors, which spreads a column over the cache's sets."""
    return _round_up(n, 4) | 4


def _plan(source: np.ndarray, target: np.ndarray, direction: str) -> Callable[[], None]:
    """Transform the columns of `source` into the rows of `target`, which is FFTW's fastest way."""
    return pyfftw.FFTW(source.mT, target, (-1,), f"FFTW_{direction}", (_EFFORT,)).execute


def _rows(dtype: np.dtype, *shape: int) -> np.ndarray:
    return kernels.aligned_zeros((*shape[:-1], _padded(shape[-1])), dtype)[..., : shape[-1]]


def _address(array: np.ndarray) -> int:
    if not array.flags.c_contiguous:
        raise ValueError("a kernel needs contiguous arrays")
    return array.ctypes.data


class _Sticks:
    """One thread's plans from an array [z, stick] to an array [stick, z]."""

    def __init__(self, dtype: np.dtype, count: int, nz: int) -> None:
        source = _rows(dtype, nz, count)
        target = _rows(dtype, count, nz)
        self.source = c_void_p(source.ctypes.data)
        self.target = c_void_p(target.ctypes.data)
        self.inward, self.outward = (_plan(source, target, way) for way in ("BACKWARD", "FORWARD"))


class _Planes:
    """One thread's plans for planes whose sticks have x < `columns` and y < `rows`."""

    def __init__(
        self, dtype: np.dtype, count: int, nx: int, ny: int, columns: int, rows: int
    ) -> None:
        source = _rows(dtype, count, ny, columns)
        target = _rows(dtype, count, rows, nx)
        half_in = _rows(dtype, count, nx, ny)
        half_out = _rows(dtype, count, nx, ny)
        points = kernels.aligned_zeros((count, ny, nx), dtype)
        self.source, self.points, self.target = (
            c_void_p(array.ctypes.data) for array in (source, points, target)
        )
        self.y_inward = _plan(source, half_in[:, :columns], "BACKWARD")
        self.x_inward = _plan(half_in, points, "BACKWARD")
        self.y_outward = _plan(points, half_out, "FORWARD")
        self.x_outward = _plan(half_out[..., :rows], target, "FORWARD")
        half_in.fill(0)  # planning has used it; from now on the empty columns stay zero


@cache
def _slopes(n: int) -> np.ndarray:
    """Row i is the derivative of the periodic function that is 1 at point i, and 0 elsewhere."""
    return np.fft.irfft(1j * np.arange(n // 2 + 1) * np.fft.rfft(np.eye(n)), n)


class Engine(Transform):
    library_bytes = 10_000_000  # pyFFTW, its plans and the work arrays

    def _prepare(self, stick_at: np.ndarray) -> None:
        sphere = self.sphere
        nx, ny, nz = self.shape
        threads = os.environ.get("OMP_NUM_THREADS", "")  # which a run sets to its own number
        self._threads = max(1, int(threads)) if threads.isdecimal() else 1
        self._stick_at = stick_at.astype(np.int32)
        self._pitch = self.room.batch * self.room.places
        self.lowest_wave = np.append(sphere.all_sticks.min(axis=0), 0)
        # Equal runs of planes, since the last run costs as much as a full one.
        most = max(1, _PLANES_BYTES // (nx * ny * self._size))
        runs = _round_up(max(1, -(-self._slabs // most)), self._threads)
        self._planes = max(1, -(-self._slabs // runs))
        self._plane_copies: dict[bool, tuple[list[int], Callable, Callable]] = {}

        self._sticks = count = min(_MOST_STICKS, _round_up(max(1, self.room.places), 32))
        across = _padded(count)
        along = _padded(nz)
        stick = sphere.stick % count
        z = sphere.l % nz
        index = np.arange(count)
        starts = np.append(0, np.cumsum(sphere.lengths))
        self._stick_copies = []
        for first in range(0, len(sphere.sticks), count):
            used = index[: len(sphere.sticks) - first]
            part = slice(int(starts[first]), int(starts[first + len(used)]))
            from_psi = self._copy(
                loops.scatter, z[part] * across + stick[part], None, 0, nz * across
            )
            to_buffer = self._copy(loops.gather, used * along, None, 1)
            from_buffer = self._copy(loops.scatter, used, None, across, 0)
            to_psi = self._copy(loops.gather, stick[part] * along + z[part], None, 0)
            self._stick_copies.append((part.start, first, from_psi, to_buffer, from_buffer, to_psi))

    def _copy(self, loop: Kernel, in_work: np.ndarray, in_array: Part, *steps: int) -> Callable:
        places = len(in_work), in_work.astype(np.int32), in_array
        return loop.bound(self.real, *places, self._pitch, *steps)

    def along_sticks(self, inward: bool, psi_nG: np.ndarray, buffer: np.ndarray) -> None:
        nz = self.shape[2]
        in_psi = _address(psi_nG)
        in_buffer = _address(buffer)

        def transform(work: _Sticks, jobs: Iterable) -> None:
            for band, (start, first, from_psi, to_buffer, from_buffer, to_psi) in jobs:
                psi = c_void_p(in_psi + (band * self.sphere.size + start) * self._size)
                lines = c_void_p(in_buffer + (band * self.room.places + first) * self._size)
                if inward:
                    from_psi(1, work.source, psi)
                    work.inward()
                    to_buffer(nz, work.target, lines)
                else:
                    from_buffer(nz, work.source, lines)
                    work.outward()
                    to_psi(1, work.target, psi)

        jobs = [(band, copies) for band in range(len(psi_nG)) for copies in self._stick_copies]
        self._share_out(transform, jobs, _Sticks, self._sticks, nz)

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
        nx, ny, _ = self.shape
        inward = task != FROM_GRID
        outward = task in (MULTIPLY, FROM_GRID)
        used, scatter, gather = self._pruning(shifted=task in (ADD_DENSITY, MULTIPLY))
        weight = weight / prod(self.shape) if outward else weight
        on_points = loops.on_points.bound(self.real, task, weight, a_r, b_r, nx * ny)
        on_patches = loops.on_patches.bound(self.real, task, weight, a_r, b_r, patches)
        in_buffer = _address(buffer)

        def transform(work: _Planes, jobs: Iterable) -> None:
            for first in jobs:
                count = min(self._planes, self._slabs - first)
                for band in range(bands):
                    sticks = c_void_p(
                        in_buffer + (first * self._pitch + band * self.room.places) * self._size
                    )
                    if inward:
                        scatter(count, work.source, sticks)
                        work.y_inward()
                        work.x_inward()
                    if patches:
                        on_patches(band, first, count, work.points)
                    else:
                        on_points(first, count, work.points)
                    if outward:
                        work.y_outward()
                        work.x_outward()
                        gather(count, work.target, sticks)

        jobs = range(0, self._slabs, self._planes)
        self._share_out(transform, jobs, _Planes, self._planes, nx, ny, *used)

    def differentiate(self, f_r: np.ndarray, out_r: np.ndarray, factor: float, add: bool) -> None:
        """Lines are so short that a matrix product is quicker than two transforms."""
        n = self.shape[0]
        combine(
            (factor * _slopes(n)).astype(self.real), f_r.reshape(-1, n).T, out_r.reshape(-1, n), add
        )

    def along_rows(self, rows: np.ndarray, axis: int) -> Callable[[bool], object]:
        if not len(rows):
            return lambda inward: None
        f = rows.reshape(len(rows), -1).view(f"c{self._size}")
        with wisdom.remembered():
            plans = [pyfftw.FFTW(f, f, (-1,), f"FFTW_{way}") for way in ("FORWARD", "BACKWARD")]

        def transform(inward: bool) -> None:
            plans[inward].execute()
            if axis == 0 and not inward:
                rows[:] /= prod(self.shape)

        return transform

    def _pruning(self, shifted: bool) -> tuple[list[int], Callable, Callable]:
        """How many columns and rows hold sticks, and the copies of sticks to a plane and back.

        A shift moves the sticks into one corner. It gives psi(r) a phase, which neither |psi|^2
        nor the way back sees. The density's sphere spans the plane, and needs no shift.
        """
        if shifted not in self._plane_copies:
            nx, ny, _ = self.shape
            hk = self.sphere.all_sticks
            x, y = ((hk - shifted * self.lowest_wave[:2]) % (nx, ny)).T
            columns, rows = (min(n, _round_up(int(i.max()) + 1, 4)) for n, i in ((nx, x), (ny, y)))
            source = _padded(columns)
            target = _padded(nx)
            at = self._stick_at
            clear = self._planes * ny * source
            scatter = self._copy(loops.scatter, y * source + x, at, ny * source, clear)
            gather = self._copy(loops.gather, y * target + x, at, rows * target)
            self._plane_copies[shifted] = [columns, rows], scatter, gather
        return self._plane_copies[shifted]

    def _share_out(self, transform: Callable, jobs: Any, kind: type, *sizes: int) -> None:
        """Each thread takes jobs as it gets free. FFTW and the kernels release Python's lock."""
        if not jobs:
            return
        shared = self._shared
        threads = self._threads
        if (key := (kind, threads, *sizes)) not in shared:
            with wisdom.remembered():
                shared[key] = [kind(np.dtype(f"c{self._size}"), *sizes) for _ in range(threads)]
        if threads == 1:
            return transform(shared[key][0], jobs)
        if threads not in shared:
            shared[threads] = ThreadPoolExecutor(threads - 1)
        mine, *others = shared[key]
        waiting = iter(jobs)
        helpers = [shared[threads].submit(transform, work, waiting) for work in others]
        try:
            transform(mine, waiting)
        finally:
            wait(helpers)  # they write to the caller's arrays
        for helper in helpers:
            helper.result()
