"""From [structure], wherever its atoms come from, to a sound cell and atoms in bohr."""

from collections.abc import Container
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from pwtd.atoms.labels import MOST_ATOMS, atom_count, format_atoms, weights_of
from pwtd.atoms.structure import LEAST_VACUUM, Structure
from pwtd.config import Refusal, under
from pwtd.config.sections import StructureSection, fixed_mask
from pwtd.config.unused import Unused
from pwtd.io.input.primitive import primitive
from pwtd.io.structure_files.given import Given, from_ase, from_lines
from pwtd.io.structure_files.placing import cell_fault, check_distances, untorn
from pwtd.units import LENGTH, SPEED_OF_LIGHT, VELOCITY

if TYPE_CHECKING:
    from ase import Atoms

FARTHEST_ATOM = 1e6


def inlined(
    section: StructureSection, atoms: "Atoms | None" = None, named: Container[str] = ()
) -> tuple[StructureSection, Unused, list[float] | None]:
    """The same structure, checked and in atomic units, what that leaves out, and its moments.

    `named` has the labels, in lower case, that set atoms apart in another section.
    """
    origin = "file" if section.file else "atoms"
    with under(origin):
        given = _given(section, atoms)
        atom_count(len(given.symbols))
        if not (abs(given.positions) < FARTHEST_ATOM).all():
            raise ValueError(f"has a coordinate that is not a number below {FARTHEST_ATOM:g} bohr")
    structure, unused = _placed(section, given, origin)
    if section.primitive:
        with under("primitive"):
            structure, given = primitive(structure, replace(given, unused=unused), named)
        unused = given.unused
    if section.repeat:
        with under("repeat"):
            structure = _repeated(structure, section.repeat)
    with under(origin):
        check_distances(structure)
    table = {"unit": "bohr", "cell": structure.cell.tolist(), "atoms": format_atoms(structure)}
    copies = prod(section.repeat or ())
    table |= _motion(section, given, origin, copies)
    unused = replace(unused, labels=copies * unused.labels)
    if unused.charge:
        unused = replace(unused, charge=copies * unused.charge)
    return StructureSection.model_validate(table), unused, given.moments and copies * given.moments


def _repeated(structure: Structure, counts: tuple[int, int, int]) -> Structure:
    """Cell by cell, with the last vector running fastest."""
    if (count := prod(counts) * len(structure.symbols)) > MOST_ATOMS:
        raise ValueError(f"gives {count} atoms: the limit is {MOST_ATOMS}")
    shifts = np.array(list(np.ndindex(counts))) @ structure.cell
    cell = np.array(counts)[:, None] * structure.cell
    if fault := cell_fault(cell):
        raise ValueError(fault)
    return Structure(prod(counts) * structure.symbols, cell, shifts[:, None] + structure.positions)


def _given(section: StructureSection, atoms: "Atoms | None") -> Given:
    if atoms is not None and (section.file or section.atoms):
        raise ValueError("cannot be given together with an Atoms object")
    with np.errstate(all="ignore"):  # what overflows is refused afterwards
        if atoms is not None:
            return from_ase(atoms)
        if section.file:
            from pwtd.io.structure_files.read import read_structure_file  # slow to import

            return read_structure_file(section.file)
        if not section.atoms:
            raise ValueError("is missing: give atoms or file")
        given = from_lines(section.atoms, LENGTH.size_of(section.unit or ""))
        if section.coordinates == "fractional":
            return replace(given, positions=given.positions @ np.array(section.cell))
        return given


def _placed(section: StructureSection, given: Given, origin: str) -> tuple[Structure, Unused]:
    """The atoms in the cell of the run."""
    cell = given.cell
    if section.cell:
        cell = np.array(section.cell) * LENGTH.size_of(section.unit or "")
    if section.vacuum or section.cell:
        given = untorn(given, None if section.vacuum else cell)
    positions = given.positions
    if section.vacuum:
        cell = np.diag(np.ptp(positions, axis=0) + 2 * section.vacuum)
        positions = positions - positions.min(axis=0) + section.vacuum
    elif not cell.any():
        raise Refusal("cell", 'is missing: give a cell, or vacuum = "5 angstrom" around a molecule')
    elif not section.cell and not cell.any(axis=1).all():
        raise Refusal("cell", "is needed, since the atoms come with fewer than three cell vectors")
    structure = Structure(given.symbols, cell, positions)
    with under("vacuum" if section.vacuum else "cell" if section.cell else origin):
        if fault := cell_fault(cell):
            raise ValueError(fault)
        if section.vacuum:
            moved = (structure.unwrapped() != positions).any(axis=0)
            if (moved & (structure.vacuum_widths() >= LEAST_VACUUM)).any():
                raise ValueError(
                    "is so thin that the fragments touch each other's images: raise it"
                )
    return structure, given.unused


def _motion(section: StructureSection, given: Given, origin: str, copies: int) -> dict[str, Any]:
    """The keys for moving ions, where they differ from their defaults. All copies move alike."""
    count = len(given.symbols)
    table = dict[str, Any]()
    weights = given.weights if section.masses is None else np.array(section.masses)
    with under(origin if section.masses is None else "masses"):
        if len(weights) != count:
            raise ValueError(f"has {len(weights)} entries for {count} atoms")
        if not ((weights >= 1e-3) & (weights <= 1e15)).all():
            raise ValueError("has a mass that is not a number from 0.001 to 1e15 daltons")
    if not np.allclose(weights, weights_of(given.symbols), rtol=1e-7, atol=0):
        table["masses"] = copies * weights.tolist()

    velocities = given.velocities
    if section.velocities:
        velocities = np.array(section.velocities) * VELOCITY.size_of(section.velocity_unit or "")
    with under("velocities" if section.velocities else origin):
        if len(velocities) != count:
            raise ValueError(f"has {len(velocities)} rows for {count} atoms")
        if not (abs(velocities) < SPEED_OF_LIGHT).all():
            raise ValueError("has a velocity that is not a number below the speed of light")
    if velocities.any():
        table |= {"velocities": copies * velocities.tolist(), "velocity_unit": "au"}

    with under("fixed"):
        fixed = given.fixed if section.fixed is None else fixed_mask(section.fixed, count)
    if fixed.any():
        axes = ("".join(np.array(["x", "y", "z"])[row]) for row in np.tile(fixed, (copies, 1)))
        table["fixed"] = [f"{number} {held}" for number, held in enumerate(axes, 1) if held]
    return table
