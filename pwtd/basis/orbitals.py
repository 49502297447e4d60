"""Where the orbitals' coefficients live.

Each rank of a pool holds some planewaves of all bands, so overlaps and rotations are a local
product and one small sum. For the FFTs, `by_bands` trades that for all of the planewave group's
coefficients of some bands.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.sphere import Sphere
from pwtd.kernels import real_dot
from pwtd.linalg.blocks import add_to_each, overlaps
from pwtd.parallel.comm import shares
from pwtd.parallel.dealing import Piece
from pwtd.parallel.layout import Layout
from pwtd.timing import timed

T = TypeVar("T")
_LONG_ROW = 8000  # coefficients, for which a message of their own costs less than packing them


@dataclass(frozen=True, eq=False)
class Channel:
    """The orbitals of one spin and k-point."""

    spin: int
    kpoint: np.ndarray
    bands: int
    weight: float  # electrons in a full orbital, times the k-point's weight
    spinors: int = 1  # components of each orbital
    at_gamma: bool = False  # whether its G are those of k = 0, as a reduced basis's are


class Block:
    """This rank's share of a channel. A band is `spinors` rows of `size` planewaves each."""

    def __init__(
        self, number: int, channel: Channel, cell: np.ndarray, cutoff: float, layout: Layout
    ) -> None:
        self.number = number
        self.spin = channel.spin
        self.kpoint = channel.kpoint
        self.bands = channel.bands
        self.weight = channel.weight
        self.spinors = channel.spinors
        centre = np.zeros(3) if channel.at_gamma else channel.kpoint
        self.sphere = Sphere(cell, cutoff, centre, layout.planewaves)
        self.sphere.kpoint = channel.kpoint
        self._comm = layout.bands
        self._edges = shares(self.sphere.size, self._comm.size)
        self._by_rows = self.sphere.size >= _LONG_ROW * self._comm.size
        mine = slice(*self._edges[self._comm.rank : self._comm.rank + 2])
        self.vectors = self.sphere.vectors()[:, mine].copy()  # k + G
        first_of_each = self.sphere.total * np.arange(self.spinors)[:, None]
        self.order = (first_of_each + self.sphere.order()[mine]).ravel()  # within a whole band
        self.miller = self.sphere.miller()[:, mine].copy()
        self.size = self.vectors.shape[1]
        self.width = len(self.order)

    def strained(self, cell: np.ndarray) -> "Block":
        other = copy(self)
        other.sphere = self.sphere.strained(cell)
        other.kpoint = other.sphere.kpoint
        other.vectors = other.kpoint[:, None] + other.sphere.reciprocal.T @ self.miller
        return other

    def rows(self, bands: np.ndarray) -> np.ndarray:
        """A view with a row for each component of each band."""
        return bands.reshape(len(bands) * self.spinors, self.size)

    def for_each_component(self, f_G: np.ndarray) -> np.ndarray:
        """A factor for each planewave, as one for each coefficient of a band."""
        return f_G if len(f_G) == self.width else np.tile(f_G, self.spinors)

    def by_bands(self, psi_nG: np.ndarray) -> np.ndarray:
        """This band group's bands, on the planewave group's coefficients. May be psi itself."""
        if self._comm.size == 1:
            return psi_nG
        parts = self._for_each_group(psi_nG)
        whole_nG = np.empty((len(parts[self._comm.rank]), self.sphere.size), psi_nG.dtype)
        places = self._for_each_rank(whole_nG)
        arrived = [p if self._is_direct(r) else np.empty_like(p) for r, p in enumerate(places)]
        self._comm.swap(parts, arrived, self._by_rows)
        for place, part in zip(places, arrived, strict=True):
            if part is not place:
                place[:] = part
        return whole_nG

    def by_planewaves(self, psi_nG: np.ndarray, out_nG: np.ndarray) -> None:
        """Write what `by_bands(out)` gave, and was changed since, back to `out`."""
        places = enumerate(self._for_each_rank(psi_nG))
        parts = [p if self._is_direct(r) else np.ascontiguousarray(p) for r, p in places]
        self._comm.swap(parts, self._for_each_group(out_nG), self._by_rows)

    def random(self, bands: int, first: int = 0) -> np.ndarray:
        """Random coefficients that do not depend on the layout."""
        seeds = ([self.number, n] for n in range(first, first + bands))
        rows = (
            np.random.default_rng(s).random(2 * self.spinors * self.sphere.total) - 0.5
            for s in seeds
        )
        return np.array([row.view(complex)[self.order] for row in rows]).reshape(bands, self.width)

    def _is_direct(self, rank: int) -> bool:
        """Whether that rank's columns need no packing."""
        return self._by_rows or rank == self._comm.rank

    def _for_each_rank(self, whole_nG: np.ndarray) -> list[np.ndarray]:
        return [whole_nG[:, first:end] for first, end in pairwise(self._edges)]

    def _for_each_group(self, psi_nG: np.ndarray) -> list[np.ndarray]:
        edges = shares(len(psi_nG) // self.spinors, self._comm.size)  # a spinor stays in one piece
        return [psi_nG[first:end] for first, end in pairwise(self.spinors * edges)]


class SideBySide:
    """The planewaves of all of this rank's blocks in one row, which is quick for many k-points."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.edges = np.cumsum([0] + [block.size for block in blocks], dtype=np.int64)
        edges = self.edges.tolist()
        self.parts = [slice(*pair) for pair in pairwise(edges)]
        self.first_down = edges[sum(block.spin == 0 for block in blocks)]
        self.vectors = (
            blocks[0].vectors if len(blocks) == 1 else np.hstack([b.vectors for b in blocks])
        )

    def shifted(self, a: np.ndarray) -> np.ndarray:
        """k + G + A, with a row of `a` for each spin."""
        q = self.vectors + a[0, :, None]
        if self.first_down < self.edges[-1]:
            q[:, self.first_down :] += (a[1] - a[0])[:, None]
        return q


class OrbitalSpace:
    """All orbitals as one flat array: this rank's blocks, one after another.

    With a `symmetry`, each block also stands for its images at other k-points.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        spins: int,
        cell: np.ndarray,
        cutoff: float,
        layout: Layout,
        symmetry: Symmetry | None = None,
    ) -> None:
        self._hold(
            channels, spins, layout, symmetry, lambda n: Block(n, channels[n], cell, cutoff, layout)
        )
        lengths = [block.spinors * block.sphere.total for block in self.blocks]
        self.planewave_counts = tuple(self.by_channel(lengths))

    def _hold(
        self,
        channels: Sequence[Channel],
        spins: int,
        layout: Layout,
        symmetry: Symmetry | None,
        block: Callable[[int], Block],
    ) -> None:
        self.layout = layout
        self.symmetry = symmetry
        self.spins = spins
        self.bands = tuple(channel.bands for channel in channels)
        self.spinors = channels[0].spinors
        self.in_an_orbital = 2 / (spins * self.spinors)  # electrons, when it is full
        edges = shares(len(channels), layout.kpoint_groups)
        self.blocks = list(map(block, range(*edges[layout.kpoint_group : layout.kpoint_group + 2])))
        self._starts = np.cumsum([0] + [block.bands * block.width for block in self.blocks])
        self._parts = [slice(*ends) for ends in pairwise(self._starts.tolist())]

    def strained(self, cell: np.ndarray) -> "OrbitalSpace":
        """The same planewaves in another cell."""
        other = copy(self)
        other.blocks = [block.strained(cell) for block in self.blocks]
        vars(other).pop("side_by_side", None)
        return other

    @cached_property
    def side_by_side(self) -> "SideBySide":
        return SideBySide(self.blocks)

    def zeros(self, dtype: DTypeLike = complex) -> np.ndarray:
        return np.zeros(self._starts[-1], dtype)

    def split(self, psi: np.ndarray) -> list[np.ndarray]:
        """A view `psi_nG` of each of this rank's blocks, with a band's components side by side."""
        pairs = zip(self.blocks, self._parts, strict=True)
        return [psi[part].reshape(b.bands, b.width) for b, part in pairs]

    def split_spinors(self, psi: np.ndarray) -> list[np.ndarray]:
        """The same as `psi_nsG`."""
        pairs = zip(self.blocks, self._parts, strict=True)
        return [psi[part].reshape(b.bands, b.spinors, b.size) for b, part in pairs]

    def rows(self, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each block, a row for each component of each band."""
        return [block.rows(bands) for block, bands in zip(self.blocks, blocks, strict=True)]

    def by_channel(self, values: Sequence[T]) -> list[T]:
        """Given a value for each of this rank's blocks, those of all channels."""
        mine = {block.number: value for block, value in zip(self.blocks, values, strict=True)}
        known = {
            n: value for part in self.layout.world.gather_all(mine) for n, value in part.items()
        }
        return [known[number] for number in range(len(self.bands))]

    @timed("overlaps and rotations")
    def overlap(self, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
        blocks = self.split(a)
        return overlaps(self.layout.pool, blocks, blocks if b is a else self.split(b))

    @timed("overlaps and rotations")
    def rotate(self, a: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
        result = np.zeros_like(a)
        add_to_each(self.split(a), matrices, self.split(result))
        return result

    @timed("overlaps and rotations")
    def subtract_rotated(
        self, a: np.ndarray, b: np.ndarray, matrices: Sequence[np.ndarray]
    ) -> None:
        """A -= B M, with no third array."""
        opposite = -matrices if isinstance(matrices, np.ndarray) else [-m for m in matrices]
        add_to_each(self.split(b), opposite, self.split(a))

    def weighted_dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """This rank's share of Re <a|b>, with each block counted as it is in the energy."""
        parts = zip(self.blocks, self.split(a), self.split(b), strict=True)
        return sum(block.weight * real_dot(a_nG, b_nG) for block, a_nG, b_nG in parts)

    def electrons_above(self, kinetic_energy: float, psi: np.ndarray) -> float:
        """This rank's share of those in the planewaves that have more."""
        electrons = 0.0
        for block, psi_nsG in zip(self.blocks, self.split_spinors(psi), strict=True):
            outer = psi_nsG.compress((block.vectors**2).sum(axis=0) / 2 > kinetic_energy, axis=2)
            electrons += block.weight * np.vdot(outer, outer).real
        return electrons

    def gather(self, psi: np.ndarray, pieces: Sequence[Piece]) -> list[np.ndarray]:
        """Give each rank the bands of its piece whole, in the sphere's order."""
        places, parts = self._route(psi, pieces)
        arrived = self.layout.world.deal([np.concatenate([psi[:0], *each]) for each in parts])
        piece = pieces[self.layout.world.rank]
        shapes = [(len(bands), self.planewave_counts[number]) for number, bands in piece]
        ends = np.cumsum([0, *map(prod, shapes)])
        whole = np.empty(ends[-1], psi.dtype)
        for place, values in zip(places, arrived, strict=True):
            whole[place] = values
        return list(map(np.reshape, np.split(whole, ends[1:-1]), shapes))

    def scatter(self, psi: np.ndarray, pieces: Sequence[Piece], rows: Sequence[np.ndarray]) -> None:
        """The inverse of `gather`: write each rank's rows into psi."""
        places, parts = self._route(psi, pieces)
        whole = np.concatenate([psi[:0], *map(np.ravel, rows)], dtype=psi.dtype)
        arrived = self.layout.world.deal([whole[place] for place in places])
        for each, values in zip(parts, arrived, strict=True):
            ends = np.cumsum([len(part) for part in each], dtype=int)
            for part, own in zip(each, np.split(values, ends), strict=False):
                part[:] = own

    def _route(
        self, psi: np.ndarray, pieces: Sequence[Piece]
    ) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        """For each rank: the places that it holds of our piece, and our parts of its piece."""
        places = []
        parts: list[list[np.ndarray]] = []
        for piece in pieces:
            ours = [np.empty(0, int)]
            parts.append([])
            first = 0
            for number, bands in piece:
                length = self.planewave_counts[number]
                if 0 <= (index := number - self.blocks[0].number) < len(self.blocks):
                    block = self.blocks[index]
                    starts = first + length * np.arange(len(bands))
                    ours.append(np.add.outer(starts, block.order).ravel())
                    own = psi[self._starts[index] :]
                    parts[-1].append(own[bands.start * block.width : bands.stop * block.width])
                first += length * len(bands)
            places.append(np.concatenate(ours))
        return self.layout.world.deal(places), parts
