"""Orbitals in real space together with their momenta q = k + G + A, as meta-GGAs need them."""

from collections.abc import Iterator, Sequence

import numpy as np

from pwtd.basis.fft.interface import ADD_DENSITY, MULTIPLY
from pwtd.basis.grid import Grid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.stars import Stars
from pwtd.kernels import aligned_zeros


class MotionGrid:
    """Bands come `by_bands`, and `a` has a vector potential for each spin."""

    def __init__(self, space: OrbitalSpace, grid: Grid, stars: Stars | None) -> None:
        self._space, self._grid, self._stars = space, grid, stars
        bands = -(-max(space.bands) // space.layout.band_groups)
        self._transforms = [grid.wide_transform(b.sphere, 4 * bands, 4) for b in space.blocks]
        # Each number twice, for the real and the imaginary part.
        rows = (np.vstack([np.ones(b.sphere.size), b.sphere.vectors()]) for b in space.blocks)
        self._factors = [np.repeat(q, 2, axis=1).astype(grid.real) for q in rows]
        symmetry = space.symmetry
        self._can_flow = not (symmetry and symmetry.time_reversal)
        self._vector_stars = None
        if symmetry and self._can_flow:
            self._vector_stars = Stars(grid, symmetry, symmetry.cartesian)

    def fields(self) -> np.ndarray:
        """Five functions on the planewave group's part of the grid."""
        return aligned_zeros((5, *self._grid.wide_shape), self._grid.real)

    def densities(
        self, by_bands: Sequence[np.ndarray], a: np.ndarray
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray] | None, np.ndarray]]:
        """For each spin: n, the three j = Re(psi* q psi) unless they vanish, and tau."""
        grid, sums = self._grid, [self.fields() for _ in range(self._space.spins)]
        for index, (block, psi_nG) in enumerate(zip(self._space.blocks, by_bands, strict=True)):
            for _, fours in self._fours(index, psi_nG, self._momenta(index, a)):
                weight = block.weight / grid.volume
                self._transforms[index].in_groups(ADD_DENSITY, fours, sums[block.spin], weight)
        for wide in sums:
            n_r, *j_r, tau_r = map(grid.reduce, wide)
            if stars := self._stars:
                n_r, tau_r = (
                    grid.to_grid(stars.symmetric(grid.from_grid(f))) for f in (n_r, tau_r)
                )
            if stars := self._vector_stars:
                j_G = stars.symmetric(np.concatenate(list(map(grid.from_grid, j_r))))
                j_r = list(map(grid.to_grid, np.split(j_G, 3)))
            yield n_r, j_r if self._can_flow else None, tau_r

    def multiply(self, index: int, psi_nG: np.ndarray, a: np.ndarray, fields: np.ndarray) -> None:
        """psi becomes (v + w . q + q . w + q . m q) psi, for the fields v, w and m."""
        q = self._momenta(index, a)
        for part, fours in self._fours(index, psi_nG, q):
            self._transforms[index].in_groups(MULTIPLY, fours, fields)
            np.einsum("naG,aG->nG", fours.view(q.dtype).reshape(len(part), *q.shape), q, out=part)

    def _momenta(self, index: int, a: np.ndarray) -> np.ndarray:
        shift = np.append(0, a[self._space.blocks[index].spin])
        return self._factors[index] + shift[:, None].astype(self._grid.real)

    def _fours(
        self, index: int, psi_nG: np.ndarray, q: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few bands as real numbers, and the rows psi and q psi of each."""
        bands = self._transforms[index].room.small_batch // 4
        for first in range(0, len(psi_nG), bands):
            part = psi_nG[first : first + bands].view(q.dtype)
            yield part, (part[:, None] * q).reshape(4 * len(part), q.shape[1]).view(psi_nG.dtype)
