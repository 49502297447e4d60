"""ASE reads what we write."""

from io import StringIO

import ase.io
import numpy as np
import pytest
from ase import units
from ase.io.cube import read_cube

from pwtd.atoms.structure import Structure
from pwtd.io.formats import write_cube, xyz_frame

CELL = np.array([[8, 0, 0], [1, 7, 0], [0.5, -1, 9]])
MOLECULE = Structure(("C", "O"), CELL, [[-1, 0.1, 0], [1, 0, 0.3]])


def test_a_cube_puts_each_value_at_its_place_and_the_molecule_in_one_piece(tmp_path):
    def wave(points):
        return np.cos(points @ (np.array([1, 2, -1]) @ MOLECULE.reciprocal) + 0.3)

    shape = (5, 6, 8)
    indices = np.moveaxis(np.indices(shape), 0, -1)
    values = wave(indices / shape @ CELL)
    write_cube(tmp_path / "a.cube", "title", MOLECULE, values, MOLECULE.vacuum_cut())
    with (tmp_path / "a.cube").open() as file:
        cube = read_cube(file)
    points = (cube["origin"] + indices @ cube["spacing"]) / units.Bohr
    assert cube["data"] == pytest.approx(wave(points), abs=1e-5)
    assert cube["atoms"].positions / units.Bohr == pytest.approx(MOLECULE.positions, abs=1e-6)
    assert points.mean(axis=(0, 1, 2)) == pytest.approx(MOLECULE.positions.mean(axis=0), abs=1)


def test_a_frame_is_in_ases_units():
    velocities, forces = np.random.default_rng(0).normal(size=(2, 2, 3)) * 1e-3
    text = xyz_frame(MOLECULE, velocities, forces, time=10.0, energy=-21.0)
    atoms = ase.io.read(StringIO(text), format="extxyz")
    assert atoms.cell[:] == pytest.approx(CELL * units.Bohr)
    assert atoms.positions == pytest.approx(MOLECULE.positions * units.Bohr)
    assert atoms.get_velocities() == pytest.approx(velocities * units.Bohr / units.AUT, rel=1e-6)
    assert atoms.get_forces() == pytest.approx(forces * units.Ha / units.Bohr, rel=1e-6)
    assert atoms.get_total_energy() == pytest.approx(-21 * units.Ha)
    assert atoms.info["time_fs"] == pytest.approx(10 * units.AUT / units.fs)
