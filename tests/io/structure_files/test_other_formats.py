"""POSCAR, XYZ, PDB, and the formats that are left to ASE or are not read."""

import re
import warnings

import ase.io
import numpy as np
import pytest

from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.units import ANGSTROM, DALTON, FS
from tests.io.structure_files.samples import CRYSTAL, MOVING, load, refusal

FCC = 2.18 * (1 - np.eye(3))
POSCAR = "SiC\n4.36\n0 .5 .5\n.5 0 .5\n.5 .5 0\nSi C\n1 1\nDirect\n0 0 0\n.25 .25 .25\n"
XYZ = "2\n\nSi 0 0 0\nC 1.09 1.09 1.09\nVEC1 0 2.18 2.18\nVEC2 2.18 0 2.18\nVEC3 2.18 2.18 0\n"
ESPRESSO = (
    "&system\nibrav=0, nat=2, ntyp=2\n/\nATOMIC_SPECIES\nSi 28.085 a\nC 12.011 b\n"
    "CELL_PARAMETERS angstrom\n0 2.18 2.18\n2.18 0 2.18\n2.18 2.18 0\n"
    "ATOMIC_POSITIONS crystal\nSi 0 0 0\nC .25 .25 .25\n"
)
SLAB = (
    "slab\n1\n3 0 0\n-1.5 2.6 0\n0 0 20\nC\n4\nSelective dynamics\nDirect\n"
    "0 0 0.1 F F F\n0 0 0.2 f .FALSE. T\n0 0 0.3 T T F\n0 0 0.4 T T T\n"
)
PDB = "".join(
    f"HETATM    1  {name:<3} MOL     1       0.000   0.000   {z:.3f}  1.00  0.00          {last}\n"
    for name, z, last in (("H1", 0, " H"), ("D1", 0.8, "  "), ("H3", 2, " T"), ("O", 3, " O"))
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("CONTCAR", POSCAR + " \n 0.0E+00 0.0E+00 0.0E+00\n 0.0E+00 0.0E+00 0.0E+00\n"),
        ("a.vasp", POSCAR.replace("\n", " ! a note\n")),
        ("POSCAR", "# " + POSCAR.replace("\nDirect", "# counts\n# a whole line\nDirect")),
        ("POSCAR", POSCAR.replace("Si C\n", "Si_sv/3e1a C/9f\n").replace(".25\n", ".25 C\n")),
        ("a.xyz", XYZ),
        ("a.xyz", XYZ.replace("1.09", "1.5") + XYZ.lower()),
        ("a.xyz", "5" + XYZ[1:].replace("VEC1", "Tv").replace("VEC2", "Tv").replace("VEC3", "Tv")),
        ("scf.in", ESPRESSO),
    ],
    ids=range(8),
)
def test_silicon_carbide(tmp_path, name, text):
    settings = load(tmp_path, name, text, propagation=MOVING)
    structure = settings.atoms()
    assert structure.symbols == ("Si", "C")
    assert structure.cell / ANGSTROM == pytest.approx(FCC)
    assert structure.positions / ANGSTROM == pytest.approx(np.outer([0, 1.09], [1, 1, 1]))
    assert not settings.velocities().any()
    assert input_warnings(settings) == []


@pytest.mark.parametrize(
    "between", ["\n", "Cartesian\n", "Lattice velocities and vectors\n1\n" + "0 0 0\n" * 6 + "\n"]
)
def test_the_velocities_of_a_contcar(tmp_path, between):
    text = POSCAR + between + "0.01 0 0\n0 -0.2E-01 0\n\n1\n1.0\n0 0 0 0\n"
    velocities = load(tmp_path, "CONTCAR", text).velocities() * FS / ANGSTROM
    assert velocities == pytest.approx(np.array([[0.01, 0, 0], [0, -0.02, 0]]))


def test_selective_dynamics(tmp_path):
    settings = load(tmp_path, "POSCAR", SLAB, propagation=MOVING)
    assert settings.as_input()["structure"]["fixed"] == [1, "2 xy", "3 z"]
    assert input_warnings(settings) == []
    assert not load(tmp_path, "POSCAR", SLAB, {"fixed": []}).atoms().fixed.any()


@pytest.mark.parametrize(
    ("name", "text", "doubt"),
    [
        ("POSCAR", SLAB.replace("T T T", "F T F"), "FixScaled along a slanted direction"),
        ("CONTCAR", POSCAR + "Direct\n0.01 0 0\n0 0 0\n", "Direct velocities"),
        ("a.xyz", XYZ.replace("0 0 0", "0 0 0 0.1 0 0"), "columns after x, y and z"),
    ],
    ids=range(3),
)
def test_what_is_lost_only_if_the_ions_move(tmp_path, name, text, doubt):
    assert input_warnings(load(tmp_path, name, text)) == []
    (given,) = input_warnings(load(tmp_path, name, text, propagation=MOVING))
    assert doubt in given


@pytest.mark.parametrize(
    ("name", "text"), [("a.pdb", PDB), ("a.xyz", "4\n\nH 0 0 0\nd 0 0 .8\nT1 0 0 2\nO 0 0 3")]
)
def test_isotopes_of_hydrogen(tmp_path, name, text):
    box = {"vacuum": "5 bohr"}
    structure = load(tmp_path, name, text, box, electrons=CRYSTAL | {"charge": 1}).atoms()
    assert structure.symbols == ("H", "H", "H", "O")
    assert structure.masses / DALTON == pytest.approx([1.008, 2.0141, 3.0160, 15.999], abs=1e-4)


def test_a_binary_file_by_its_path(tmp_path):
    atoms = ase.Atoms("H2", [[0, 0, 0], [0, 0, 0.75]], cell=[6, 6, 6], masses=[2, 3])
    atoms.write(str(tmp_path / "a.traj"))
    data = {"structure": {"file": tmp_path / "a.traj"}, "electrons": CRYSTAL}
    assert settings_from_dict(data).atoms().masses / DALTON == pytest.approx([2, 3])


def test_the_warnings_of_ase_are_passed_on(tmp_path, monkeypatch):
    def read(*arguments, reader=ase.io.read, **keywords):
        warnings.warn("a line was skipped", stacklevel=1)
        warnings.warn("for programmers", DeprecationWarning, stacklevel=1)
        return reader(*arguments, **keywords)

    monkeypatch.setattr(ase.io, "read", read)
    assert input_warnings(load(tmp_path, "a.xyz", XYZ)) == [
        "settings: structure: ASE warns: a line was skipped"
    ]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("POSCAR", POSCAR + ".5 .5 .5\n", "line 11: there are more atoms than the 2 announced"),
        ("POSCAR", POSCAR.replace("1 1", "1 2"), "announces 3 atoms, but 2 follow"),
        ("POSCAR", SLAB.replace("T T T", "T T"), "line 13: selective dynamics needs"),
        ("a.xyz", XYZ.replace("VEC2", "VEC3"), "line 6: .* in this order"),
        ("a.txt", XYZ, "an XYZ file.* End its name in .xyz"),
        ("a.mol2", "@<TRIPOS>MOLECULE\nwater\n", "Tripos MOL2.*Open Babel"),
        ("a.inp", "! PBE\n* xyz 0 1\nHe 0 0 0\n*\n", "an ORCA input.*structure.atoms"),
        ("a.in", ESPRESSO.replace("ibrav=0", "ibrav=2"), "Quantum ESPRESSO input.*ibrav"),
        ("a.smi", "CCO\n", "no coordinates.*--gen3d"),
    ],
    ids=range(9),
)
def test_refusals(tmp_path, name, text, cause):
    assert re.search(cause, refusal(tmp_path, name, text))
