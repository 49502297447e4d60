import gzip
import os
import re

import pytest

from pwtd.checks.advisories import input_warnings
from pwtd.errors import InputError
from pwtd.io.input import read_settings
from tests.helpers import ROOT
from tests.io.input.samples import TOY, WATER, read, refusal

KPOINTS = "electrons.kpoints=[2,2,2]"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("electrons.cutof=1 Ha", "electrons.cutof: .*did you mean cutoff"),
        ("electron.xc=lda", "electron: .*did you mean electrons"),
        ("propagation.dt=1 fs", "propagation.dt: .*did you mean step"),
        ("structure.charge=1", r"structure.charge: .*belongs in \[electrons\]"),
        ("propagation.scheme=pt-cm", "propagation.scheme: .*did you mean pt-cn"),
        ("field.kind=lazer", "field.0.kind: .*did you mean laser"),
        ("propagation.duration=none", "propagation.duration: is missing"),
        ("electrons.cutoff=30", "electrons.cutoff: 30 has no unit"),
        ("electrons.cutoff=30 fs", "electrons.cutoff: .*unit of time, not of energy"),
        ("electrons.cutoff=1e6 Ha", "electrons.cutoff: .*too large: the limit is 1000 Ha"),
        ("structure.cell=[3000,3000,3000]", "electrons.cutoff: .*grid points"),
        ("electrons.unoccupied=9999;electrons.cutoff=2 Ha", "electrons.unoccupied: .*too few"),
        ("electrons.density_cutoff=100 Ha", "electrons.density_cutoff: .*120 Ha"),
        ("electrons.charge=1", r"electrons.magnetization: an odd number of electrons \(7\)"),
        ("electrons.charge=8", "electrons.charge: 8 leaves none"),
        ("electrons.charge=0.5", "electrons.charge: must be a whole number"),
        ("electrons.charge=true", "electrons.charge: must be a number"),
        ("electrons.magnetization=1", "electrons.magnetization: must be even"),
        ("electrons.magnetization=10", "electrons.magnetization: 10 is more than the 8"),
        (
            "electrons.pseudopotentials=nowhere",
            r"electrons.pseudopotentials: \S*nowhere is not",
        ),
        ("electrons.kpoint_shift=[0.5,0,0]", "electrons.kpoint_shift: needs kpoints"),
        (f"{KPOINTS};electrons.kpoint_shift=[1,1,1]", "electrons.kpoint_shift: .*0 or 0.5"),
        (f"{KPOINTS};electrons.coulomb=isolated", "electrons.coulomb: .*kpoints"),
        (f"{KPOINTS};propagation.gauge=length", "propagation.gauge: .*kpoints"),
        (f"{KPOINTS};absorber.width=1 bohr", "absorber: .*kpoints"),
        ("absorber.width=4 angstrom", "absorber.width: fills the whole cell"),
        ("structure.unit=none", "structure.unit: is missing"),
        ("structure.cell=none", "structure.cell: is missing"),
        ("structure.cell=[8,nan,8]", "structure.cell: .*finite"),
        ("structure.cell=[8,5, 8,5, 8,5]", "structure.cell: .*decimal comma"),
        ("structure.cell=[[8,0,0],[0,8,0],[8,8,0]]", "structure.cell: the cell is flat"),
        ("structure.atoms=Xx 0 0 0", "structure.atoms: .*unknown element 'Xx'"),
        ("structure.atoms=He 0,5 0 0", "structure.atoms: atom 1 .*comma"),
        ("structure.atoms=He 0 0", "structure.atoms: atom 1 .*three coordinates"),
        ("structure.atoms=H 0 0 0\nH 0 0 0", "structure.atoms: .*on top of each other"),
        ("structure.atoms=H 0 0 0\nH 8 0 0", "structure.atoms: .*across the periodic boundary"),
        ("structure.velocities=[[0,0,1]]", "structure.velocity_unit: is missing"),
        ("structure.velocities=[[0,0,1]];structure.velocity_unit=au", ".*1 rows for 3 atoms"),
        ("field.direction=[0,0,0]", "field.0.direction: is the zero vector"),
        ("field.peak=none", "field.0.peak: is missing: give peak or intensity"),
        ("field.envelope=sin2", "field.0.fwhm: does not apply"),
        ("field.phase=90", "field.0.phase: 90 has no unit"),
        ("field.ellipticity=1;field.minor_direction=x", "field.0.minor_direction: is parallel"),
        ("propagation.step=-1 fs", "propagation.step: must be positive"),
        ("propagation.step=1e-9 fs", r"propagation.step: .*3e\+10 steps"),
        ("propagation.step=auto;propagation.scheme=s-rk4", 'propagation.step: "auto" needs'),
        ("propagation.scheme=pt-ham-gl2", "propagation.scheme: .*one orbital"),
        ("propagation.precision=single;propagation.tolerance=1e-8", "propagation.precision: "),
        ("output.walltime=1d6h", "output.walltime: '1d6h' has two units"),
        ("output.walltime=1d5min", "output.walltime: '1d5min' has two units"),
        ("model.kind=toy", r"structure: does not apply to a \[model\]"),
        ("field.3.peak=1 au", "--set field.3.peak: there is no entry 3"),
        ("electrons.charge=", "--set electrons.charge: must read section.key=value"),
    ],
)
def test_bad_values_name_file_key_and_cause(tmp_path, overrides, message):
    assert re.match(message, refusal(tmp_path, *overrides.split(";")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WATER.replace('"30 Ha"', "30 Ha"), "line 12.*cutoff = 30 Ha.*in quotes"),
        (WATER + "accuracy = 0,01", "not a comma"),
        (WATER.replace('"30 Ha"', "\u201c30 Ha\u201d"), "straight quotes"),
        (WATER + 'STEP = "1 fs"', "propagation.step: is given twice"),
        (WATER + 'step = "1 fs"', "given twice"),
        (TOY + 'duration = "1 fs"', "propagation.duration: .*a model's times have no unit"),
        (TOY + 'ions = "ehrenfest"', "propagation.ions: does not apply"),
        ("", "structure: is missing"),
        (b"\x89HDF\r\n\x1a\n\0\0" + bytes(range(256)), "not a text file"),
        (b"#" * 1_000_001, "limit of 1 MB"),
        (gzip.compress(b"#" * 2_000_000), "limit of 1 MB"),
        ("a = " + "[" * 100_000, "limit of 8 levels"),
        ("a = " + "[" * 20 + "]" * 20, "limit of 8 levels"),
        ("a." * 400_000 + "a = 1", "limit of 8 levels"),
    ],
    ids=range(14),
)
def test_bad_files(tmp_path, text, message):
    assert re.search(message, refusal(tmp_path, text=text))


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("pipe", "not a regular file"), ("", "a folder"), ("no", "No such file")):
        with pytest.raises(InputError, match=cause):
            read_settings(tmp_path / name)


def test_a_truncated_pseudopotential(tmp_path):
    (tmp_path / "O.upf").write_text('<UPF version="2.0.1">\n<PP_HEADER element="O"')
    message = refusal(tmp_path, "electrons.pseudopotentials=.")
    assert re.match(r"electrons.pseudopotentials: .*O\.upf", message)


@pytest.mark.parametrize(
    ("xc", "cause"), [("b2plyp", "double hybrid"), ("hyb_mgga_x_m06", "meta-GGA"), ("pbf", "pbf")]
)
def test_functionals_that_the_engine_lacks(tmp_path, xc, cause):
    assert re.match(f"electrons.xc: .*{cause}", refusal(tmp_path, f"electrons.xc={xc}"))


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ("structure.vacuum=3 bohr", "structure: too little vacuum"),
        ("structure.unit=bohr;structure.cell=[20,20,20]", "structure: .*is the unit right"),
        ("field.centre=6 fs", r"field.0: .*already on at t = 0, having reached 6\.[23]%"),
        ("field.centre=60 fs", "field.0: .*after the run has ended"),
        ("field.peak=0.001 V/angstrom", "propagation.tolerance: .*below 2e-07"),
        ("propagation.step=0.5 fs", r"propagation.step: .*period of field.0 \(2.67 fs\)"),
        ("electrons.xc=LDA", r"electrons.xc: lda differs .* O \(pbe\), H \(pbe\)"),
        ("electrons.charge=2", "electrons.charge: .*isolated"),
        (
            "electrons.coulomb=isolated;structure.atoms=He 0 0 0\nHe 3 0 0\nHe 6 0 0;"
            "structure.cell=[11,8,8]",
            "electrons.coulomb: the molecule spans 55%",
        ),
        ("absorber.width=3 angstrom", "absorber.width: .*reaches the molecule"),
        ("propagation=none", "field: has no effect"),
        ("output.density_at=[31 fs]", "output.density_at: .*after the end"),
    ],
)
def test_warnings(tmp_path, overrides, warning):
    (given,) = input_warnings(read(tmp_path, *overrides.split(";")))
    assert re.search(f"water.in: {warning}", given)


def test_a_functional_by_another_name_is_no_mismatch(tmp_path):
    assert input_warnings(read(tmp_path, "electrons.xc=gga_c_pbe+gga_x_pbe")) == []
    for symbol in "OH":
        text = (ROOT / f"pseudopotentials/{symbol}_ONCV_PBE-1.2.upf").read_text()
        (tmp_path / f"{symbol}.upf").write_text(re.sub('(functional=)"PBE"', r'\1"PBESOL"', text))
    own = "electrons.pseudopotentials=."
    assert input_warnings(read(tmp_path, own, "electrons.xc=gga_x_pbe_sol+gga_c_pbe_sol")) == []
    assert "differs" in input_warnings(read(tmp_path, own))[0]
