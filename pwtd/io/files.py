"""Writing files so that a kill or a full disk never leaves half of one."""

import csv
import errno
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pwtd.errors import OutputError

T = TypeVar("T")
PARTIAL = ".partial"
_PIECE = 2**18  # bytes
_PAUSES = (0, 0.1, 0.5, 2.0)  # seconds before each further try


def _cannot_write(path: Path, error: OSError) -> OutputError:
    return OutputError(f"cannot write {path}: {error.strerror or error}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's errors into ours."""
    try:
        yield
    except OSError as error:
        raise _cannot_write(path, error) from None


def is_stale(error: BaseException) -> bool:
    """NFS's answer when another machine has replaced an open file. HDF5 puts it in its text."""
    cause = error.__cause__ or error
    return getattr(cause, "errno", 0) == errno.ESTALE or f"errno = {errno.ESTALE}," in str(cause)


def despite_stale(action: Callable[[], T], reopen: Callable[[], object] = lambda: None) -> T:
    """Try again while NFS calls a file stale. The cure is to open it by its name once more."""
    pauses = iter(_PAUSES)
    again = False
    while True:
        try:
            if again:
                reopen()
            return action()
        except Exception as error:
            if not is_stale(error) or (pause := next(pauses, None)) is None:
                raise
        time.sleep(pause)
        again = True


@contextmanager
def replacing(path: Path, tag: str = "") -> Iterator[Path]:
    """Gives a name to write under. The file takes the place of `path` once it is on the disk.

    Writers that may meet each need a `tag` of their own.
    """
    partial = path.with_name(path.name + tag + PARTIAL)
    try:
        with writing(path):
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_json(path: Path, data: object) -> None:
    with replacing(path) as partial:
        despite_stale(lambda: partial.write_text(json.dumps(data, indent=2) + "\n"))


def stored_json(path: Path) -> dict[str, Any]:
    """Empty where there is no such table, or it cannot be read."""
    with suppress(OSError, ValueError):
        if isinstance(data := json.loads(despite_stale(path.read_bytes)), dict):
            return data
    return {}


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """As CSV. A cell is empty where a row lacks its column, and text is in quotes."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(names)
        csv.DictWriter(file, names, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
            rows
        )


class Journal:
    """A file that grows by whole records, each visible to readers as soon as it is added."""

    def __init__(self, path: Path, beginning: Iterable[bytes] = ()) -> None:
        self.path = path
        with replacing(path) as partial:
            with partial.open("wb") as file:
                file.writelines(beginning)
                self.size = file.tell()
            self._file = partial.open("r+b", buffering=0)
            self._inode = os.fstat(self._file.fileno()).st_ino

    def add(self, record: str) -> None:
        data = record.encode()

        def write() -> None:
            done = 0
            while done < len(data):
                done += os.pwrite(self._file.fileno(), data[done:], self.size + done)

        try:
            despite_stale(write, self._reopen)
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self.size)
            raise _cannot_write(self.path, error) from None
        self.size += len(data)

    def pieces(self) -> Iterator[bytes]:
        """All that has been written, even if the file has since been moved or deleted."""
        for start in range(0, self.size, _PIECE):
            yield self._piece(start)

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            if not is_stale(error):  # else the file is gone, and the checkpoint has its rows
                raise _cannot_write(self.path, error) from None

    def _piece(self, start: int) -> bytes:
        size = min(_PIECE, self.size - start)
        return despite_stale(lambda: os.pread(self._file.fileno(), size, start), self._reopen)

    def _reopen(self) -> None:
        with suppress(FileNotFoundError):
            found = self.path.stat()
            if found.st_ino == self._inode and found.st_size >= self.size:
                stale = self._file
                self._file = self.path.open("r+b", buffering=0)
                with suppress(OSError):
                    stale.close()
                return
        raise OutputError(
            f"cannot write {self.path}: another machine has deleted or replaced it. "
            "--restart puts it back as it was at the last checkpoint"
        )
