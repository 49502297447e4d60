"""The rotations and reflections that map a molecule, or a crystal, onto itself."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import KDTree

from pwtd.atoms.symmetry import Symmetry, symmetric_part
from pwtd.units import ANGSTROM

_TOLERANCE = 0.004 * ANGSTROM  # between an atom's image and its partner


class PointGroup(NamedTuple):
    """`turns` act on row vectors, and `images` has the atom on which each atom lands under each."""

    turns: np.ndarray
    images: np.ndarray

    @classmethod
    def of_crystal(cls, symmetry: Symmetry) -> "PointGroup":
        images = [copy[image] for copy in symmetry.copies for image in symmetry.images]
        return cls(np.tile(symmetry.cartesian, (len(symmetry.copies), 1, 1)), np.array(images))

    @classmethod
    def of_molecule(cls, positions: np.ndarray, kinds: np.ndarray) -> "PointGroup":
        """An atom's or a linear molecule's is cut down to what a cube about its axis has."""
        x = positions - positions.mean(axis=0)
        tree = KDTree(x)
        turns = []
        images = []
        for guess in _guesses(x, kinds):
            partners = tree.query(x @ guess)[1]
            # The guess, from two atoms alone, settles only what the others leave open.
            source = np.vstack([x, 1e-2 * np.eye(3)])
            turn = orthogonal_procrustes(source, np.vstack([x[partners], 1e-2 * guess]))[0]
            misses = np.linalg.norm(x @ turn - x[partners], axis=1)
            is_as_guessed = abs(turn - guess).max() < 0.05  # or else another guess finds it too
            if is_as_guessed and misses.max() < _TOLERANCE and (kinds[partners] == kinds).all():
                turns.append(turn)
                images.append(partners)
        return cls(np.array(turns), np.array(images))

    def vectors(self, f: np.ndarray) -> np.ndarray:
        """The symmetric part of a vector on each atom."""
        return symmetric_part(f, self.turns, self.images)

    def tensor(self, t: np.ndarray) -> np.ndarray:
        return (self.turns.mT @ t @ self.turns).mean(axis=0)


def _guesses(x: np.ndarray, kinds: np.ndarray) -> Iterator[np.ndarray]:
    """An operation takes two atoms to two like ones that are as far out and as far apart."""
    radii = np.linalg.norm(x, axis=1)
    a = radii.argmax()
    off_axis = np.linalg.norm(np.cross(x, x[a]), axis=1)
    b = off_axis.argmax()
    if off_axis[b] <= _TOLERANCE * radii[a]:
        axes = np.linalg.svd(x[[a]])[2]
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
            yield axes.T @ (np.eye(3)[list(order)] * signs) @ axes
        return
    like_a = np.flatnonzero((kinds == kinds[a]) & (abs(radii - radii[a]) < _TOLERANCE))
    like_b = np.flatnonzero((kinds == kinds[b]) & (abs(radii - radii[b]) < _TOLERANCE))
    for i, j, hand in product(like_a, like_b, (1, -1)):
        if abs(np.linalg.norm(x[i] - x[j]) - np.linalg.norm(x[a] - x[b])) < 2 * _TOLERANCE:
            yield _frame(x[a], x[b], 1).T @ _frame(x[i], x[j], hand)


def _frame(u: np.ndarray, v: np.ndarray, hand: int) -> np.ndarray:
    normal = np.cross(u, v)
    axes = np.array([u, np.cross(normal, u), hand * normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
