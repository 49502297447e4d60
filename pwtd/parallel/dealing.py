"""Dealing whole bands out to ranks, a few at a time, so that they all can share the work."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Protocol

import numpy as np

from pwtd.parallel.comm import Comm, shares

Piece = list[tuple[int, range]]  # some blocks, each with some of its bands
Origin = tuple[int, Callable[[np.ndarray], np.ndarray]]  # a block, and what is done to its bands
_PIECES_IN_A_SHARE = 8  # a rank holds a few copies of a piece as it works on it


class Space(Protocol):
    """Orbitals in blocks of bands, of which each rank holds a part in a flat array `psi`."""

    kept: dict[int, int]  # the bands of each block that is in memory; symmetry gives the others

    def length(self, block: int) -> int:
        """The coefficients of one band."""

    def zeros(self) -> np.ndarray: ...

    def gather(self, psi: np.ndarray, pieces: Sequence[Piece]) -> list[np.ndarray]:
        """Give each rank the bands of its piece whole: an array for each block, with a row each."""

    def scatter(self, psi: np.ndarray, pieces: Sequence[Piece], rows: Sequence[np.ndarray]) -> None:
        """The inverse of `gather`."""

    def operations(self) -> list[dict[str, Any]]:
        """Those of the symmetry that gives the other blocks, for JSON."""
        return []

    def origins(self, known: Sequence[int], operations: list[dict[str, Any]]) -> dict[int, Origin]:
        """For the kept blocks that are not `known`, but follow from those by these operations."""
        return {}


def rounds(
    bands: Mapping[int, int], willing: Sequence[bool], together: int = 1
) -> Iterator[tuple[list[Piece], list[int]]]:
    """Each round has a piece of `bands` for each rank, and the number of its first among all.

    A piece is empty if its rank is not `willing`, and else begins at a multiple of `together`. A
    rank gets consecutive pieces, so that a round draws on all groups of k-points alike.
    """
    rows = [(block, band) for block, count in bands.items() for band in range(count)]
    most = together * max(len(rows) // (_PIECES_IN_A_SHARE * len(willing) * together), 1)
    ranks = [rank for rank, takes in enumerate(willing) if takes]
    edges = shares(-(-len(rows) // most), len(ranks)).tolist()
    for turn in range(edges[1]):
        firsts = [len(rows)] * len(willing)
        for rank, start, end in zip(ranks, edges, edges[1:], strict=False):
            if start + turn < end:
                firsts[rank] = most * (start + turn)
        yield [_as_piece(rows[first : first + most]) for first in firsts], firsts


def _as_piece(rows: list[tuple[int, int]]) -> Piece:
    runs = (list(run) for _, run in groupby(rows, itemgetter(0)))
    return [(run[0][0], range(run[0][1], run[-1][1] + 1)) for run in runs]


class Replicated(Space):
    """One block, which every rank holds whole."""

    def __init__(self, comm: Comm, bands: int, length: int) -> None:
        self._comm = comm
        self._length = length
        self.kept = {0: bands}

    def length(self, block: int) -> int:
        return self._length

    def zeros(self) -> np.ndarray:
        return np.zeros(self.kept[0] * self._length, complex)

    def gather(self, psi: np.ndarray, pieces: Sequence[Piece]) -> list[np.ndarray]:
        return [psi.reshape(-1, self._length)[bands] for _, bands in pieces[self._comm.rank]]

    def scatter(self, psi: np.ndarray, pieces: Sequence[Piece], rows: Sequence[np.ndarray]) -> None:
        for rank, piece in enumerate(pieces):
            for _, bands in piece:
                psi.reshape(-1, self._length)[bands] = self._comm.broadcast(rows, rank)[0]
