"""The grid of k-points, and the few of them from which symmetry gives the rest."""

from itertools import product
from typing import Any

import numpy as np

from pwtd.basis.symmetry import Symmetry


class KPoints:
    """`whole` has the grid's points, in fractions of the reciprocal vectors.

    Those numbered in `kept` are computed, with `weights` that add up to 1. Point i is the image of
    point kept[source[i]] under k -> sign[i] k W, with the operation numbered operation[i].
    `symmetry` has the operations that map the grid onto itself, or is None if they spare nothing.
    """

    def __init__(self, counts: Any, shift: Any, symmetry: Symmetry | None) -> None:
        self.counts, self._shift = np.array(counts), np.array(shift)
        steps = np.array(list(product(*map(range, counts))))
        self.whole = ((steps + self._shift) / self.counts + 0.5) % 1 - 0.5
        images, signs = np.arange(len(steps))[None], np.ones(1, int)
        if symmetry:
            symmetry = symmetry.subgroup(
                np.array([self.holds(self.whole @ w).all() for w in symmetry.rotations])
            )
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

    def steps(self, kpoints: np.ndarray) -> np.ndarray:
        """Where these lie, in steps of the grid from its first point."""
        return kpoints * self.counts - self._shift

    def holds(self, kpoints: np.ndarray) -> np.ndarray:
        """For each, whether it is a point of the grid or an image of one."""
        steps = self.steps(kpoints)
        return (abs(steps - np.rint(steps)) < 1e-6).all(axis=1)

    def numbers(self, kpoints: np.ndarray) -> np.ndarray:
        steps = np.rint(self.steps(kpoints)).astype(int)
        return np.ravel_multi_index(tuple(steps.T), tuple(self.counts), mode="wrap")
