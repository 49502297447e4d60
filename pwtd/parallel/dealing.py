"""Dealing whole bands out to ranks, a few at a time, so that they all can share the work."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from pwtd.parallel.comm import shares

Piece = tuple[int, range]  # a block, and some of its bands
_PIECES_IN_A_SHARE = 8  # a rank holds a few copies of a piece as it works on it


class Space(Protocol):
    """Orbitals in blocks of bands, of which each rank holds a part in a flat array `psi`."""

    bands: dict[int, int]  # the count of each block
    kept: dict[int, int]  # the same for the blocks that are in memory; the rest follow from them

    def length(self, block: int) -> int:
        """The coefficients of one band."""

    def zeros(self) -> np.ndarray: ...

    def gather(self, psi: np.ndarray, pieces: Sequence[Piece]) -> np.ndarray:
        """Give each rank the bands of its piece whole, a row each."""

    def scatter(self, psi: np.ndarray, pieces: Sequence[Piece], rows: np.ndarray) -> None:
        """The inverse of `gather`, for blocks that are kept."""


def rounds(space: Space, bands: dict[int, int], willing: Sequence[bool]) -> Iterator[list[Piece]]:
    """Each round has a piece of `bands` for each rank, which is empty if it is not `willing`.

    A rank gets consecutive pieces, so that a round draws on all groups of k-points alike.
    """
    most = max(sum(space.kept.values()) // (_PIECES_IN_A_SHARE * len(willing)), 1)
    pieces = [
        (block, range(count)[first : first + most])
        for block, count in bands.items()
        for first in range(0, count, most)
    ]
    ranks = [rank for rank, takes in enumerate(willing) if takes]
    edges = shares(len(pieces), len(ranks))
    for turn in range(edges[1]):
        dealt = [(pieces[0][0], range(0))] * len(willing)
        for rank, index, end in zip(ranks, edges + turn, edges[1:], strict=False):
            if index < end:
                dealt[rank] = pieces[index]
        yield dealt
