"""How a group of a checkpoint holds orbitals.

index      JSON: each block's number, bands and length, and the symmetry that gives the other blocks
orbitals   a row for each band of those blocks, padded with zeros to the longest

Formats 1 to 4 had a dataset for each block of the whole grid instead, named by its number.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from pwtd.io.shared_file import hollow_rows
from pwtd.parallel.dealing import Piece, Space

_CHUNK = 2**14  # coefficients, unless one row has more
_FEWEST_CHUNKS = 8


class Place(NamedTuple):
    """Of one block."""

    dataset: str
    first: int  # row
    bands: int
    length: int


class Table(NamedTuple):
    """`together` rows are one of HDF5's chunks, with one checksum."""

    places: dict[int, Place]
    operations: list[dict[str, Any]]
    together: int

    @classmethod
    def planned(cls, space: Space) -> "Table":
        blocks = [(block, bands, space.length(block)) for block, bands in space.kept.items()]
        _, bands, lengths = zip(*blocks, strict=True)
        together = max(min(_CHUNK // max(lengths), sum(bands) // _FEWEST_CHUNKS), 1)
        return cls(_one_after_another(blocks), space.operations(), together)

    @classmethod
    def found(cls, group: h5py.Group) -> "Table":
        if not (text := index_of(group)):
            return cls({int(key): Place(key, 0, *group[key].shape) for key in group}, [], 1)
        index = json.loads(text)
        together = group["orbitals"].chunks[0]
        return cls(_one_after_another(index["blocks"]), index["operations"], together)

    @property
    def width(self) -> int:
        return max(place.length for place in self.places.values())

    def lay_out(self, file: h5py.File, name: str) -> list[int]:
        """Returns the place in the file of each chunk's hole."""
        blocks = [(block, place.bands, place.length) for block, place in self.places.items()]
        index = json.dumps({"blocks": blocks, "operations": self.operations})
        file.create_dataset(f"{name}/index", data=[np.bytes_(index)], fletcher32=True)
        rows = sum(place.bands for place in self.places.values())
        return hollow_rows(file, f"{name}/orbitals", rows, self.width, self.together)

    def as_chunks(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Consecutive bands, from the start of a chunk."""
        edges = np.cumsum([0, *map(len, blocks)])
        chunks = np.zeros((-(-edges[-1] // self.together), self.together, self.width), complex)
        rows = chunks.reshape(-1, chunks.shape[2])
        for first, bands in zip(edges, blocks, strict=False):
            rows[first : first + len(bands), : bands.shape[1]] = bands
        return chunks

    def chunks(self) -> list[tuple[str, int]]:
        """The dataset and the first row of each."""
        every = [(block, range(place.bands)) for block, place in self.places.items()]
        return list(dict.fromkeys(chunk for chunk, *_ in self._rows(every)))

    def read_chunk(self, group: h5py.Group, dataset: str, first: int) -> np.ndarray:
        """Reading tests the checksum. But a lost write leaves all bits 0 or 1, which pass that."""
        rows = group[dataset][first : first + self.together]
        if not (rows.any(axis=1).all() and np.isfinite(rows).all()):
            raise ValueError(f"{group[dataset].name} has a row of zeros, or one that is not finite")
        return rows

    def read(self, group: h5py.Group, piece: Piece) -> list[np.ndarray]:
        blocks = [np.empty((len(bands), self.places[b].length), complex) for b, bands in piece]
        wanted = defaultdict(list)
        targets = (row for rows in blocks for row in rows)
        for (chunk, row), target in zip(self._rows(piece), targets, strict=True):
            wanted[chunk].append((row, target))
        for chunk, pairs in wanted.items():
            rows = self.read_chunk(group, *chunk)
            for row, target in pairs:
                target[:] = rows[row, : len(target)]
        return blocks

    def _rows(self, piece: Piece) -> Iterator[tuple[tuple[str, int], int]]:
        """Each band's chunk, and its row in that."""
        for block, bands in piece:
            dataset, first, *_ = self.places[block]
            for band in bands:
                row = (first + band) % self.together
                yield (dataset, first + band - row), row


def index_of(group: h5py.Group) -> bytes:
    """Empty in the earlier formats."""
    return group["index"][0] if "index" in group else b""


def _one_after_another(blocks: Sequence[Sequence[int]]) -> dict[int, Place]:
    firsts = np.cumsum([0] + [bands for _, bands, _ in blocks]).tolist()
    pairs = zip(blocks, firsts, strict=False)
    return {block: Place("orbitals", first, n, length) for (block, n, length), first in pairs}
