"""The symmetry of a system's atoms and spins, whatever its grids."""

import numpy as np

from pwtd.atoms.point_group import PointGroup
from pwtd.atoms.tensors import invariant_tensors
from pwtd.config.settings import Settings

_SLANT = 1e-3


def point_group(settings: Settings) -> PointGroup:
    """With a static field, the operations that keep it."""
    group = _of_atoms(settings)
    field = settings.static_field()
    kept = np.linalg.norm(field @ group.turns - field, axis=1) <= _SLANT * np.linalg.norm(field)
    return PointGroup(group.turns[kept], group.images[kept])


def _of_atoms(settings: Settings) -> PointGroup:
    structure = settings.atoms()
    electrons = settings.electrons
    assert electrons
    if crystal := settings.crystal():
        return PointGroup.of_crystal(crystal.symmetry)
    if electrons.kpoints or (electrons.has_spinors and electrons.moments):
        return no_symmetry(len(structure.symbols))
    marks = np.column_stack([structure.kinds, electrons.moments or structure.kinds])
    kinds = np.unique(marks, axis=0, return_inverse=True)[1].ravel()
    return PointGroup.of_molecule(structure.unwrapped(), kinds)


def no_symmetry(atoms: int) -> PointGroup:
    return PointGroup(np.eye(3)[None], np.arange(atoms)[None])


def response_symmetry(settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The operations that the electrons surely share, and the tensors that those allow.

    An open shell may have less symmetry than its atoms. Only a magnet can have a Hall response.
    """
    electrons = settings.electrons
    assert electrons
    is_open = electrons.spin.is_on and bool(
        np.any(electrons.moments or electrons.magnetization or 0)
    )
    may_break = is_open and (not electrons.kpoints or electrons.shell_tables)
    turns = np.eye(3)[None] if may_break or settings.initial_state else point_group(settings).turns
    return turns, invariant_tensors(turns, symmetric=not (is_open and electrons.has_spinors))
