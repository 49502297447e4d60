"""Going on in the folder of an earlier scan."""

import shutil
import warnings
from contextlib import closing

import pytest

import pwtd
from pwtd.analysis import transient_absorption
from pwtd.io.folder import Folder
from pwtd.io.input import read_settings
from tests.checks.cases import run
from tests.helpers import ROOT
from tests.observables.cases import driven, hydrogen, kick

RELEASE = ROOT / "tests" / "data" / "checkpoint_format_3" / "scan"
FIRST = ["0 fs", "0.17 fs"]  # on a step, and between two
MORE, LONGER = [*FIRST, "0.2 fs"], "propagation.duration=0.3 fs"
slow = pytest.mark.validation


def scan(settings, folder, delays, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return pwtd.pump_probe(settings, delays, output=folder, **options)


def case(*overrides):
    return read_settings(RELEASE / "case.in", overrides)


def change(folder):
    return transient_absorption(folder).tables[""]["cross_section_change_angstrom2"]


def assert_as_if_new(folder, settings, delays):
    assert scan(settings, folder.with_name("new"), delays)
    expected = change(folder.with_name("new"))
    assert change(folder) == pytest.approx(expected, abs=0.02 * abs(expected).max())


def set_aside(folder):
    return sorted(path.stem for path in folder.glob("*.earlier*"))


def files(folder):
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path: path.read_bytes() for path in paths}


@pytest.fixture
def old(tmp_path):
    """The release's scan, whose pump ended between two steps."""
    return shutil.copytree(RELEASE / "runs", tmp_path / "old")


def test_the_releases_scan_opens_and_needs_no_work(old):
    assert scan(case(), old, FIRST) and not set_aside(old)
    summary = transient_absorption(old).summary
    assert summary["largest_change_over_peak"] == pytest.approx(0.00745773, rel=1e-3)


@pytest.mark.parametrize("by_the_release", [True, pytest.param(False, marks=slow)])
@pytest.mark.parametrize(
    ("delays", "overrides"), [(MORE, ()), pytest.param(FIRST, [LONGER], marks=slow)]
)
def test_an_extended_scan_is_as_a_new_one(old, by_the_release, delays, overrides):
    if not by_the_release:
        scan(case(), old, FIRST, overwrite=True)
    assert scan(case(*overrides), old, delays)
    assert set_aside(old) == ["pump"] * by_the_release
    assert_as_if_new(old, case(*overrides), delays)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pump_that_the_release_has_extended_out_of_step_is_run_anew(old):
    pump = case("field.1.strength=0 1/bohr", "propagation.duration=0.46 fs")
    run(pump, output=old / "pump", restart=True)
    with pytest.raises(pwtd.InputError, match="pump: it once ended between two steps"):
        scan(case(), old, MORE, only=2)
    with pytest.warns(UserWarning, match="pump: it once ended between two steps"):
        assert pwtd.pump_probe(case(), MORE, output=old)
    assert_as_if_new(old, case(), MORE)


@slow
def test_runs_that_do_not_match_give_no_transient(old):
    pump = case("field.1.strength=0 1/bohr", "propagation.duration=0.46 fs")
    run(pump, output=old / "pump", restart=True)  # from between two steps, as the release did
    late = case("field.1.time=0.3 fs", "propagation.duration=0.46 fs")
    run(late, output=old / "delay_0.2fs")
    listed = (old / "pump_probe.json").read_text()
    entry = listed.replace("delay_0fs", "delay_0.2fs").replace('"time_fs": 0.1,', '"time_fs": 0.3,')
    (old / "pump_probe.json").write_text(entry)
    with pytest.raises(pwtd.InputError, match="pump: its steps are not those of"):
        transient_absorption(old)
    (old / "pump_probe.json").write_text(listed)
    longer = case("field.1.time=0.1 fs", "propagation.duration=0.28 fs")
    run(longer, output=old / "delay_0fs", restart=True)
    with pytest.raises(pwtd.InputError, match="delay_0fs: it has another duration"):
        transient_absorption(old)


@slow
def test_a_delay_that_a_later_kick_put_out_of_step_is_run_anew(tmp_path):
    def settings(fs):
        return driven(hydrogen(), [kick(0.1, 0.11), kick(0.005)], 0.02, fs)

    for fs in 0.16, 0.3:
        assert scan(settings(fs), tmp_path / "a", ["-0.07 fs"])
    assert set_aside(tmp_path / "a") == ["delay_-0.07fs"]
    assert_as_if_new(tmp_path / "a", settings(0.3), ["-0.07 fs"])


@slow
def test_runs_with_the_absorber_of_an_earlier_version_are_not_mixed_with_new_ones(old, monkeypatch):
    absorbing = case("absorber.width=1.5 bohr")
    with monkeypatch.context() as patch:
        patch.setattr("pwtd.simulation.driver.VERSION", 3)
        patch.setattr("pwtd.simulation.restart._FORMAT_OF_METHODS", 3)
        scan(absorbing, old, ["0 fs"], overwrite=True)
    assert scan(absorbing, old, ["0 fs"]) and not set_aside(old)
    for delays in ["0 fs", "-0.02 fs"], ["0 fs", "-0.04 fs"]:
        assert scan(absorbing, old, delays)
        assert set_aside(old) == ["delay_0fs", "probe", "pump"]


@slow
def test_no_run_of_another_scan_is_used(old, tmp_path):
    coarse = shutil.copytree(old / "delay_0fs", tmp_path / "coarse")
    (old / "transient.csv").touch()
    finer = case("electrons.tolerance=1e-9")
    assert scan(finer, old, ["0.17 fs"], overwrite=True)
    assert not (old / "delay_0fs").exists() and not (old / "transient.csv").exists()
    coarse.rename(old / "delay_0fs")  # the release left it there
    for _ in range(2):
        assert scan(case("electrons.tolerance=1e-10"), old, ["0.02 fs", *FIRST])
        assert set_aside(old) == ["delay_0fs"]


@pytest.mark.parametrize(
    ("busy", "override", "overwrite", "message"),
    [
        ("delay_0.17fs", LONGER, True, "in use"),
        (".", LONGER, True, "in use"),
        (None, "parallel.memory=1 MB", True, "more memory"),
        (None, "output.ground_state=nowhere", True, "ground_state"),
        (None, "field.0.peak=1 V/angstrom", False, r"field\.0\.peak"),
        (None, "field.1.strength=0.001 1/bohr", False, r"field\.\d\.strength"),
    ],
)
def test_a_refused_scan_changes_nothing(old, monkeypatch, busy, override, overwrite, message):
    monkeypatch.setattr("pwtd.io.folder._LOCK_PATIENCE", 0.1)
    before, other = files(old), Folder(old / busy if busy else old.with_name("other"))
    with closing(other), pytest.raises(pwtd.InputError, match=message):
        scan(case(override), old, MORE, overwrite=overwrite)
    assert files(old) == before


def test_single_delays_may_run_side_by_side(old):
    with closing(Folder(old, shared=True)):
        assert scan(case(), old, FIRST, only=1)
