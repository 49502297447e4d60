import numpy as np
import pytest

from pwtd.atoms.structure import Structure

SKEWED = np.array([[12.0, 0, 0], [3, 11, 0], [-2, 4, 13]])
WATER = np.array([[0, 0, 0.7], [0, 1.4, -0.4], [0, -1.4, -0.4]])
SYMBOLS = ("O", "H", "H")
CELLS = pytest.mark.parametrize("cell", [SKEWED, SKEWED[::-1]], ids=["right", "left"])


@CELLS
def test_cell_geometry(cell):
    structure = Structure(SYMBOLS, cell, WATER)
    assert structure.volume == pytest.approx(12 * 11 * 13)
    assert cell @ structure.reciprocal.T == pytest.approx(2 * np.pi * np.eye(3))
    assert structure.fractional @ cell == pytest.approx(WATER)


def test_elements():
    structure = Structure(SYMBOLS, SKEWED, WATER)
    assert list(structure.numbers) == [8, 1, 1]
    assert structure.masses == pytest.approx([29164, 1837.5, 1837.5], rel=1e-4)


@CELLS
@pytest.mark.parametrize("place", [0, 0.3, 0.5, 1, -2.2])
def test_a_whole_molecule_keeps_its_coordinates_midway_between_cuts(cell, place):
    structure = Structure(SYMBOLS, cell, WATER + place * cell.sum(axis=0))
    assert structure.unwrapped() == pytest.approx(structure.positions)
    inside = structure.fractional - structure.vacuum_cut()
    assert inside.min(axis=0) == pytest.approx(1 - inside.max(axis=0))


@CELLS
def test_a_molecule_across_a_corner_is_put_together(cell):
    wrapped = (WATER @ np.linalg.inv(cell) % 1) @ cell
    whole = Structure(SYMBOLS, cell, wrapped).unwrapped()
    assert whole - whole[0] == pytest.approx(WATER - WATER[0])


def test_equal_gaps_leave_the_atoms_as_given():
    structure = Structure(("H", "H"), 10 * np.eye(3), [[2.5, 1, 1], [7.5, 1, 2]])
    assert structure.vacuum_cut() == pytest.approx([0, -0.4, -0.35])
    assert structure.vacuum_widths() == pytest.approx([5, 10, 9])


@CELLS
def test_a_wrapped_molecule_is_rejoined_and_a_distant_atom_is_left_in_place(cell):
    cell = 2.5 * cell
    positions = np.vstack([WATER, [0.6, 0.55, 0.6] @ cell]) + 0.01 * cell.sum(axis=0)
    wrapped = positions.copy()
    wrapped[1] += cell.sum(axis=0)
    structure = Structure((*SYMBOLS, "He"), cell, wrapped)
    assert structure.unwrapped() == pytest.approx(positions)
    assert structure.spreads_over_widest_gap().all()
    assert not structure.joins_unbonded_atoms()
