"""The atoms and the FFT grid with which a crystal is run: in the log, and in a checkpoint."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pwtd.atoms.space_group import moves
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import PRECISION, Shape, Symmetry, is_group
from pwtd.basis.sphere import fft_shape
from pwtd.config import Settings
from pwtd.units import ANGSTROM


def chosen(settings: Settings, wants_symmetry: bool) -> tuple[Structure, Shape | None]:
    """The atoms, and the grid if their symmetry asks for one."""
    if not (crystal := settings.crystal()):
        return settings.atoms(), None
    return crystal.structure if wants_symmetry else settings.atoms(), crystal.fft_grid


def record(settings: Settings, structure: Structure, fft_grid: Shape) -> dict[str, Any]:
    """Its part of the ground state's summary. The atoms are in it only if they were moved."""
    if not (crystal := settings.crystal()):
        return {}
    entries = {"space_group": int(crystal.number), "fft_grid": list(fft_grid)}
    if not any(moves(settings.atoms(), structure)):
        return entries
    atoms = {"cell_bohr": structure.cell.tolist(), "positions_bohr": structure.positions.tolist()}
    return entries | atoms


def recalled(settings: Settings, stored: Mapping[str, Any]) -> tuple[Structure, Shape]:
    """From a `record`. Checkpoints that predate it had the input's atoms, on the smallest grid."""
    assert settings.electrons
    structure = settings.atoms()
    if "positions_bohr" in stored:
        structure = replace(structure, cell=stored["cell_bohr"], positions=stored["positions_bohr"])
    a, b, c = stored.get("fft_grid") or fft_shape(structure.cell, settings.electrons.density_cutoff)
    return structure, (a, b, c)


def doubts(settings: Settings, stored: Structure) -> list[str]:
    """A checkpoint's atoms may have been moved further than this input allows."""
    crystal = settings.crystal()
    moved = max(moves(settings.atoms(), stored))
    if not crystal or moved <= 2 * crystal.tolerance:
        return []
    return [
        f"{settings.source}: electrons.symmetry_tolerance: the checkpoint's atoms were moved by "
        f"{moved / ANGSTROM:.1e} angstrom under a larger tolerance, and this run goes on with "
        "them: to keep the atoms as given, start without that checkpoint"
    ]


def faults(settings: Settings, stored: Mapping[str, Any]) -> list[str]:
    """Of a ground state found with symmetry before the `record`, when any near fit was used."""
    electrons = settings.electrons
    if "space_group" in stored or not (electrons and electrons.kpoints):
        return []
    structure, fft_grid = recalled(settings, stored)
    symmetry = Symmetry.of(structure, None, electrons.moments or (), electrons.spin_orbit)
    if is_group(symmetry.rotations[symmetry.snapped(fft_grid)[1] < 2 * PRECISION]):
        return []
    return [
        "the stored ground state was averaged over operations that form no group, since the atoms "
        "are almost symmetric. Its energy and forces are wrong: start without that checkpoint"
    ]


def describe(settings: Settings, structure: Structure, used: Symmetry | None) -> list[str]:
    """For the log. `used` has the operations that fit the FFT grid, if any are looked for."""
    if not (crystal := settings.crystal()):
        return []
    atoms, cell = (move / ANGSTROM for move in moves(settings.atoms(), structure))
    line = f"symmetry     space group {crystal.number} ({crystal.symbol}), "
    if max(atoms, cell) < 1e-12:
        lines = [f"{line}with the atoms as given"]
    else:
        vectors = f", and cell vectors by {cell:.1e}" if cell > 1e-12 else ""
        lines = [f"{line}after moving atoms by up to {atoms:.1e} angstrom{vectors}"]
    if used and len(used.rotations) < len((whole := crystal.symmetry).rotations):
        fitting = f"{len(used.rotations)} of its {len(whole.rotations)} operations fit the FFT grid"
        # Every translation of a space group in a standard setting is a multiple of 1/24.
        is_off = not np.allclose(24 * whole.translations, np.rint(24 * whole.translations), 0, 0.01)
        cure = ": more may with the origin on a point of high symmetry" if is_off else ""
        lines.append(f"             {fitting}{cure}")
    copies = len(crystal.symmetry.centrings) if crystal.number > 1 and not settings.ions_move else 1
    if copies > 1:
        lines.append(
            f"             this is {copies} primitive cells: structure.primitive = true, with "
            f"{copies} times the k-points, would take 1/{copies} of the time or less"
        )
    return lines
