"""The operations that map a crystal onto itself."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwtd.atoms.structure import Structure

PRECISION = 1e-5  # bohr for an atom, and relative for a field's direction

Shape = tuple[int, int, int]
Moments = Sequence[float] | Sequence[tuple[float, float, float]]  # of each atom


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A group of operations x -> W x + w on fractional coordinates, with one w for each W.

    The others follow by adding one of the `centrings`, which are the pure translations. With
    `time_reversal`, the orbitals at -k are the conjugates of those at k, with spinors flipped.
    With `spin_orbit` the spins turn along with space, and without it they stay as they are.
    """

    structure: Structure
    rotations: np.ndarray  # W, of shape (operations, 3, 3), the identity first
    translations: np.ndarray  # w
    centrings: np.ndarray
    time_reversal: bool = True
    spin_orbit: bool = False

    @classmethod
    def of(
        cls,
        structure: Structure,
        fft_grid: Shape | None = None,
        moments: Moments = (),
        spin_orbit: bool = False,
    ) -> "Symmetry":
        """Those of the crystal and its atoms' `moments` that also map its FFT grid onto itself.

        Exchange and correlation are taken point by point on that grid, so under any other
        operation the potential is only nearly the same.
        """
        rotations, translations = _space_group(structure, moments, spin_orbit)
        first = distinct(rotations)
        pure = (rotations == np.eye(3)).all(axis=(1, 2))
        group = rotations[first], translations[first], translations[pure]
        symmetry = cls(structure, *group, np.ndim(moments) < 2, spin_orbit)
        return symmetry.on_grid(fft_grid) if fft_grid else symmetry

    def on_grid(self, shape: Shape, slack: float = 2 * PRECISION) -> "Symmetry":
        """Those that map an FFT grid onto itself to within `slack`, with their w put on it."""
        snapped, misfits = self.snapped(shape, slack)
        return snapped.within(misfits, slack)

    def snapped(self, shape: Shape, slack: float = 2 * PRECISION) -> tuple["Symmetry", np.ndarray]:
        """All operations with their w put on an FFT grid, and how far each had to go."""
        n = np.array(shape)
        centrings = np.rint(self.centrings * n) / n
        centrings = centrings[self._lengths(centrings - self.centrings) < 2 * PRECISION]
        choices = self.translations[:, None] + self.centrings
        nearest = np.rint(choices * n) / n
        misfits = self._lengths(nearest - choices)
        misfits[(self.rotations * n[:, None] % n).any(axis=(1, 2))] = np.inf
        best = np.arange(len(choices)), (misfits < slack).argmax(axis=1)
        return replace(self, translations=nearest[best], centrings=centrings), misfits[best]

    def within(self, misfits: np.ndarray, limit: float) -> "Symmetry":
        """The operations whose misfit is below the limit, which is lowered until they are a group.

        Two operations may each just pass where their product fails. An average over such a set
        is no projection, and would spoil even a density that has the symmetry.
        """
        while not is_group(self.rotations[misfits < limit]):
            limit /= 2
            if limit < 1e-15:
                return self.subgroup(np.arange(1))
        return self.subgroup(misfits < limit)

    def subgroup(self, kept: np.ndarray) -> "Symmetry":
        return replace(self, rotations=self.rotations[kept], translations=self.translations[kept])

    def in_field(self, axes: np.ndarray) -> "Symmetry":
        """What a field leaves, whose values are combinations of these rows of length up to 1."""
        return replace(self.keeping(axes), time_reversal=False)

    def keeping(self, axes: np.ndarray) -> "Symmetry":
        """The same for a static field, which leaves time reversal."""
        moved = abs(axes @ self.cartesian - axes).max(axis=(1, 2), initial=0)
        return self.within(moved, PRECISION)

    def vector(self, v: np.ndarray) -> np.ndarray:
        """The part of a Cartesian vector that every operation keeps."""
        return v @ self._mean_turn

    @cached_property
    def _mean_turn(self) -> np.ndarray:
        return self.cartesian.mean(axis=0)

    def forces(self, f: np.ndarray) -> np.ndarray:
        """The same for a vector on each atom."""
        return symmetric_part(f, self.cartesian, self.images)

    @cached_property
    def cartesian(self) -> np.ndarray:
        """Each rotation as it acts on a row vector, from the right."""
        return np.linalg.inv(self.structure.cell) @ self.rotations.mT @ self.structure.cell

    @cached_property
    def spin_turns(self) -> np.ndarray:
        """The same for a spin, which an inversion leaves alone."""
        if not self.spin_orbit:
            return np.tile(np.eye(3), (len(self.rotations), 1, 1))
        return np.linalg.det(self.rotations)[:, None, None] * self.cartesian

    @cached_property
    def images(self) -> list[np.ndarray]:
        """For each operation, the atom on which each atom lands."""
        return list(map(self._landing, self.rotations, self.translations))

    @cached_property
    def copies(self) -> list[np.ndarray]:
        """The same for each centring."""
        return [self._landing(np.eye(3), shift) for shift in self.centrings]

    def _landing(self, rotation: np.ndarray, shift: np.ndarray) -> np.ndarray:
        x = self.structure.fractional
        return nearest_points(x, x @ rotation.T + shift)

    def _lengths(self, fractions: np.ndarray) -> np.ndarray:
        return np.linalg.norm(fractions @ self.structure.cell, axis=-1)


def symmetric_part(f: np.ndarray, turns: np.ndarray, images: Iterable[np.ndarray]) -> np.ndarray:
    """Of a vector on each atom, under operations that take the atoms to these `images`."""
    total = np.zeros_like(f)
    for landing, turn in zip(images, turns, strict=True):
        total[landing] += f @ turn
    return total / len(turns)


def nearest_points(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each place, the number of the point that it lies on or beside, in any cell."""
    from scipy.spatial import KDTree

    # A tiny negative number wraps to 1 at first, and only then to 0.
    return KDTree(points % 1 % 1, boxsize=1).query(places)[1]


def distinct(rotations: np.ndarray) -> np.ndarray:
    """Where each rotation comes first."""
    return np.sort(np.unique(_names(rotations), return_index=True)[1])


def is_group(rotations: np.ndarray) -> bool:
    products = rotations[:, None] @ rotations
    return len(rotations) > 0 and set(_names(products).tolist()) <= set(_names(rotations).tolist())


def _names(rotations: np.ndarray) -> np.ndarray:
    """Each matrix as one value."""
    return np.ascontiguousarray(rotations, np.int32).reshape(-1, 9).view("V36").ravel()


def _space_group(
    structure: Structure, moments: Moments, spin_orbit: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The identity comes first, and stands alone if the search fails."""
    import spglib

    kinds = structure.kinds
    spins_turn = bool(moments) and spin_orbit
    if moments and not spins_turn:
        kinds = kinds + len(kinds) * np.unique(moments, axis=0, return_inverse=True)[1].ravel()
    crystal = structure.cell.tolist(), structure.fractional.tolist(), kinds.tolist()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            if spins_turn:
                found = spglib.get_magnetic_symmetry((*crystal, moments), PRECISION, is_axial=True)
            else:
                found = spglib.get_symmetry(crystal, PRECISION)
        except spglib.SpglibError:
            found = None
    rotations = np.eye(3, dtype=int)[None]
    translations = np.zeros((1, 3))
    if found:
        kept = ~found["time_reversals"] if spins_turn else slice(None)
        rotations = found["rotations"][kept]
        translations = found["translations"][kept]
        is_turn = (rotations != np.eye(3)).any(axis=(1, 2))
        order = np.lexsort([abs(translations - np.rint(translations)).max(axis=1) > 1e-6, is_turn])
        rotations = rotations[order].astype(int)
        translations = translations[order]
    return rotations, translations
