"""Putting the atoms that were read into a cell, and seeing that they fit it."""

from dataclasses import replace

import numpy as np

from pwtd.atoms.structure import JOINED_UNBONDED, Structure
from pwtd.io.structure_files.given import Given
from pwtd.units import ANGSTROM

CLOSEST_ATOMS = 0.5  # bohr, a third of the shortest bond
SHORTEST_BOND = 0.6  # of the covalent radii's sum; angstroms read as bohr give 0.53
WIDEST_GAP_IN_A_CRYSTAL = 6.0  # between planes of atoms, unless they are large
LONGEST_EDGE = 1e4


def untorn(given: Given, cell: np.ndarray | None) -> Given:
    """A molecule may lie across a face of the cell that it came in, and another cell would tear it.

    This rejoins it for the new `cell`, or with None for a box of vacuum.
    """
    if not given.periodic or cell_fault(given.cell):
        return given
    before = Structure(given.symbols, given.cell, given.positions)
    unused = given.unused
    positions = before.rejoined()
    if cell is not None:
        changed = abs(cell - given.cell).max(axis=1) > 1e-3
        torn = changed & (before.vacuum_widths() > WIDEST_GAP_IN_A_CRYSTAL) & ~before.is_bridged()
        shifts = np.rint((positions - given.positions) @ np.linalg.inv(given.cell))
        positions = given.positions + (shifts * torn) @ given.cell
    if (positions != given.positions).any() and before.joins_unbonded_atoms():
        unused = replace(unused, doubts=(*unused.doubts, JOINED_UNBONDED))
    return replace(given, positions=positions, unused=unused)


def cell_fault(cell: np.ndarray) -> str | None:
    if not (abs(cell) <= LONGEST_EDGE).all():
        return f"the cell must be finite, with edges up to {LONGEST_EDGE:g} bohr"
    largest_face = np.linalg.norm(np.cross(cell, np.roll(cell, 1, axis=0)), axis=1).max()
    if abs(np.linalg.det(cell)) <= 2 * CLOSEST_ATOMS * largest_face:
        return f"the cell is flat: two faces are within {2 * CLOSEST_ATOMS:g} bohr of each other"
    return None


def image_distances(points: np.ndarray, point: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Between fractional points' images; exact below half the cell's least height."""
    offsets = points - point
    vectors = (offsets - np.rint(offsets)) @ cell
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _overlap(structure: Structure, radii: np.ndarray) -> tuple[int, int, float] | None:
    """The first two atoms that are nearer than the sum of their radii, and their distance."""
    points = structure.fractional
    for atom in range(1, len(points)):
        distances = image_distances(points[:atom], points[atom], structure.cell)
        ratios = distances / (radii[:atom] + radii[atom])
        if ratios[other := int(ratios.argmin())] < 1:
            return other, atom, distances[other]
    return None


def short_bond(structure: Structure) -> tuple[int, int, float] | None:
    from ase.data import covalent_radii

    return _overlap(structure, SHORTEST_BOND * ANGSTROM * covalent_radii[structure.numbers])


def name_pair(structure: Structure, first: int, second: int) -> str:
    symbols = structure.symbols
    return f"atoms {first + 1} ({symbols[first]}) and {second + 1} ({symbols[second]})"


def check_distances(structure: Structure) -> None:
    if overlap := _overlap(structure, np.full(len(structure.symbols), CLOSEST_ATOMS / 2)):
        first, second, apart = overlap
        direct = np.linalg.norm(structure.positions[first] - structure.positions[second])
        raise ValueError(
            f"{name_pair(structure, first, second)} are on top of each other, "
            f"{apart:.2g} bohr apart"
            + (" across the periodic boundary" if direct >= CLOSEST_ATOMS else "")
        )
