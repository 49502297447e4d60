import numpy as np
import pytest
from ase.cell import Cell

from pwtd.cli import main
from pwtd.io.foreign.bravais import bravais_cell
from pwtd.io.input import read_settings
from pwtd.units import ANGSTROM, EV, FS, WATT_PER_CM2
from tests.helpers import ROOT, needs

ESPRESSO = f"""A title
 &CONTROL
   calculation = 'vc-relax', pseudo_dir = '{ROOT}/pseudopotentials/dojo', outdir = './tmp/'
 /
 &System
   ibrav = 3, celldm(1) = 5.42d0, nat = 2, ntyp = 2, ecutwfc = 70, nspin = 2
   occupations = 'smearing', smearing = 'mv', degauss = 0.02  ! cold
   starting_magnetization(1) = 0.25, starting_magnetization(2) = -0.25, vdw_corr = 'dft-d3'
 /
 &electrons
 /
atomic_species
 Fe1 55.8 Fe.upf.gz
 Fe2 55.8 Fe.upf.gz

ATOMIC_POSITIONS (alat)
 Fe1 0 0 0 0 0 0
 Fe2 0.5 0 0
K_POINTS {{automatic}}
 4 4 2 1 1 0
HUBBARD {{atomic}}
 U Fe1-3d 2.5
"""
SALMON = """! silicon
&calculation
  theory = 'tddft_pulse'
/
&units
  unit_system = 'A_eV_fs'
/
&system
  yn_periodic = 'y'
  al(1:3) = 5.43d0, 5.43d0, 5.43d0
  nelem = 1, natom = 2, nstate = 32
/
&pseudo
  file_pseudo(1) = './Si_rps.dat'
  izatom(1) = 14
/
&functional
  xc = 'PZ'
/
&kgrid
  num_kgrid(1:3) = 4, 4, 3
/
&tgrid
  dt = 0.002d0, nt = 6000
/
&emfield
  ae_shape1 = 'Acos2', I_wcm2_1 = 1.0d12, tw1 = 10.672d0, omega1 = 1.55d0, phi_CEP1 = 0.1
  epdir_re1(1:3) = 0.0d0, 0.0d0, 0.8d0
  epdir_im1(2) = 0.6d0
/
&atomic_red_coor
  'Si'  .0   .0   .0   1
  'Si'  .25  .25  .25  1
/
"""


@pytest.fixture
def convert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def settings_of(text):
        (tmp_path / "theirs.in").write_text(text)
        assert main(["import", "theirs.in"]) == 0
        return read_settings("theirs_pwtd.in")

    return settings_of


@needs("hubbard")
def test_an_input_of_pw_x(convert, capsys):
    settings = convert(ESPRESSO)
    electrons, atoms = settings.electrons, settings.atoms()
    assert atoms.volume == pytest.approx(5.42**3 / 2) and atoms.positions[1, 0] == pytest.approx(
        2.71
    )
    assert atoms.fixed.all(axis=1).tolist() == [True, False]
    assert (electrons.cutoff, electrons.xc, electrons.moments) == (35, "pbe", (4, -4))
    assert (electrons.kpoints, electrons.kpoint_shift) == ((4, 4, 2), (0.5, 0.5, 0))
    assert electrons.hubbard == {"Fe1-d": pytest.approx(2.5 * EV)}
    said = capsys.readouterr().out
    assert all(word in said for word in ("vdw_corr", "pwtd relax --cell", "mv occupations"))


def test_a_pulse_of_salmon_is_the_one_that_its_manual_defines(convert, capsys):
    settings = convert(SALMON)
    assert settings.atoms().positions[1] == pytest.approx([5.43 / 4 * ANGSTROM] * 3)
    assert settings.electrons.kpoint_shift == (0.5, 0.5, 0)
    assert settings.propagation.duration == pytest.approx(12 * FS)
    w, length = 1.55 * EV, 10.672 * FS
    for t in (2 * FS, 5.5 * FS):
        s = t - length / 2
        carrier = np.array([0, 0.6j, 0.8]) * np.exp(1j * (w * s + 0.2 * np.pi))
        a = -((1e12 * WATT_PER_CM2) ** 0.5) / w * np.cos(np.pi * s / length) ** 2 * carrier.imag
        assert settings.total_field().vector_potential(t) == pytest.approx(a, abs=1e-7)
    said = capsys.readouterr().out
    assert "nstate = 32" in said and "Si_rps.dat" in said


@needs("hubbard")
@pytest.mark.parametrize(("text", "code"), [(ESPRESSO, "pw.x"), (SALMON, "SALMON")])
def test_it_is_recognised_as_an_input_and_never_overwritten(convert, capsys, text, code):
    convert(text)
    for words in (["theirs.in"], ["absorption", "theirs.in"]):
        assert main(words) == 2
        assert f"is an input of {code}: `pwtd import theirs.in`" in capsys.readouterr().err
    assert main(["import", "theirs.in"]) == 2


@pytest.mark.parametrize("text", [ESPRESSO, SALMON])
def test_a_missing_line_gives_a_message_or_an_input(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    lines = text.splitlines(keepends=True)
    for n in range(len(lines)):
        (tmp_path / "a.in").write_text("".join(lines[:n] + lines[n + 1 :]))
        assert main(["import", "a.in", "--overwrite"]) in (0, 2), lines[n]


LATTICES = {1: "CUB", 2: "FCC", 3: "BCC", -3: "BCC", 4: "HEX", 5: "RHL", 6: "TET", 7: "BCT"}
LATTICES |= {8: "ORC", 9: "ORCC", 10: "ORCF", 11: "ORCI", 12: "MCL", -12: "MCL", 14: "TRI"}


@pytest.mark.parametrize(("ibrav", "name"), LATTICES.items())
def test_each_ibrav_is_its_lattice(ibrav, name):
    assert Cell(3 * bravais_cell(ibrav, 1.2, 1.5, 0.2, 0.1, 0.3)).get_bravais_lattice().name == name
