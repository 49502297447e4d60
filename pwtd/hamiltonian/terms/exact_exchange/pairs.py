"""Products of two orbitals, and the potentials that they make.

Bands pass by all ranks, a few at a time. Each rank keeps some of them on the grid, and pairs those
with the rest as they pass. So it needs no transposes, and holds only its share of the orbitals.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import groupby, product
from math import prod
from operator import itemgetter

import numpy as np

from pwtd import kernels
from pwtd.basis.fft.interface import FROM_GRID, TO_GRID, Pair
from pwtd.basis.grid import Grid, Rows
from pwtd.basis.unfolding import Unfolded

PASSING = 4  # bands that travel together
_HELD_BYTES = 2**29  # on a rank; more bands than that take several rounds
_KERNEL_BYTES = 2**25  # of those that are remembered, one for each difference of two k-points

Key = tuple[int, int]  # a block on the whole grid of k-points, and a band's number in it


def most_held(shape: Sequence[int], itemsize: int) -> int:
    """The most that a rank keeps at once. Each takes two complex grids."""
    return max(4, _HELD_BYTES // (2 * prod(shape) * itemsize))


@dataclass(eq=False)
class _Band:
    block: int  # on the whole grid of k-points
    filling: float
    psi_r: np.ndarray  # its real and imaginary part
    sum_r: np.ndarray | None  # likewise; an image under symmetry needs none
    is_started: bool = False  # until then, the sum holds whatever was in its memory

    def start(self) -> bool:
        """Whether this is the first pair to add to the sum."""
        is_first = not self.is_started
        self.is_started = True
        return is_first


class Pairs:
    """W_i = sum over j of filling_j psi_j (kernel convolved with psi_j* psi_i), within each spin.

    The `grid` is this rank's alone, and `kernel(q)` is at G + q on its sphere. Where both W_i and
    W_j are wanted, one potential serves for both, since the other is its conjugate.
    """

    def __init__(
        self, bands: Unfolded, grid: Grid, kernel: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        products = grid.wide_transform(grid.sphere, 1)
        points = bands.kpoints.whole
        self._bands = bands
        self._grid = grid
        self._products = products
        self._points = points
        self._space = bands.space
        self._world = self._space.layout.world
        self._shape = (2, *grid.zeros().shape)
        self._image = cache(bands.image)
        self._transform = cache(lambda point: grid.wide_transform(bands.sphere(point), 1))
        remembered = lru_cache(max(1, _KERNEL_BYTES // grid.zeros().nbytes))
        at_q = remembered(lambda *q: products.kernel(kernel(np.array(q))))
        self._kernel = remembered(lambda a, b: at_q(*(points[a] - points[b]).round(9)))
        self._index = {block.number: n for n, block in enumerate(self._space.blocks)}

    def sums(self, psi: Rows, fillings: Rows) -> list[np.ndarray]:
        """W for this rank's blocks `psi`. There is a filling for each band of every channel."""
        out = [np.zeros_like(psi_nG) for psi_nG in psi]
        sources = self._bands.sources
        most = self._world.size * most_held(self._grid.shape, self._grid.complex.itemsize)
        for first in range(0, len(sources), len(self._points)):  # of a spin's blocks
            blocks = range(first, first + len(self._points))
            bands = {(b, n): float(f) for b in blocks for n, f in enumerate(fillings[sources[b]])}
            kept = [key for key in bands if key[0] in self._bands.kept]
            images = [key for key, f in bands.items() if f and key[0] not in self._bands.kept]
            for start in range(0, len(kept), most):
                self._round(kept[start : start + most], kept[start:] + images, bands, psi, out)
        return out

    def _round(
        self, window: list[Key], stream: list[Key], fillings: dict, psi: Rows, out: Rows
    ) -> None:
        """Pair each band of the window with itself and with those after it in the stream."""
        ranks = self._world.size
        rank = self._world.rank
        held = dict[Key, _Band]()
        # Dealing to and fro gives the ranks equal work.
        mine = {*window[rank :: 2 * ranks], *window[2 * ranks - 1 - rank :: 2 * ranks]}
        for block, numbers in _runs(stream):
            rows = self._whole(psi, block, numbers)
            passing = {
                (block, n): self._on_grid(block, row_G, fillings[block, n])
                for n, row_G in zip(numbers, rows, strict=True)
            }
            held |= {key: band for key, band in passing.items() if key in mine}
            pairs = (
                self._pair(i, j)
                for (a, i), (b, j) in product(held.items(), passing.items())
                if a <= b or j.sum_r is None
            )
            self._products.add_pairs([pair for pair in pairs if pair])
            if block in self._bands.kept:
                self._add(out, block, numbers, {k: j for k, j in passing.items() if k not in mine})
            del passing
        for block, numbers in _runs(window):
            self._add(out, block, numbers, held)

    def _pair(self, i: _Band, j: _Band) -> Pair | None:
        to_j = None if j is i else j.sum_r
        if not (j.filling or (i.filling and to_j is not None)):
            return None
        kernel = self._kernel(i.block % len(self._points), j.block % len(self._points))
        starts = i.start(), to_j is not None and j.start()
        return Pair(kernel, j.filling, j.psi_r, i.sum_r, i.filling, i.psi_r, to_j, *starts)

    def _whole(self, psi: Rows, block: int, bands: list[int]) -> np.ndarray:
        """These bands, on every rank."""
        source = self._bands.sources[block]
        rows = np.zeros((len(bands), self._space.planewave_counts[source]), self._grid.complex)
        if (index := self._index.get(source)) is not None:
            rows[:, self._space.blocks[index].order] = psi[index][bands]
        rows = self._world.sum(rows)
        if block in self._bands.kept:
            return rows
        return np.ascontiguousarray(self._image(block)(rows), self._grid.complex)

    def _add(self, out: Rows, block: int, numbers: list[int], bands: dict[Key, _Band]) -> None:
        """Add to W what all ranks have summed for those of these bands that they hold."""
        rows = np.zeros((len(numbers), self._bands.length(block)), self._grid.complex)
        for n, row_G in zip(numbers, rows, strict=True):
            if (band := bands.get((block, n))) and band.is_started and band.sum_r is not None:
                self._transform(block % len(self._points)).run(FROM_GRID, row_G[None], *band.sum_r)
        rows = self._world.sum(rows)
        if (index := self._index.get(self._bands.sources[block])) is not None:
            out[index][numbers] += rows.take(self._space.blocks[index].order, axis=1)

    def _on_grid(self, block: int, psi_G: np.ndarray, filling: float) -> _Band:
        psi_r, sum_r = kernels.aligned_empty((2, *self._shape), self._grid.real)
        band = _Band(block, filling, psi_r, sum_r if block in self._bands.kept else None)
        self._transform(block % len(self._points)).run(TO_GRID, psi_G[None], *band.psi_r)
        return band


def _runs(bands: list[Key]) -> Iterator[tuple[int, list[int]]]:
    for block, run in groupby(bands, itemgetter(0)):
        numbers = [n for _, n in run]
        for first in range(0, len(numbers), PASSING):
            yield block, numbers[first : first + PASSING]
