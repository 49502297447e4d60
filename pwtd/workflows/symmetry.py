"""The symmetry of a system's atoms and spins, whatever its grids."""

import numpy as np

from pwtd.atoms.point_group import PointGroup
from pwtd.config import Settings


def point_group(settings: Settings) -> PointGroup:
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
