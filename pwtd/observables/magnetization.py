"""The spin of the cell, where it can turn, and that of each atom."""

from pwtd.observables.snapshot import Columns, Snapshot, components
from pwtd.scf.magnetism import atom_moments, magnetization


def spin_vector(now: Snapshot) -> Columns:
    if not now.h.setup.options.has_spinors:
        return {}
    return components("magnetization", magnetization(now.h)[0], unit="")


def spin_of_atoms(now: Snapshot) -> Columns:
    """They are counted from 1."""
    _, _, h, output = now
    row: Columns = {}
    if output.atom_moments:
        for number, m in enumerate(atom_moments(h.setup, h.given.density, h.given.positions), 1):
            name = f"moment_{number}"
            row |= components(name, m, unit="") if len(m) == 3 else {name: float(m[0])}
    return row
