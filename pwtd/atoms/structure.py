"""A periodic cell and the atoms in it, in bohr."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pwtd.units import ANGSTROM, DALTON

LEAST_VACUUM = 8 - 1e-9  # bohr between the nuclei of a molecule and those of its image
BOND = 1.3  # of the covalent radii's sum
CONTACT = 1.15  # of the van der Waals radii's sum, and never as much as LEAST_VACUUM
JOINED_UNBONDED = (
    "atoms that touch across a face of the cell, without a bond, are taken to be neighbours there. "
    "If they are, give them side by side; if they are meant to be far apart, lengthen the cell"
)
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)  # whose solids hold together by contact alone


@dataclass(frozen=True, eq=False)
class Structure:
    """`cell` has a lattice vector in each row, of either handedness; `positions` are Cartesian.

    `weights` are the masses in daltons, where they are not the standard ones. `fixed` marks the
    Cartesian components along which each atom is held. `species` tells apart the atoms of an
    element that differ in their pseudopotential or their U, and is by default the `symbols`.
    """

    symbols: tuple[str, ...]
    cell: np.ndarray
    positions: np.ndarray
    weights: np.ndarray | None = None
    fixed: np.ndarray = field(default_factory=lambda: np.array(False))
    species: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "symbols", tuple(self.symbols))
        object.__setattr__(self, "species", tuple(self.species or self.symbols))
        object.__setattr__(self, "cell", np.array(self.cell, float).reshape(3, 3))
        positions = np.array(self.positions, float).reshape(len(self.symbols), 3)
        object.__setattr__(self, "positions", positions)
        object.__setattr__(self, "fixed", np.broadcast_to(self.fixed, positions.shape))

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.cell)))

    @property
    def reciprocal(self) -> np.ndarray:
        """Rows b_i, with a_i . b_j = 2 pi delta_ij."""
        return 2 * np.pi * np.linalg.inv(self.cell).T

    @property
    def heights(self) -> np.ndarray:
        """The distance between each pair of opposite faces."""
        return 2 * np.pi / np.linalg.norm(self.reciprocal, axis=1)

    @property
    def fractional(self) -> np.ndarray:
        return self.positions @ np.linalg.inv(self.cell)

    @property
    def numbers(self) -> np.ndarray:
        from ase.data import atomic_numbers

        return np.array([atomic_numbers[symbol] for symbol in self.symbols])

    @property
    def kinds(self) -> np.ndarray:
        """A number for each atom's species."""
        return np.unique(self.species, return_inverse=True)[1]

    @cached_property
    def masses(self) -> np.ndarray:
        """In electron masses."""
        from ase.data import atomic_masses

        return (atomic_masses[self.numbers] if self.weights is None else self.weights) * DALTON

    def neighbours(self, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each pair within reach, with images: its first atom, its distance and its vector."""
        from ase import Atoms
        from ase.neighborlist import neighbor_list

        return neighbor_list(
            "idD", Atoms(positions=self.positions, cell=self.cell, pbc=True), reach
        )

    def vacuum_cut(self) -> np.ndarray:
        """Where r jumps: along each cell vector, the middle of the gap around the `rejoined` atoms.

        Where they do not fit in the cell, as in a crystal, it is the widest gap between atoms.
        A molecule that is given in one piece lies in [cut, cut + 1), and keeps its coordinates.
        """
        lowest = self._rejoined.min(axis=0)
        highest = self._rejoined.max(axis=0)
        is_elsewhere = self.spreads_over_widest_gap() & (highest - lowest < 1)
        return np.where(is_elsewhere, (lowest + highest - 1) / 2, self._widest_gaps)

    def vacuum_widths(self) -> np.ndarray:
        """The thickness of the empty slab around each cut."""
        extent = np.ptp((self.fractional - self.vacuum_cut()) % 1, axis=0)
        return (1 - extent) * self.heights

    def has_vacuum(self) -> np.ndarray:
        """For each cell vector: whether the slab around its cut is wide, and no bond spans it."""
        return (self.vacuum_widths() >= LEAST_VACUUM) & ~self.is_bridged()

    def is_bridged(self) -> np.ndarray:
        """For each cell vector: whether atoms are large enough to reach across its cut.

        The planes of atoms in caesium are more than LEAST_VACUUM apart.
        """
        from ase.data import covalent_radii, vdw_alvarez

        touch = CONTACT * vdw_alvarez.vdw_radii.take(self.numbers, mode="clip")
        is_noble = np.isin(self.numbers, _NOBLE_GASES)
        radii = ANGSTROM * np.where(is_noble, touch, BOND * covalent_radii[self.numbers])[:, None]
        levels = (self.fractional - self.vacuum_cut()) % 1 * self.heights
        return (levels + radii).max(axis=0) - (levels - radii).min(axis=0) > self.heights

    def unwrapped(self) -> np.ndarray:
        """The positions, moved by lattice vectors into [cut, cut + 1)."""
        return self.positions - np.floor(self.fractional - self.vacuum_cut()) @ self.cell

    def rejoined(self) -> np.ndarray:
        """The positions, with atoms that are bonded or touch across a face side by side again.

        Fragments, which are groups of atoms that do not touch each other, stay where they are.
        """
        return self.positions + np.rint(self._rejoined - self.fractional) @ self.cell

    def spreads_over_widest_gap(self) -> np.ndarray:
        """For each cell vector: whether fragments are nearer each other through the cell's face."""
        return np.ptp(np.floor(self._rejoined - self._widest_gaps), axis=0) > 0

    def joins_unbonded_atoms(self) -> bool:
        """Whether `rejoined` brings together, across a vacuum, atoms that only touch."""
        moved = np.ptp(self._rejoined - self._joined(contact=0), axis=0) > 0.5
        return bool((moved & self.has_vacuum()).any())

    @cached_property
    def _widest_gaps(self) -> np.ndarray:
        return np.array([_middle_of_widest_gap(column) for column in self.fractional.T])

    @cached_property
    def _rejoined(self) -> np.ndarray:
        return self._joined(CONTACT)

    def _joined(self, contact: float) -> np.ndarray:
        """Fractional coordinates, with each group of neighbours where most of its atoms were."""
        from ase.data import covalent_radii, vdw_alvarez

        given = self.fractional
        compact = -np.floor(given - self._widest_gaps)
        if not compact.any():
            return given
        bond = BOND * ANGSTROM * covalent_radii[self.numbers]
        known = vdw_alvarez.vdw_radii
        touch = contact * ANGSTROM * np.nan_to_num(known.take(self.numbers, mode="clip"), nan=2.5)
        shifts = np.zeros_like(given)
        endless = np.zeros(3, bool)
        seen = np.zeros(len(given), bool)
        while not seen.all():
            group = [int(seen.argmin())]
            seen[group] = True
            for atom in group:
                offsets = given - given[atom]
                images = -np.rint(offsets)
                reach = np.minimum(touch + touch[atom], 0.99 * LEAST_VACUUM)
                reach = np.maximum(reach, bond + bond[atom])
                near = np.linalg.norm((offsets + images) @ self.cell, axis=1) < reach
                new = np.flatnonzero(near & ~seen)
                shifts[new] = shifts[atom] + images[new]
                seen[new] = True
                group.extend(new)
                # A chain of neighbours that returns to its start in another cell has no end.
                endless |= (shifts[near] != shifts[atom] + images[near]).any(axis=0)
            shifts[group] -= [_commonest(column) for column in shifts[group].T]
        return given + np.where(endless, compact, shifts)


def projectile(velocities: np.ndarray) -> np.ndarray:
    """Marks the fastest atom, and all that fly along with it."""
    fastest = velocities[np.linalg.norm(velocities, axis=1).argmax()]
    return np.linalg.norm(velocities - fastest, axis=1) <= 1e-6 * np.linalg.norm(fastest)


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _middle_of_widest_gap(fractions: np.ndarray) -> float:
    lowest = fractions.min()
    ordered = lowest + np.sort((fractions - lowest) % 1)
    gaps = np.diff(ordered, append=lowest + 1)
    # Among equal gaps take the last, which lies outside the atoms as given: rounding must not pick.
    widest = np.flatnonzero(gaps > gaps.max() - 1e-9)[-1]
    middle = ordered[widest] + gaps[widest] / 2
    return float(middle + _commonest(np.floor(fractions - middle)))
