"""Structure files and tabulated fields."""

import re

import ase
import ase.units
import numpy as np
import pytest

from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.units import ANGSTROM, FS, VOLT_PER_ANGSTROM
from tests.io.input.samples import read, refusal

CELL = [[5, 0, 0], [1, 6, 0], [0.5, 1, 7]]
SILICON_CARBIDE = ase.Atoms("SiC", [[1, 1, 1], [2, 2.2, 2.1]], cell=CELL, pbc=True)
XYZ = "3\nwater\nO 0 0 0.12\nH 0 0.76 -0.47\nH 0 -0.76 -0.47\n"
POSCAR = "water\n1.0\n8 0 0\n0 8 0\n0 0 8\nO H\n1 2\nCartesian\n" + re.sub("[OH] ", "", XYZ[8:])
CIF = (
    "data_x\n"
    + "".join(f"_cell_length_{axis} 5\n" for axis in "abc")
    + "".join(f"_cell_angle_{angle} 90\n" for angle in ("alpha", "beta", "gamma"))
    + "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
    + "_atom_site_occupancy\nSi1 0 0 0 1.0\n"
)
PDB = "ATOM      1  CA  MOL     1       4.000   4.763   4.596  1.00  0.00\n"
TABLE = "time_fs,field_x_au,field_y_au\n0,0,0\n1,0.01,0\n2,0.02,0\n3,0.03,0\n"
USE_TABLE = 'field.0={kind="table", file="e.csv"}'


def assert_is_silicon_carbide(structure):
    assert structure.symbols == ("Si", "C")
    assert structure.cell / ANGSTROM == pytest.approx(np.array(CELL), abs=2e-3)
    assert structure.positions / ANGSTROM == pytest.approx(SILICON_CARBIDE.positions, abs=2e-3)


@pytest.mark.parametrize("name", ["a@1.xyz", "a.cif", "POSCAR", "a.pdb"])
def test_structure_files_as_people_save_them(tmp_path, name):
    path = tmp_path / name
    SILICON_CARBIDE.write(path)
    text = path.read_text() + ("END\n" if name == "a.pdb" else "\n")
    shouted = re.sub(r"\bSi\b", "SI", text).replace("\n", "\r\n")
    for saved in (
        text.encode("utf-8-sig"),
        shouted.encode("utf-16"),
        text.replace("Si", "si").encode(),
    ):
        path.write_bytes(saved)
        settings = read(tmp_path, f"structure={{file='{name}'}}")
        assert_is_silicon_carbide(settings.atoms())
    path.unlink()
    assert_is_silicon_carbide(settings_from_dict(settings.as_input()).atoms())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp850", "mac-roman", "utf-16-le"])
def test_a_comment_in_any_code_page(tmp_path, encoding):
    (tmp_path / "w.xyz").write_text(XYZ.replace("water", "Müller's water, in Å"), encoding)
    assert read(tmp_path, "structure.file=w.xyz").physics() == read(tmp_path).physics()


def test_a_binary_format(tmp_path):
    SILICON_CARBIDE.write(tmp_path / "a.traj")
    assert_is_silicon_carbide(read(tmp_path, "structure={file='a.traj'}").atoms())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "w.XYZ",
            XYZ.replace("water", "it's \"water").replace("O", "o1").replace("0.12", "1.2d-1"),
        ),
        ("w.xyz", "\n" + XYZ.replace("water", "").replace("\nH", "\n\n1\t")),
        ("w.xyz", XYZ.replace("0.12", "0.5") + XYZ),
        ("POSCAR", POSCAR.replace("water", "").replace("0.12", "1.2D-1")),
        ("POSCAR", "\n" + POSCAR.replace("\n", "\n\n")),
    ],
    ids=range(5),
)
def test_files_typed_by_hand(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read(tmp_path, f"structure.file={name}").physics() == read(tmp_path).physics()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("w.xyz", XYZ.replace("3", "2"), "more atoms than announced"),
        ("w.xyz", XYZ.replace("3", "4"), "announces 4 atoms, but 3 follow"),
        ("w.xyz", XYZ.replace("3", "999999999999"), "from 1 to 5000"),
        ("w.xyz", XYZ.replace(".", ","), "line 3: .*comma"),
        ("POSCAR", POSCAR.replace("1 2", "1 99999999999"), "from 1 to 5000"),
        ("POSCAR", POSCAR.replace(".", ","), "comma"),
        ("POSCAR", POSCAR.replace("0.12", "nan"), "not a number"),
        ("a.cif", CIF.replace("1.0", "0.5"), "partly occupied"),
        ("a.cif", CIF.replace("Si1", "SI1"), "could be S or Si"),
        ("a.pdb", PDB, "could be C or Ca"),
        ("a.what", "text", "ASE cannot read it"),
    ],
    ids=range(11),
)
def test_bad_structure_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    assert re.match(f"structure.file: .*{cause}", refusal(tmp_path, f"structure.file={name}"))


def test_atoms_with_velocities_across_a_face_get_their_vacuum():
    atoms = ase.Atoms("H2", [[0.35, 1, 1], [9.65, 1, 1]], cell=[10, 10, 10], pbc=True)
    atoms.set_velocities(np.array([[0.01, 0, 0], [0, 0, 0]]) / ase.units.fs)
    data = {
        "structure": {"vacuum": "3 angstrom"},
        "electrons": {"cutoff": "9 Ha", "charge": np.int64(0)},
    }
    settings = settings_from_dict(data, atoms=atoms)
    assert settings.atoms().cell / ANGSTROM == pytest.approx(np.diag([6.7, 6, 6]))
    assert settings.atoms().positions / ANGSTROM == pytest.approx(
        np.array([[3.7, 3, 3], [3, 3, 3]])
    )
    assert settings.velocities()[0] == pytest.approx([0.01 * ANGSTROM / FS, 0, 0])


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "A ramp, measured\n\n" + TABLE.upper().replace(",", ";").replace("\n", ";\r\n"),
        "# " + TABLE.replace(",", "  ") + "# the end",
        "Field X (V/Å)\tnote\ttime [as]\n0\tx\t0\n" + f"{0.03 / VOLT_PER_ANGSTROM}\t\t3d3\n",
    ],
    ids=range(4),
)
def test_tables(tmp_path, text):
    (tmp_path / "e.csv").write_text(text, encoding="utf-16")
    field = read(tmp_path, USE_TABLE).total_field()
    assert field.electric(1.5 * FS) == pytest.approx([0.015, 0, 0])
    assert field.vector_potential(9 * FS) == pytest.approx([-0.045 * FS, 0, 0])


def test_a_typeset_minus_sign_in_a_table(tmp_path):
    (tmp_path / "e.csv").write_text(TABLE.replace("0.01,0", "0.01,\u22120.5"), "utf-8")
    assert read(tmp_path, USE_TABLE).total_field().electric(FS) == pytest.approx([0.01, -0.5, 0])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("time_fs", "time", "has no unit"),
        ("time_fs", "0", "needs a header"),
        ("field_y", "feild_y", "did you mean field_y"),
        ("field_y", "field_x", "two columns"),
        ("0.02", "0,02", "line 4: .*decimal comma"),
        ("0.02", "nan", "line 4: .*finite"),
        ("\n2,", "\n#N/A,", "line 4: .*#N/A"),
        ("\n2,", "\n1,", "line 4: .*not later"),
    ],
)
def test_bad_tables(tmp_path, old, new, cause):
    (tmp_path / "e.csv").write_text(TABLE.replace(old, new))
    assert re.match(f"field.0.file: .*e.csv: .*{cause}", refusal(tmp_path, USE_TABLE))


def test_a_tables_carrier_sets_its_frequency_and_is_no_physics(tmp_path):
    (tmp_path / "e.csv").write_text(TABLE)
    for carrier in ("800 nm", "1.5498eV"):
        settings = read(tmp_path, USE_TABLE, f"field.0.carrier={carrier}")
        assert settings.pulses()[0].frequency == pytest.approx(0.056954, rel=1e-4)
        assert settings.physics() == read(tmp_path, USE_TABLE).physics()
    assert "wavelength" in refusal(tmp_path, USE_TABLE, "field.0.carrier=2 fs")


def test_an_edited_table_is_other_physics_and_a_sparse_one_is_doubted(tmp_path):
    (tmp_path / "e.csv").write_text(TABLE)
    smooth = read(tmp_path, USE_TABLE)
    (tmp_path / "e.csv").write_text("time_fs,field_x_au\n0,0\n1,0.01\n20,0.01\n")
    sparse = read(tmp_path, USE_TABLE)
    assert smooth.physics()["field.0.file"] != sparse.physics()["field.0.file"]
    assert input_warnings(smooth) == []
    assert "too sparse" in input_warnings(sparse)[0]
