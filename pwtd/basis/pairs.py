"""Products of two orbitals, and the potentials that they make.

Bands pass by all ranks, a few at a time. Each rank keeps some of them on the grid, and pairs those
with the rest as they pass. So it needs no transposes, and holds only its share of the orbitals.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import groupby
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np

from pwtd import native
from pwtd.basis.fft.interface import FROM_GRID, TO_GRID, Pair, Transform
from pwtd.basis.grid import Grid
from pwtd.basis.unfolding import Unfolded

_HELD_BYTES = 2**29  # on a rank; more bands than that take several rounds
_KERNEL_BYTES = 2**25  # of those that are remembered, one for each difference of two k-points


def held_bands(shape: Sequence[int], itemsize: int) -> int:
    """The most that a rank keeps at once. Each takes two complex grids."""
    return max(4, _HELD_BYTES // (2 * prod(shape) * itemsize))


@dataclass(eq=False)
class _Band:
    block: int  # on the whole grid of k-points
    filling: float
    psi_r: np.ndarray  # its real and imaginary part
    sum_r: np.ndarray | None  # likewise; an image under symmetry needs none


class Pairs:
    """W_i = sum over j of filling_j psi_j (kernel convolved with psi_j* psi_i), within each spin.

    The `grid` is this rank's alone, and `kernel(q)` is at G + q on its sphere. Where both W_i and
    W_j are wanted, one potential serves for both, since the other is its conjugate.
    """

    def __init__(self, bands: Unfolded, grid: Grid, kernel: Callable[[Any], np.ndarray]) -> None:
        self._bands, self._grid, self._products = bands, grid, grid.wide_transform(grid.sphere, 1)
        self._space, self._points = bands.space, bands.kpoints.whole
        self._world, self._shape = self._space.layout.world, (2, *grid.zeros().shape)
        self._image, self._transform = cache(bands.image), cache(self._new_transform)
        remembered = lru_cache(max(1, _KERNEL_BYTES // grid.zeros().nbytes))
        at_q = remembered(lambda *q: self._products.kernel(kernel(np.array(q))))
        self._kernel = remembered(lambda a, b: at_q(*(self._points[a] - self._points[b]).round(9)))
        self._index = {block.number: n for n, block in enumerate(self._space.blocks)}

    def sums(self, psi: Sequence[np.ndarray], fillings: Sequence[np.ndarray]) -> list[np.ndarray]:
        """W for this rank's blocks `psi`. There is a filling for each band of every channel."""
        out, spins = [np.zeros_like(psi_nG) for psi_nG in psi], len(self._bands.bands)
        for first in range(0, spins, len(self._points)):
            blocks = range(first, first + len(self._points))
            self._one_spin(blocks, psi, fillings, out)
        return out

    def _one_spin(self, blocks: range, psi: Any, fillings: Any, out: Any) -> None:
        sources, ranks, rank = self._bands.sources, self._world.size, self._world.rank
        kept = [(b, n) for b in blocks if b in self._bands.kept for n in _all(fillings[sources[b]])]
        images = [b for b in blocks if b not in self._bands.kept]
        imaged = [(b, int(n)) for b in images for n in np.flatnonzero(fillings[sources[b]])]
        # A band is paired with all later ones. Dealing to and fro gives the ranks equal work.
        turns = np.arange(len(kept)) % (2 * ranks)
        mine = {
            band
            for band, turn in zip(kept, turns, strict=True)
            if rank in (turn, 2 * ranks - 1 - turn)
        }
        most = ranks * held_bands(self._grid.shape, self._grid.complex.itemsize)
        for start in range(0, len(kept), most):
            window = kept[start : start + most]
            wanted, held = mine.intersection(window), dict[tuple[int, int], _Band]()
            for block, bands in self._runs(kept[start:] + imaged):
                rows = self._whole(psi, block, bands)
                for n, row_G in zip(bands, rows, strict=True):
                    band = self._on_grid(block, row_G, float(fillings[sources[block]][n]))
                    if (block, n) in wanted:
                        held[block, n] = band
                    for other in held.values():
                        self._pair(other, band)
                    self._from_grid(None if (block, n) in wanted else band, row_G)
                if block in self._bands.kept and (ranks > 1 or (block, bands[-1]) not in wanted):
                    self._add(out, block, bands, rows)
            for block, bands in self._runs(window):
                rows = np.empty((len(bands), self._bands.length(block)), self._grid.complex)
                for n, row_G in zip(bands, rows, strict=True):
                    self._from_grid(held.pop((block, n), None), row_G)
                self._add(out, block, bands, rows)

    def _pair(self, i: _Band, j: _Band) -> None:
        to_j = None if j is i else j.sum_r
        if not (j.filling or (i.filling and to_j is not None)):
            return
        kernel = self._kernel(i.block % len(self._points), j.block % len(self._points))
        self._products.add_pair(kernel, Pair(j.filling, j.psi_r, i.sum_r, i.filling, i.psi_r, to_j))

    def _runs(self, bands: list[tuple[int, int]]) -> Iterator[tuple[int, list[int]]]:
        """The bands that travel together."""
        most = min(2 * self._world.size, 8) if self._world.size > 1 else 8
        for block, run in groupby(bands, itemgetter(0)):
            numbers = [n for _, n in run]
            for first in range(0, len(numbers), most):
                yield block, numbers[first : first + most]

    def _whole(self, psi: Any, block: int, bands: list[int]) -> np.ndarray:
        """These bands, on every rank."""
        source = self._bands.sources[block]
        rows = np.zeros((len(bands), self._space.planewave_counts[source]), self._grid.complex)
        if (index := self._index.get(source)) is not None:
            rows[:, self._space.blocks[index].order] = psi[index][bands]
        rows = self._world.sum(rows)
        if block in self._bands.kept:
            return rows
        return np.ascontiguousarray(self._image(block)(rows), self._grid.complex)

    def _add(self, out: Any, block: int, bands: list[int], rows: np.ndarray) -> None:
        rows = self._world.sum(rows)
        if (index := self._index.get(self._bands.sources[block])) is not None:
            out[index][bands] += rows.take(self._space.blocks[index].order, axis=1)

    def _on_grid(self, block: int, psi_G: np.ndarray, filling: float) -> _Band:
        psi_r, sum_r = native.aligned_empty((2, *self._shape), self._grid.real)
        if is_kept := block in self._bands.kept:
            sum_r[:] = 0
        band = _Band(block, filling, psi_r, sum_r if is_kept else None)
        self._transform(block % len(self._points)).run(TO_GRID, psi_G[None], *band.psi_r)
        return band

    def _from_grid(self, band: _Band | None, sum_G: np.ndarray) -> None:
        if band is None or band.sum_r is None:
            sum_G[:] = 0
        else:
            self._transform(band.block % len(self._points)).run(FROM_GRID, sum_G[None], *band.sum_r)

    def _new_transform(self, point: int) -> Transform:
        return self._grid.wide_transform(self._bands.sphere(point), 1)


def _all(values: np.ndarray) -> range:
    return range(len(values))
