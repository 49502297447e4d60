"""The checkpoint file: HDF5, with a checksum on every part. All ranks share the work on it.

attributes                      format = "pwtd checkpoint", version
header                          JSON
ground, current, search         orbitals, as in orbital_table.py; `search` is an unfinished SCF
files/NAME                      the bytes of the time series and of the trajectory so far

While the steps go on, `ground` is a link into an earlier checkpoint, kept under the name GROUND.
The checkpoint before the last is kept under the name PREVIOUS.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from pwtd.errors import InputError
from pwtd.io.files import Journal, despite_stale, is_stale, replacing, writing
from pwtd.io.folder import CHECKPOINT, GROUND, PREVIOUS
from pwtd.io.orbital_table import Place, Table, index_of
from pwtd.io.shared_file import Filler, new_hdf5, old_hdf5
from pwtd.parallel.comm import Comm, shares
from pwtd.parallel.dealing import Origin, Piece, Space, rounds
from pwtd.parallel.failure import on_all, on_root

T = TypeVar("T")
FORMAT = "pwtd checkpoint"
VERSION = 5  # the earlier ones also lack some of the header's entries, which have defaults
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHUNK = 2**18  # bytes of a journal


class Missing(InputError):
    """Orbitals that are not where their checkpoint says."""


class Damaged(InputError):
    """A file that is no longer as it was written."""


def write(
    comm: Comm,
    path: Path,
    header: Mapping[str, Any],
    space: Space,
    orbitals: Mapping[str, np.ndarray],
    journals: Iterable[Journal] = (),
    alone: bool = True,
    spaces: Mapping[str, Space] | None = None,
) -> None:
    """`current` orbitals get the ground state of the checkpoint that they replace.

    It is copied if this one is to stand `alone`, and else only linked. Orbitals lie in `space`,
    unless `spaces` has another for their name.
    """
    spaces = dict.fromkeys(["ground", *orbitals], space) | dict(spaces or {})
    sources: dict[str, Callable] = {
        name: partial(spaces[name].gather, psi) for name, psi in orbitals.items()
    }
    linked = not alone and on_root(comm, partial(_set_ground_aside, path))
    able = [True] * comm.size
    if "current" in orbitals and not linked:
        ground = Stored(comm, path, "ground")
        sources["ground"] = ground.reader(space)
        able = ground.willing
    tables = {name: Table.planned(spaces[name]) for name in sources}

    with ExitStack() as replacement:

        @writing(path)
        def lay_out() -> tuple[Path, dict[str, list[int]]]:
            unfinished = replacement.enter_context(replacing(path))
            with new_hdf5(unfinished) as file:
                _write_all_but_orbitals(file, header, journals)
                if linked:
                    file["ground"] = h5py.ExternalLink(GROUND, "ground")
                return unfinished, {name: t.lay_out(file, name) for name, t in tables.items()}

        unfinished, holes = on_root(comm, lay_out)
        with closing(Filler(comm, unfinished, path, able)) as filler:
            for name, table in tables.items():
                for pieces, firsts in rounds(spaces[name].kept, filler.willing, table.together):
                    chunks = table.as_chunks(sources[name](pieces))
                    first = firsts[comm.rank] // table.together
                    filler.fill(holes[name][first : first + len(chunks)], chunks)
                    del chunks
            filler.flush()
        if path.name == CHECKPOINT:
            on_root(comm, partial(_keep_as_previous, path))
        on_root(comm, replacement.close)
    if comm.rank == 0 and path.name == CHECKPOINT and not linked:
        _drop_unused_ground(path)


def _keep_as_previous(path: Path) -> None:
    """A ground state alone is not worth its room: it goes on in the new checkpoint."""
    previous = path.with_name(PREVIOUS)
    with writing(previous), suppress(InputError):  # if there is none to keep, the older one stays
        has_progress = _read(path, lambda file: _holds(file, "current") or _holds(file, "search"))
        previous.unlink(missing_ok=True)
        if has_progress:
            try:
                os.link(path.resolve(), previous)  # so that readers always find a checkpoint
            except OSError:
                path.replace(previous)


def _drop_unused_ground(path: Path) -> None:
    with suppress(InputError):
        if not _read(path.with_name(PREVIOUS), lambda file: _holds(file, "ground")):
            return
    with suppress(OSError):
        path.with_name(GROUND).unlink()


def _set_ground_aside(path: Path) -> bool:
    """Give a checkpoint that holds the ground state a second name, if the file system can."""
    if _read(path, lambda file: _holds(file, "ground")):
        try:
            path.with_name(GROUND).unlink(missing_ok=True)
            os.link(path.resolve(), path.with_name(GROUND))
        except OSError:
            return False
    return path.with_name(GROUND).exists()


def _write_all_but_orbitals(
    file: h5py.File, header: Mapping[str, Any], journals: Iterable[Journal]
) -> None:
    file.attrs.update(format=np.bytes_(FORMAT), version=VERSION)
    file.create_dataset("header", data=[np.bytes_(json.dumps(header))], fletcher32=True)
    for journal in journals:
        text = file.create_dataset(
            f"files/{journal.path.name}",
            (journal.size,),
            "u1",
            chunks=(min(journal.size, _CHUNK),),
            fletcher32=True,
        )
        start = 0
        for piece in journal.pieces():
            text[start : start + len(piece)] = np.frombuffer(piece, "u1")
            start += len(piece)


def read_header(path: Path) -> dict[str, Any]:
    """The header of a checkpoint that has been found whole, but for its orbitals."""

    def read(file: h5py.File) -> dict[str, Any]:
        for name in _file_names(file):
            text = file["files"][name]
            for chunk in text.iter_chunks():
                if np.isin(text[chunk], (0, 255)).any():  # see `Table.read_chunk`
                    raise ValueError(f"{text.name} has bytes that are not text")
        return json.loads(file["header"][0])

    return _read(path, read)


def file_names(path: Path) -> list[str]:
    return _read(path, _file_names)


def _file_names(file: h5py.File) -> list[str]:
    return list(file["files"]) if "files" in file else []


def read_file(path: Path, name: str) -> Iterator[bytes]:
    def piece(start: int) -> bytes:
        return _read(path, lambda file: file["files"][name][start : start + _CHUNK].tobytes())

    return takewhile(len, map(piece, count(0, _CHUNK)))


class Stored:
    """The `ground`, `current` or `search` orbitals of a checkpoint. Every call is collective.

    A rank is `willing` to read if it finds the same ones as rank 0. Each read opens the file anew
    and tests that, because another run's checkpoint may be replaced at any moment.
    """

    def __init__(self, comm: Comm, path: Path, name: str) -> None:
        self._comm = comm
        self._path = path
        self._name = name

        def survey() -> tuple[object, bytes, Table]:
            self._stamp = _read(path, self._stamp_of)
            return self._stamp, *self._read(lambda group: (index_of(group), Table.found(group)))

        self._index: bytes | None = None
        self._stamp, self._index, self.table = on_root(comm, survey)
        willing = comm.rank == 0
        with suppress(InputError):
            willing = willing or self._read(lambda group: True)
        self.willing = comm.gather_all(willing)

    def verify(self) -> None:
        chunks = self.table.chunks()
        edges = shares(len(chunks), sum(self.willing))
        rank = self._comm.rank
        mine = chunks[edges[sum(self.willing[:rank])] : edges[sum(self.willing[: rank + 1])]]

        def test(group: h5py.Group) -> None:
            for chunk in mine:
                self.table.read_chunk(group, *chunk)

        on_all(self._comm, lambda: self._read(test) if mine else None)

    def load(self, space: Space) -> np.ndarray:
        """This rank's part of the orbitals."""
        psi = space.zeros()
        read = self.reader(space)
        for pieces, _ in rounds(space.kept, self.willing):
            space.scatter(psi, pieces, read(pieces))
        return psi

    def reader(self, space: Space) -> Callable[[Sequence[Piece]], list[np.ndarray]]:
        """What gives the bands of this rank's piece, as `space.gather` would."""
        table = self.table
        origins: dict[int, Origin] = {block: (block, np.asarray) for block in table.places}
        origins |= space.origins(list(table.places), table.operations)

        def read(piece: Piece, group: h5py.Group) -> list[np.ndarray]:
            found = table.read(group, [(origins[block][0], bands) for block, bands in piece])
            return [origins[block][1](rows) for (block, _), rows in zip(piece, found, strict=True)]

        def rows(pieces: Sequence[Piece]) -> list[np.ndarray]:
            piece = pieces[self._comm.rank]
            return on_all(self._comm, lambda: self._read(partial(read, piece)) if piece else [])

        for block, bands in space.kept.items():
            place = table.places[origins[block][0]] if block in origins else Place("", 0, 0, 0)
            shape = bands, space.length(block) if block in table.places else place.length
            if place[2:] != shape:
                raise InputError(
                    f"{self._path}: its orbitals have the shape {place[2:]}, and this run's {shape}"
                )
        return rows

    def _stamp_of(self, file: h5py.File) -> object:
        """What tells these orbitals from others. All checkpoints of a run share a ground state."""
        text = file["header"][0]
        if self._name != "ground":
            return text
        header = json.loads(text)
        return json.dumps([header["ground_state_physics"], header["ground_state"]])

    def _read(self, action: Callable[[h5py.Group], T]) -> T:
        def attempt(file: h5py.File) -> list[T]:
            found = _holds(file, self._name) and self._stamp_of(file) == self._stamp
            found = found and self._index in (None, index_of(file[self._name]))
            return [action(file[self._name])] if found else []

        path = self._path
        aside = self._path.resolve().with_name(GROUND)
        # A run that ends moves its ground state back, perhaps just as we look.
        for place in (path, aside, path) if self._name == "ground" else (path,):
            try:
                if results := _read(place, attempt):
                    return results[0]
            except InputError as error:
                if place is aside and isinstance(error, Damaged):
                    raise Damaged(f"{error}. Delete it, and the SCF is run again") from None
                if place is path or place.exists():
                    raise
        raise Missing(
            f"{path}: its {self._name} orbitals are gone: another run has replaced the file as it "
            f"was read, or {GROUND} was deleted. Start again"
        )


def _holds(file: h5py.File, name: str) -> bool:
    return isinstance(file.get(name, getlink=True), h5py.HardLink)


def _read(path: Path, action: Callable[[h5py.File], T]) -> T:
    def attempt() -> T:
        with _opened(path) as file:
            return action(file)

    return despite_stale(attempt)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with path.open("rb") as raw:
            signature = raw.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if not _HDF5_SIGNATURE.startswith(signature):
        raise Damaged(f"{path}: is not a pwtd checkpoint, nor any HDF5 file")
    try:
        with old_hdf5(path) as file:
            kind = file.attrs["format"] if "format" in file.attrs else None  # noqa: SIM401
            if not isinstance(kind, bytes) or kind != FORMAT.encode():
                raise InputError(f"{path}: is not a pwtd checkpoint, but some other HDF5 file")
            if (version := file.attrs["version"]) not in range(1, VERSION + 1):
                raise InputError(
                    f"{path}: has checkpoint format {version}, and this pwtd reads formats 1 "
                    f"to {VERSION}: use the version that wrote it"
                )
            yield file
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        if is_stale(error):
            raise InputError(f"{path}: cannot be read: NFS keeps calling it stale") from error
        raise Damaged(f"{path}: the checkpoint is truncated or damaged ({error})") from None
