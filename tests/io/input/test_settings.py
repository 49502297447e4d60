import gzip
import json
import re
import tomllib

import numpy as np
import pytest

from pwtd.checks.advisories import input_warnings
from pwtd.config.reference import renewed
from pwtd.io.input import read_settings, settings_from_dict
from pwtd.units import ANGSTROM, FS, VOLT_PER_ANGSTROM
from tests.helpers import ROOT, needs
from tests.io.input.samples import TOY, WATER, read

RICH = (
    'field.1={kind="kick", strength="0.01 1/angstrom", direction=[0, 3, 4]}',
    "field.0.ellipticity=0.5",
    "field.0.minor_direction=y",
    "absorber.width=1.1 angstrom",
    "structure.velocities=[[0,0,0],[0,0.01,0],[0,-0.01,0]]",
    "structure.velocity_unit=angstrom/fs",
    "propagation.ions=Ehrenfest",
    "propagation.step=auto",
    "electrons.cutoff=411.3 eV",
    "output.density_at=[0, 1 fs]",
    "output.walltime=11:30:00",
    "parallel.memory=4GB",
)


def assert_round_trip(settings):
    data = json.loads(json.dumps(settings.as_input(), allow_nan=False))
    again = settings_from_dict(data)
    assert again.as_input() == data
    assert again.propagation == settings.propagation
    assert again.physics() == json.loads(json.dumps(settings.physics()))


NEEDED = {
    "ethylene_hybrid": ["exact_exchange"],
    "gallium_arsenide": ["hubbard"],
    "nickel_oxide": ["hubbard"],
    "silicon_exciton": ["mgga"],
    "silicon_mbj": ["mgga"],
}
EXAMPLES = [
    pytest.param(path, id=path.stem, marks=needs(*NEEDED.get(path.stem, ())))
    for path in sorted(ROOT.glob("inputs/*.in"))
]


@pytest.mark.parametrize("path", EXAMPLES)
def test_examples_are_described_and_give_no_warning(path):
    assert re.match(r"# \w.*\n\n", path.read_text())
    settings = read_settings(path)
    assert input_warnings(settings) == []
    assert_round_trip(settings)


def test_benzene_is_the_papers_case():
    settings = read_settings(ROOT / "inputs/benzene.in")
    system = json.loads((ROOT / "tests/reference/benzene.json").read_text())["system"]
    assert settings.atoms().positions.tolist() == system["positions"]
    assert settings.atoms().cell.tolist() == system["cell"]
    assert settings.electron_count() == 30
    assert (settings.electrons.cutoff, settings.electrons.density_cutoff) == (30, 120)
    half_height = settings.total_field().electric(18 * FS) / VOLT_PER_ANGSTROM
    assert half_height == pytest.approx([0.5 * np.sin(2 * np.pi * 3 * 299.792458 / 800), 0, 0])


def test_values_arrive_in_atomic_units(tmp_path):
    settings = read(tmp_path, *RICH)
    assert settings.total_field().kick == pytest.approx(np.array([0, 0.006, 0.008]) / ANGSTROM)
    assert settings.velocities()[1] == pytest.approx([0, 0.01 * ANGSTROM / FS, 0])
    assert settings.propagation.step is None
    assert settings.output.density_at == (0, FS)
    assert (settings.output.walltime, settings.output.checkpoint_every) == (41400, 600)
    assert (settings.parallel.memory, settings.absorber.strength) == (4e9, 0.5)
    assert_round_trip(settings)


def test_intensity_is_shared_between_the_axes(tmp_path):
    linear = ("field.intensity=1.327e13 W/cm2",)
    circular = (*linear, "field.ellipticity=1", "field.minor_direction=z")
    for overrides, peak in ((linear, 1), (circular, 0.5**0.5)):
        (pulse,) = read(tmp_path, *overrides).total_field().pulses
        assert pulse.peak == pytest.approx(peak * VOLT_PER_ANGSTROM, rel=1e-3)


def test_defaults_that_depend_on_other_keys(tmp_path):
    def steps(*overrides, text=WATER):
        p = read(tmp_path, *overrides, text=text).propagation
        return p.tolerance, p.max_iterations, p.solver, p.precision, p.gauge

    assert steps() == (1e-6, 100, "tuned", "single", "length")
    assert steps("propagation.tolerance=1e-7")[3] == "double"
    assert steps("propagation.scheme=s-rk4")[3] == "double"
    assert steps("electrons.kpoints=[1,1,2]")[4] == "velocity"
    assert steps(text=TOY) == (1e-8, 1000, "tuned", "double", "length")
    assert read(tmp_path, "propagation=none").propagation is None


@pytest.mark.parametrize(
    "saved",
    [
        WATER.encode("utf-8-sig"),
        WATER.encode("utf-16"),
        WATER.encode("utf-16-be"),
        WATER.encode("cp1252"),
        gzip.compress(WATER.encode()),
        WATER.replace("\n", "\r\n\r\n"),
        WATER.replace("\n", "\r"),
        WATER.replace(" ", "\t"),
        WATER.replace(" ", "\u00a0"),
        WATER.upper() + "[OUTPUT]\nEXCITED_ELECTRONS = TRUE\n",
        WATER.lower(),
        WATER.replace("30 Ha", "60Ry").replace("0.05 fs", "50 as").replace("centre", "center"),
        WATER.replace("O 0 0 0.12", "8, 0, 0, 1.2D-1 # apex").replace("\nH ", "\nh2 "),
        WATER.replace("[[field]]", "[field]").replace("[1, 0, 0]", "[7, 0, -0.0]"),
    ],
    ids=range(14),
)
def test_inputs_as_people_save_and_type_them(tmp_path, saved):
    assert read(tmp_path, text=saved).physics() == read(tmp_path).physics()


@pytest.mark.parametrize(
    ("override", "changed", "in_ground_state"),
    [
        ("propagation.duration=60 fs", set(), False),
        ("propagation.tolerance=1e-9", set(), False),
        ("electrons.max_iterations=9", set(), False),
        ("parallel.band_groups=2", set(), False),
        ("output.walltime=1 h", set(), False),
        ('propagation.step="0.02 fs"', {"propagation.step"}, False),
        ("field[0].photon_energy=5eV", {"field.0.wavelength"}, False),
        ("electrons.magnetization=0", {"electrons.magnetization"}, True),
        ("structure.cell.2=9", {"structure.cell"}, True),
    ],
)
def test_physics_names_what_changed(tmp_path, override, changed, in_ground_state):
    before, after = read(tmp_path), read(tmp_path, override)
    assert {
        key for key, value in after.physics().items() if before.physics()[key] != value
    } == changed
    assert (before.ground_state_physics() != after.ground_state_physics()) == in_ground_state


def test_pseudopotentials_count_by_content(tmp_path):
    shipped = read(tmp_path)
    for symbol in "OH":
        (source,) = ROOT.glob(f"pseudopotentials/{symbol}[._]*")
        (tmp_path / f"my{symbol}").write_bytes(source.read_bytes())
    copied = read(tmp_path, 'electrons.pseudopotentials={o="myO", H="myH"}')
    assert copied.physics() == shipped.physics()
    assert_round_trip(copied)


def test_an_old_input_reads_without_its_files():
    data = tomllib.loads(WATER)
    data["electrons"]["pseudopotentials"] = "gone"
    data["field"].append({"kind": "table", "file": "gone.csv"})
    settings = settings_from_dict(data, check=False)
    assert settings.atoms().symbols == ("O", "H", "H")
    assert settings.field[1].file.name == "gone.csv"


def test_the_manual_is_current_and_its_example_reads(tmp_path):
    page = (ROOT / "docs/input.md").read_text(encoding="utf-8")
    assert page == renewed(page), "run: python -m pwtd.config.reference docs/input.md"
    example, table = re.findall(r"```(?:toml|csv)\n(.*?)```", page, re.DOTALL)
    (tmp_path / "e.csv").write_text(table)
    assert read(tmp_path, 'field.1={kind="table", file="e.csv"}', text=example).pulses()[1].peak
    assert input_warnings(read(tmp_path, text=example)) == []
