"""The expected structures are the textbook ones, known by their formulas and bond lengths."""

import re
from collections import Counter

import ase.io
import numpy as np
import pytest
from ase.geometry import get_distances

from pwtd.checks.advisories import input_warnings
from pwtd.units import ANGSTROM, DALTON
from tests.io.structure_files.samples import load, refusal

NAME, HALL = "_symmetry_space_group_name_H-M", "_space_group_name_Hall"
NUMBER, FORMULA, UNITS = "_space_group_IT_number", "_chemical_formula_sum", "_cell_formula_units_Z"
OPERATIONS = "loop_\n_symmetry_equiv_pos_as_xyz\n"
SALT = "Na1 0 0 0\nCl1 0.5 0.5 0.5"


def cif(items, rows, lengths=(5.431,) * 3, angles=(90, 90, 90), more_columns=""):
    lines = ["data_test", items]
    lines += [f"_cell_length_{axis} {value}" for axis, value in zip("abc", lengths, strict=True)]
    for name, value in zip(("alpha", "beta", "gamma"), angles, strict=True):
        lines.append(f"_cell_angle_{name} {value}")
    columns = f"label fract_x fract_y fract_z {more_columns}".split()
    return "\n".join([*lines, "loop_", *(f"_atom_site_{name}" for name in columns), rows, ""])


def formula_and_bond(settings):
    structure = settings.atoms()
    _, distances = get_distances(structure.positions, cell=structure.cell, pbc=True)
    return dict(Counter(structure.symbols)), distances[distances > 0].min() / ANGSTROM


@pytest.mark.parametrize(
    ("items", "x"),
    [
        (f"{NAME} 'F d -3 m :2'\n{NUMBER} 227\n_symmetry_cell_setting cubic", 0.125),
        (f"{NAME} 'F d -3 m Z'", 0.125),
        (f"{NAME} 'F d -3 m S'", 0),
        (f"{NAME} F d -3 m:1", 0),
        (f"{NAME}\n;\nF d -3 m (origin choice 2)\n;", 0.125),
        (f"{HALL} '-F 4vw 2vw 3'", "0.1250(2)"),
        (f"{NUMBER} 227\n_space_group.IT_coordinate_system_code 2", 0.125),
        (f"{NAME} Fd-3m\n{FORMULA} Si\n{UNITS} 8", 0.125),
        (f"{NAME} Fd3m\n{FORMULA} Si\n{UNITS} 8", 0),
        (f"{NAME} Fd-3m:1\n{FORMULA} Si8\n{UNITS} 8", 0),
    ],
)
def test_diamond_in_either_origin(tmp_path, items, x):
    settings = load(tmp_path, "a.cif", cif(items, f"Si1 {x} {x} {x}"))
    assert formula_and_bond(settings) == ({"Si": 8}, pytest.approx(5.431 * 3**0.5 / 4))
    assert input_warnings(settings) == []


def test_an_origin_that_is_left_open_is_doubted(tmp_path):
    (doubt,) = input_warnings(
        load(tmp_path, "a.cif", cif(f"{NAME} Fd-3m", "Si1 0.125 0.125 0.125"))
    )
    assert "gives Si16" in doubt and "F d -3 m:2" in doubt


def test_a_perovskite_in_pbnm(tmp_path):
    rows = "Ca1 0.9936 0.0360 0.25\nTi1 0 0.5 0\nO1 0.0714 0.4838 0.25\nO2 0.7108 0.2888 0.0371"
    text = cif(f"{NAME} 'P b n m'\n{NUMBER} 62", rows, (5.380, 5.442, 7.640))
    counts, bond = formula_and_bond(load(tmp_path, "a.cif", text))
    assert (counts, bond) == ({"Ca": 4, "Ti": 4, "O": 12}, pytest.approx(1.95, abs=0.01))


@pytest.mark.parametrize("items", [f"{NAME} 'R -3 m'", f"{NAME} 'R -3 m R'", f"{NUMBER} 166"])
def test_bismuth_on_rhombohedral_and_on_hexagonal_axes(tmp_path, items):
    rhombohedral = cif(items, "Bi1 0.2339 0.2339 0.2339", (4.746,) * 3, (57.23,) * 3)
    hexagonal = cif(
        items.replace(" R'", " H'") + "\n_symmetry_cell_setting trigonal",
        "Bi1 0 0 0.2339",
        (4.546, 4.546, 11.862),
        (90, 90, 120),
    )
    for text, count in ((rhombohedral, 2), (hexagonal, 6)):
        settings = load(tmp_path, "a.cif", text)
        assert formula_and_bond(settings) == ({"Bi": count}, pytest.approx(3.07, abs=0.01))
        assert input_warnings(settings) == []


@pytest.mark.parametrize(
    "operations",
    [
        "'x,y,z'\n'1/2+x, 1/2+y, 1/2+z'",
        "x, y, z\nx+0.5, y+0.5, z+0.5",
        "x, y, z\nx + 1/2, y + 1/2, z + 1/2",
        "+X,+Y,+Z X+1/2,Y+1/2,Z+1/2",
    ],
)
def test_listed_operations_need_no_name(tmp_path, operations):
    settings = load(tmp_path, "a.cif", cif(OPERATIONS + operations, "Na1 0.1 0 0", (4.29,) * 3))
    assert formula_and_bond(settings) == ({"Na": 2}, pytest.approx(4.29 * 3**0.5 / 2))


def test_the_number_of_an_operation_may_have_a_sign(tmp_path):
    rows = "1 +x,+y,+z\n2 -x, +y + 1/2, -z\n-1 -x, -y, -z\n-2 +x,-y-1/2,+z"
    listed = f"loop_\n_symmetry_equiv_pos_site_id\n_symmetry_equiv_pos_as_xyz\n{rows}"
    found = load(tmp_path, "a.cif", cif(listed, "Zr1 0.1 0.1 0.2")).atoms().fractional
    expected = [[0.1, 0.1, 0.2], [0.9, 0.6, 0.8], [0.9, 0.9, 0.8], [0.1, 0.4, 0.2]]
    assert found == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    "text",
    [
        cif(f"{NAME} 'F m -3 m'", SALT),
        cif(f"{NAME} 'F d -3 m :1'\n{NUMBER} 227", "Si1 0 0 0"),
        cif(f"{NUMBER} 194", "Mg1 0.33333 0.66667 0.25", (3.21, 3.21, 5.21), (90, 90, 120)),
        cif(f"{NAME} 'P 21/c'\n{NUMBER} 14", "Zr1 0.275 0.04 0.208", angles=(90, 99, 90)),
        cif(f"{NUMBER} 2\n{OPERATIONS}-x,-y,-z\nx,y,z", "Zr1 0.275 0.04 0.208"),
    ],
    ids=range(5),
)
def test_the_atoms_are_in_the_order_of_ase_which_old_checkpoints_have(tmp_path, text):
    structure, expected = load(tmp_path, "a.cif", text).atoms(), ase.io.read(tmp_path / "a.cif")
    assert list(structure.symbols) == expected.get_chemical_symbols()
    assert structure.positions / ANGSTROM == pytest.approx(expected.positions, abs=1e-9)


def test_flaws_outside_the_structure_do_no_harm(tmp_path):
    flaws = "_title Rock salt, by Müller\n_title\n_note 'not closed\n_rule 'the Hunds' rule'\n"
    flaws += "_audit $Id$\n"
    flaws += OPERATIONS + "loop_\n_author\nx\n"  # a loop with no rows
    text = "A title\ndata_my notes\n_note\n;\ndata_not_a_block\n;\n" + cif(
        flaws + f"{NAME} Fm-3m", SALT
    )
    settings = load(tmp_path, "a.cif", text.replace("Cl1 0.5", "Cl1 # a long row\n0.5"))
    assert formula_and_bond(settings) == ({"Na": 4, "Cl": 4}, pytest.approx(5.431 / 2))
    assert input_warnings(settings) == []


def test_a_block_may_be_named_in_any_alphabet(tmp_path):
    text = cif(f"{NAME} Fm-3m", SALT).replace("data_test", "data_β-Kochsalz")
    assert formula_and_bond(load(tmp_path, "a.cif", text))[0] == {"Na": 4, "Cl": 4}


def test_deuterium_and_a_site_that_is_listed_twice(tmp_path):
    text = cif(f"{NAME} Fm-3m\n{FORMULA} 'D Li'", "Li1 0 0 0\nD1 0.5 0.5 0.5\nLi2 0 0.5 0.5")
    masses = load(tmp_path, "a.cif", text).atoms().masses / DALTON
    assert masses == pytest.approx(np.repeat([6.94, 2.0141], 4), abs=1e-4)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (cif("", "K1 0 0 0") + cif(f"{NAME} Fm-3m", SALT), "of its 2 structures only the last"),
        (cif(f"{NAME} Pm-3m\n{FORMULA} 'Cl Na'\n{UNITS} 4", SALT), "ClNa in the cell.* Z = 4"),
        (cif(f"{NAME} Fm-3m\n{FORMULA} 'Cl Na'\n{UNITS} 2", SALT), "Cl4Na4 .* Z = 2"),
        (cif(f"{NAME} Fm-3m\n{FORMULA} 'Cl H2 Na'", SALT), "are atoms missing"),
        (cif(f"{NAME} Fm-3m\n{OPERATIONS}x,y,z", SALT), "may mean the space group F m -3 m"),
    ],
    ids=range(5),
)
def test_doubts(tmp_path, text, doubt):
    (given,) = input_warnings(load(tmp_path, "a.cif", text))
    assert re.search(doubt, given)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cif("", "Na1 0 0\nCl1 0.5 0.5 0.5"), "line 9 (`loop_`): Wrong number of values"),
        (cif("", "Na1 0 0 0 1\nCl1 0.5 0.5 0.5"), "Wrong number of values"),
        (cif("", "Na1 0 0\nCl1 0.5 0.5 0.5 1"), "the row of Na1: 'Cl1'"),
        (cif("_title\n;\nnot closed", SALT), "unterminated text field"),
        (cif("", "Na1 0 0 0 ½", more_columns="occupancy"), "the row of Na1"),
        (cif("", "Na1 0 0 ?"), "the row of Na1: a number is missing"),
        (cif("", "Na1 0 0 0\nK1 1 0 0"), "Na1 and K1 share one site"),
        (cif("", "Na1 0 0 0 .5\nK1 0 0 0 .5", more_columns="occupancy"), "partly occupied"),
        (cif(f"{FORMULA} 'Cl2 Na'", SALT), "give ClNa in the cell, but its formula is Cl2 Na"),
        (cif(f"{NAME} 'Q 5'", SALT), "`Q 5` is not known"),
        (cif(f"{NAME} Fm-3m", SALT, (5, 5, 6)), "do not go with the space group F m -3 m"),
        (cif(OPERATIONS + "x,y,z\n-y,x,z", SALT), "incomplete"),
        (cif(OPERATIONS + "x,y,z\nx,x,z", SALT), "`x,x,z` is not a symmetry operation"),
        (cif("_space_group_symop_magn_operation.xyz x,y,z,+1", SALT), "magnetic CIF"),
    ],
    ids=range(14),
)
def test_refusals(tmp_path, text, cause):
    assert cause in refusal(tmp_path, "a.cif", text)
