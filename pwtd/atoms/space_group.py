"""The space group that a crystal nearly has, and its atoms and cell moved onto that symmetry."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import polar, sqrtm

from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import PRECISION, distinct, nearest_points

ROUNDING = 1e-10  # bohr: a smaller move is not made


class SpaceGroup(NamedTuple):
    number: int
    symbol: str
    structure: Structure  # which has this symmetry exactly


def find_space_group(structure: Structure, tolerance: float) -> SpaceGroup:
    """The highest that is reached by moving no atom and no cell vector beyond the `tolerance`."""
    # spglib compares an atom's image with another atom, and both may be off.
    precision = 2 * tolerance
    while precision > PRECISION:
        if found := _dataset(structure, precision):
            ideal = _symmetrised(structure, found)
            if (furthest := max(moves(structure, ideal))) <= tolerance:
                ideal = ideal if furthest > ROUNDING else structure
                return SpaceGroup(found.number, found.international, ideal)
        precision /= 2
    if found := _dataset(structure, PRECISION):
        return SpaceGroup(found.number, found.international, structure)
    return SpaceGroup(1, "P1", structure)


def moves(before: Structure, after: Structure) -> tuple[float, float]:
    """The furthest that an atom has moved within the cell, and that a cell vector's end has."""
    atoms = (after.fractional - before.fractional) @ before.cell
    vectors = after.cell - before.cell
    return float(np.linalg.norm(atoms, axis=1).max()), float(np.linalg.norm(vectors, axis=1).max())


def _dataset(structure: Structure, precision: float) -> Any:
    import spglib

    crystal = structure.cell.tolist(), structure.fractional.tolist(), structure.kinds.tolist()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            return spglib.get_symmetry_dataset(crystal, precision)
        except spglib.SpglibError:
            return None


def _symmetrised(structure: Structure, found: Any) -> Structure:
    """Each atom goes to the mean of the images that land on it."""
    is_pure = (found.rotations == np.eye(3)).all(axis=(1, 2))
    x = _periodic(structure.fractional, found.translations[is_pure], found.mapping_to_primitive)
    first = distinct(found.rotations)
    change = np.zeros_like(x)
    for rotation, shift in zip(found.rotations[first], found.translations[first], strict=True):
        images = x @ rotation.T + shift
        partners = nearest_points(x, images)
        offsets = images - x[partners]
        change[partners] += offsets - np.rint(offsets)
    cell = _symmetric_cell(structure.cell, found.rotations[first])
    return replace(structure, cell=cell, positions=(x + change / len(first)) @ cell)


def _periodic(x: np.ndarray, centrings: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """With the atoms of each of the primitive cell's `sites` exactly a pure translation apart."""
    centrings = np.rint(centrings * len(centrings)) / len(centrings)
    _, first, site, copies = np.unique(sites, True, True, True)
    apart = x - x[first[site]]
    errors = apart - centrings[nearest_points(centrings, apart)]
    errors -= np.rint(errors)
    means = np.column_stack([np.bincount(site, column) / copies for column in errors.T])
    return x - errors + means[site]


def _symmetric_cell(cell: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Stretched so that the rotations keep all lengths, with its axes of symmetry in place."""
    inverse = np.linalg.inv(cell)
    metric = (rotations.mT @ cell @ cell.T @ rotations).mean(axis=0)
    stretch = sqrtm(inverse @ metric @ inverse.T).real
    strain = abs(stretch - np.eye(3)).max()
    cell = cell @ stretch
    # A stretch can tilt an axis of symmetry off x, y or z, along which a field is likely to lie.
    turns = np.linalg.inv(cell) @ rotations.mT @ cell
    upright = np.rint(turns)
    is_near = abs(turns - upright).max(axis=(1, 2)) < min(8 * strain, 0.01) + 1e-9
    return cell @ polar((turns[is_near].mT @ upright[is_near]).sum(axis=0))[0]
