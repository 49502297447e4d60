"""The grid of k-points, and the few of them from which symmetry gives the rest."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pwtd.atoms.symmetry import Symmetry

_SAME = 1e-6  # of a step


class KPoints:
    """`whole` has the grid's points, in fractions of the reciprocal vectors.

    There is a copy of the grid for each of the `shifts`, one after another. Point i lies at
    (grid_steps[i] + shifts[shift_numbers[i]]) / counts, or at an image of that.

    Those numbered in `kept` are computed, with `weights` that add up to 1. Point i is the image of
    point kept[source[i]] under k -> sign[i] k W, with the operation numbered operation[i].
    `symmetry` has the operations that map the grid onto itself, or is None if they spare nothing.
    """

    def __init__(
        self, counts: ArrayLike | None, shifts: ArrayLike, symmetry: Symmetry | None
    ) -> None:
        self.counts = np.array((1, 1, 1) if counts is None else counts)
        self.shifts = np.reshape(shifts, (-1, 3))
        indices = np.indices((len(self.shifts), *self.counts)).reshape(4, -1)
        self.shift_numbers = indices[0]
        self.grid_steps = indices[1:].T
        steps = self.grid_steps + self.shifts[self.shift_numbers]
        self.whole = (steps / self.counts + 0.5) % 1 - 0.5
        images = np.arange(len(steps))[None]
        signs = np.ones(1, int)
        if symmetry:
            symmetry = self.keeps(symmetry)
            signs = np.array([1, -1] if symmetry.time_reversal else [1])
            turns = [sign * rotation for sign in signs for rotation in symmetry.rotations]
            images = np.array([self.numbers(self.whole @ turn) for turn in turns])
        first = images.min(axis=0)  # of each point's images
        self.kept, self.source, sizes = np.unique(first, return_inverse=True, return_counts=True)
        self.weights = sizes / len(steps)
        way = (images[:, first] == np.arange(len(steps))).argmax(axis=0)
        reversal, self.operation = np.divmod(way, len(images) // len(signs))
        self.sign = signs[reversal]
        self.symmetry = symmetry if len(self.kept) < len(steps) else None

    def keeps(self, symmetry: Symmetry) -> Symmetry:
        """The part of a symmetry that maps the grid onto itself."""
        misfits = [self._misfits(self.whole @ w).min(axis=0).max() for w in symmetry.rotations]
        reverses = symmetry.time_reversal and bool(self.holds(-self.whole).all())
        return replace(symmetry.within(np.array(misfits), _SAME), time_reversal=reverses)

    def holds(self, kpoints: np.ndarray) -> np.ndarray:
        """For each, whether it is a point of the grid or an image of one."""
        return self._misfits(kpoints).min(axis=0) < _SAME

    @property
    def opposite(self) -> np.ndarray:
        """For each kept point, the kept one that stands for -k, or itself if there is none."""
        reversed_points = -self.whole[self.kept]
        partners = self.source[self.numbers(reversed_points)]
        return np.where(self.holds(reversed_points), partners, np.arange(len(self.kept)))

    def numbers(self, kpoints: np.ndarray) -> np.ndarray:
        copy = self._misfits(kpoints).argmin(axis=0)
        steps = np.rint(kpoints * self.counts - self.shifts[copy]).astype(int)
        return np.ravel_multi_index((copy, *steps.T), (len(self.shifts), *self.counts), "wrap")

    def interpolated(self, values: np.ndarray, kpoints: np.ndarray) -> np.ndarray:
        """From a value at each point of the grid. The copy with the nearest point counts most."""
        from scipy.ndimage import map_coordinates

        linear = [
            map_coordinates(copy, (kpoints * self.counts - shift).T, order=1, mode="grid-wrap")
            for copy, shift in zip(values.reshape(-1, *self.counts), self.shifts, strict=True)
        ]
        return np.average(linear, axis=0, weights=(self._misfits(kpoints) + _SAME) ** -2)

    def _misfits(self, kpoints: np.ndarray) -> np.ndarray:
        """By copy of the grid: how far each is from a point of it, in steps."""
        return np.array([_off_lattice(kpoints * self.counts - shift) for shift in self.shifts])


def are_distinct(shifts: np.ndarray) -> bool:
    return bool((_off_lattice(shifts[:, None] - shifts) < 10 * _SAME).sum() == len(shifts))


def are_evenly_spread(shifts: np.ndarray) -> bool:
    """Whether the copies make one lattice, so that every point sees the others alike."""
    sums = shifts[:, None, None] + shifts[:, None] - shifts[0]
    return bool((_off_lattice(sums - shifts).min(axis=2) < _SAME).all())


def _off_lattice(steps: np.ndarray) -> np.ndarray:
    off = steps - np.rint(steps)
    return np.sqrt(np.einsum("...i,...i", off, off))
