"""One HDF5 file that many ranks write, though HDF5 itself knows nothing of MPI.

Rank 0 has HDF5 lay out the file with a hole for each chunk of rows. Any rank can then fill a hole
with its bytes and the checksum that HDF5 will test.
"""

import fcntl
import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pwtd.io.files import writing
from pwtd.parallel.comm import Comm
from pwtd.parallel.failure import on_all, on_root

_WORDS = 2**14  # summed at a time


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    path.unlink(missing_ok=True)  # a killed job's rank may still be writing into it
    with (
        _SparseFile(path, "w+") as raw,
        h5py.File(raw, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file,
    ):
        yield file


@contextmanager
def old_hdf5(path: Path) -> Iterator[h5py.File]:
    """Given a name, HDF5 refuses a file that a viewer has open, or had open when it was killed."""
    with path.open("rb") as raw, h5py.File(raw, "r", rdcc_nbytes=0) as file:
        yield file


def hollow_rows(
    file: h5py.File, name: str, count: int, length: int, together: int = 1
) -> list[int]:
    """Make a dataset of complex rows, and give the place of the hole for each `together` rows."""
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    rows = file.create_dataset(
        name, (count, length), "<c16", chunks=(together, length), fletcher32=True, dcpl=early
    )
    firsts = range(0, count, together)
    return [rows.id.get_chunk_info_by_coord((row, 0)).byte_offset for row in firsts]


class Filler:
    """Fills the holes in `partial`, which is to become `path`. All but `close` is collective.

    An `able` rank is `willing` if it finds the very file that rank 0 made, and can lock parts of
    it. Its node may not have the folder, or NFS may still give it an earlier file of that name.
    """

    def __init__(self, comm: Comm, partial: Path, path: Path, able: list[bool]) -> None:
        self._comm = comm
        self._writing = writing(path)  # a decorator
        self._file: Any = None

        def identify() -> tuple[int, int, int]:
            self._file = io.FileIO(os.open(partial, os.O_WRONLY), "w")
            found = os.fstat(self._file.fileno())
            return found.st_ino, found.st_size, found.st_mtime_ns

        made = on_root(comm, self._writing(identify))
        willing = comm.rank == 0
        with suppress(OSError):
            if not willing and able[comm.rank] and identify() == made:
                with self._locked(comm.rank, comm.rank + 1):
                    willing = True
        if not willing:
            self.close()
        self.willing = comm.gather_all(willing)

    def fill(self, holes: list[int], values: np.ndarray) -> None:
        def write() -> None:
            end = max(holes) + values[0].nbytes + 4
            with self._locked(min(holes), end) if sum(self.willing) > 1 else nullcontext():
                for hole, chunk in zip(holes, values, strict=True):
                    data = chunk.astype("<c16", copy=False).tobytes()
                    self._file.seek(hole)
                    _write_all(self._file, data + fletcher32(data))

        on_all(self._comm, self._writing(write) if holes else lambda: None)

    def flush(self) -> None:
        def flush() -> None:
            os.fsync(self._file.fileno())
            self._file.close()

        on_all(self._comm, self._writing(flush) if self._file else lambda: None)

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
            self._file = None

    @contextmanager
    def _locked(self, start: int, end: int) -> Iterator[None]:
        """Without this, NFS may send a whole cached page, over what another node put in it."""
        fcntl.lockf(self._file, fcntl.LOCK_EX, end - start, start)
        try:
            yield
        finally:
            fcntl.lockf(self._file, fcntl.LOCK_UN, end - start, start)


def fletcher32(data: bytes) -> bytes:
    """HDF5's checksum of an even number of bytes, as it follows them in the file."""
    words = np.frombuffer(data, ">u2")
    first = 0
    second = 0
    for start in range(0, len(words), _WORDS):
        running = np.cumsum(words[start : start + _WORDS], dtype=np.uint64)
        second += first * len(running) + int(running.sum())
        first += int(running[-1])
    return struct.pack("<2H", *(total and (total - 1) % 0xFFFF + 1 for total in (first, second)))


def _write_all(file: io.FileIO, data: Any) -> None:
    remaining = memoryview(data)
    while remaining:
        remaining = remaining[io.FileIO.write(file, remaining) :]


class _SparseFile(io.FileIO):
    """Leaves a hole where HDF5 writes only zeros.

    It holds back a failed write until it is closed: HDF5 can crash while it cleans up after one.
    """

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        values = np.frombuffer(data, "u1")
        try:
            if not self._failure and values.max(initial=0):
                _write_all(self, values)
            else:
                self.seek(len(values), os.SEEK_CUR)
        except OSError as error:
            self._failure = error
        return len(values)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return 0

    def __exit__(self, *exception: object) -> None:
        self.close()
        if self._failure:
            raise self._failure
