"""The planewaves within a cutoff, as sticks along the third axis, dealt out to ranks."""

from copy import copy
from functools import cached_property

import numpy as np

from pwtd.parallel.comm import Comm


def fft_shape(cell: np.ndarray, density_cutoff: float) -> tuple[int, int, int]:
    """The smallest grid that holds the density's sphere and has no prime factor above 5."""
    reach = np.sqrt(2 * density_cutoff) * np.linalg.norm(cell, axis=1) / (2 * np.pi)
    a, b, c = (next_smooth(max(2 * int(r) + 1, 4)) for r in reach)
    return a, b, c


def next_smooth(n: int) -> int:
    """The shortest line of at least n points that the FFTs take."""
    # 5 itself would be a single pass, which the line FFT does not take.
    return n if n != 5 and 30 ** n.bit_length() % n == 0 else next_smooth(n + 1)


def chords(
    feet: np.ndarray, step: np.ndarray, radius: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """For each foot, the lowest whole n with |foot + n step| <= radius, and how many there are."""
    middle = -feet @ step / (step @ step)
    square = middle**2 + (radius**2 - (feet**2).sum(axis=1)) / (step @ step)
    half = np.sqrt(np.maximum(square, 0))
    lowest = np.ceil(middle - half).astype(int)
    return lowest, (np.floor(middle + half).astype(int) - lowest + 1) * (square >= 0)


def count_from(firsts: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
    """first, first + 1 and so on for each length, one run after another."""
    return np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)


class Sphere:
    """All G = (h, k, l) . reciprocal with |kpoint + G|^2 / 2 <= cutoff.

    Their order is by h, then k, then l, each rising: checkpoints rely on it. Stick number s of
    that order belongs to rank s % comm.size.
    """

    def __init__(self, cell: np.ndarray, cutoff: float, kpoint: np.ndarray, comm: Comm) -> None:
        self.reciprocal = b = 2 * np.pi * np.linalg.inv(cell).T
        self.kpoint = kpoint
        self.comm = comm
        self.heights = 2 * np.pi / np.linalg.norm(b, axis=1)  # between the cell's opposite faces
        radius = np.sqrt(2 * cutoff) * (1 + 1e-12)
        reach = (radius + np.linalg.norm(kpoint)) * np.linalg.norm(cell, axis=1) / (2 * np.pi)
        h, k = np.meshgrid(*(np.arange(-int(r), int(r) + 1) for r in reach[:2]), indexing="ij")
        hk = np.stack([h.ravel(), k.ravel()], axis=1)
        lowest, lengths = chords(hk @ b[:2] + kpoint, b[2], radius)
        crossing = lengths > 0
        self.all_sticks = hk[crossing]
        self._lowest = lowest[crossing]
        self._lengths = lengths[crossing]
        self.total = int(self._lengths.sum())
        self._mine = slice(comm.rank, None, comm.size)
        self.sticks = self.all_sticks[self._mine]
        self.lengths = self._lengths[self._mine]
        self.lowest = self._lowest[self._mine]
        self.size = int(self.lengths.sum())
        ends = self._lowest.min(initial=0), (self._lowest + self._lengths).max(initial=1)
        self.levels = np.arange(*ends)  # every l of any stick

    def strained(self, cell: np.ndarray) -> "Sphere":
        """The same h, k and l in another cell, with the k-point at the same fractions."""
        other = copy(self)
        other.reciprocal = 2 * np.pi * np.linalg.inv(cell).T
        other.kpoint = self.kpoint @ np.linalg.solve(self.reciprocal, other.reciprocal)
        other.heights = 2 * np.pi / np.linalg.norm(other.reciprocal, axis=1)
        return other

    @cached_property
    def stick(self) -> np.ndarray:
        """Each of this rank's planewaves' index into `sticks`."""
        return np.repeat(np.arange(len(self.sticks), dtype=np.int32), self.lengths)

    @cached_property
    def l(self) -> np.ndarray:  # noqa: E743
        return count_from(self.lowest, self.lengths).astype(np.int32)

    def miller(self) -> np.ndarray:
        """h, k and l, of shape (3, size)."""
        return np.vstack([self.sticks[self.stick].T, self.l])

    def order(self) -> np.ndarray:
        """The places of this rank's planewaves among all."""
        return count_from((np.cumsum(self._lengths) - self._lengths)[self._mine], self.lengths)

    def vectors(self) -> np.ndarray:
        """kpoint + G, of shape (3, size)."""
        foot = self.sticks @ self.reciprocal[:2] + self.kpoint
        return np.repeat(foot.T, self.lengths, axis=1) + np.outer(self.reciprocal[2], self.l)

    def structure_factor(self, positions: np.ndarray, weights: np.ndarray | int = 1) -> np.ndarray:
        """The sum over atoms of weight exp(-i G . position)."""
        across, along, levels = self._phases(positions)
        return (across @ (weights * along).T)[self.stick, self.l - levels[0]]

    def gradients(self, values_G: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """For each atom, the gradient of Re sum_G values exp(-i G . position) on this rank."""
        across, along, levels = self._phases(positions)
        table = self._by_sticks(values_G)
        by_hk = (across * (table @ along)).imag.T @ self.sticks
        by_l = (across * (table @ (levels[:, None] * along))).imag.sum(axis=0)
        return np.column_stack([by_hk, by_l]) @ self.reciprocal

    def values_at(self, f_G: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """This rank's share of a real function at these points."""
        across, along, _ = self._phases(positions)
        return (across * (self._by_sticks(f_G.conj()) @ along)).real.sum(axis=0)

    def _by_sticks(self, values_G: np.ndarray) -> np.ndarray:
        table = np.zeros((len(self.sticks), len(self.levels)), complex)
        table[self.stick, self.l - self.levels[0]] = values_G
        return table

    def _phases(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """exp(-i G . position) as a factor for each stick times one for each l."""
        (hs, h), (ks, k) = (np.unique(column, return_inverse=True) for column in self.sticks.T)
        axes = zip((hs, ks, self.levels), self.reciprocal @ positions.T, strict=True)
        by_h, by_k, along = (np.exp(-1j * np.outer(indices, angles)) for indices, angles in axes)
        return by_h[h] * by_k[k], along, self.levels
