"""Kohn-Sham runs: their files, restarts on other layouts, and seeding."""

import shutil

import ase.io
import numpy as np
import pytest
from ase.io.cube import read_cube_data
from ase.units import Bohr, Ha

import pwtd
from pwtd.cli import main
from tests.helpers import ROOT, read_results, read_timeseries, run_pwtd
from tests.simulation.cases import (
    CORRECTED,
    HYDROGEN,
    assert_same_series,
    options,
    settings,
    stop_at,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EVERYTHING = (
    "propagation.ions=ehrenfest",
    "output.trajectory_every=2",
    "output.excited_electrons=true",
    'output.density_at=["0.02 fs", "0.155 fs"]',
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    pwtd.run(settings(folder, HYDROGEN, *EVERYTHING), output=folder / "out")
    return folder / "out"


def test_cubes_hold_the_electrons_and_their_change_the_dipole(unbroken):
    series = read_timeseries(unbroken)
    density, atoms = read_cube_data(unbroken / "density_0.155fs.cube")
    change, _ = read_cube_data(unbroken / "density_change_0.155fs.cube")
    volume = atoms.get_volume() / Bohr**3 / density.size
    assert "t = 0.16 fs" in (unbroken / "density_0.155fs.cube").read_text()[:100]
    assert "t = 0.02 fs" in (unbroken / "density_0.02fs.cube").read_text()[:100]
    assert density.sum() * volume == pytest.approx(4, abs=1e-4)
    assert change.sum() * volume == pytest.approx(0, abs=1e-6)
    y = np.fft.fftshift(np.fft.fftfreq(change.shape[1], 1 / 8))
    y[y == -4] = 0  # on the jump
    induced = series["dipole_y_au"][16] - series["dipole_y_au"][0]
    assert -change.sum(axis=(0, 2)) @ y * volume == pytest.approx(induced, rel=0.01)


def test_the_trajectory_has_the_runs_times_and_energies(unbroken):
    frames, series = ase.io.read(unbroken / "trajectory.xyz", ":"), read_timeseries(unbroken)
    assert [frame.info["time_fs"] for frame in frames] == pytest.approx(series["time_fs"][::2])
    energies = [frame.get_total_energy() / Ha for frame in frames]
    assert energies == pytest.approx(series["energy_ha"][::2], abs=1e-6)
    assert frames[0].get_distance(0, 1) == pytest.approx(1.6 * Bohr)
    assert frames[-1].get_kinetic_energy() > 0


def test_everything_survives_restarts_on_other_layouts(unbroken, tmp_path):
    out, case = tmp_path / "case.out", settings(tmp_path, HYDROGEN, *EVERYTHING)
    pwtd.run(case, output=out, callback=stop_at(5))
    with pytest.raises(ZeroDivisionError):  # leaves rows and frames past the checkpoint
        pwtd.run(case, output=out, restart=True, callback=lambda step: 1 / (step.index - 9))
    for groups, end in ((2, "0.11 fs"), (1, "0.17 fs")):
        words = options(
            *EVERYTHING, f"parallel.band_groups={groups}", f"propagation.duration={end}"
        )
        done = run_pwtd(["case.in", "--restart", *words], ranks=2, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert read_results(out)["resources"]["band_groups"] == groups
    pwtd.run(case, output=out, restart=True)

    assert_same_series(out, unbroken)
    frames = (ase.io.read(folder / "trajectory.xyz", ":") for folder in (out, unbroken))
    for ours, theirs in zip(*frames, strict=True):
        assert ours.positions == pytest.approx(theirs.positions, abs=1e-8)
        assert ours.get_momenta() == pytest.approx(theirs.get_momenta(), abs=1e-7)
    cubes = list(unbroken.glob("*.cube"))
    assert len(cubes) == 4
    for path in cubes:
        assert read_cube_data(out / path.name)[0] == pytest.approx(
            read_cube_data(path)[0], abs=2e-6
        )


@pytest.mark.parametrize(
    "changes",
    [
        (
            "electrons.charge=1",
            "electrons.magnetization=1",
            "electrons.coulomb=isolated",
            "absorber.width=1.5 bohr",
        ),
        ("electrons.kpoints=[3, 1, 1]", "propagation.scheme=pt-gl4"),
    ],
    ids=["absorbed cation", "crystal"],
)
def test_spin_and_k_points_resume_on_two_ranks(tmp_path, changes):
    changes = *changes, "propagation.duration=0.05 fs"
    case = settings(tmp_path, HYDROGEN, *changes)
    pwtd.run(case, output=tmp_path / "unbroken")
    pwtd.run(case, output=tmp_path / "case.out", callback=stop_at(2))
    done = run_pwtd(["case.in", "--restart", *options(*changes)], ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_series(tmp_path / "case.out", tmp_path / "unbroken")


def test_a_stable_step_that_lets_the_electrons_drift_is_warned_of(unbroken, tmp_path):
    explicit = "scheme=s-rk4", "step=0.018 fs", "duration=3 fs"
    result = pwtd.run(settings(tmp_path, HYDROGEN, *(f"propagation.{key}" for key in explicit)))
    assert abs(result.timeseries["electrons"][-1] - 4) > 1e-3
    assert str(result.summary["warnings"]).count("drifted") == 1
    assert "drifted" not in str(read_results(unbroken)["warnings"])


def test_a_seed_stands_in_for_the_ground_state(unbroken, tmp_path, monkeypatch):
    monkeypatch.delattr("pwtd.kohn_sham.KohnSham.ground_state")
    seeded = *EVERYTHING, f"output.ground_state={unbroken}", "propagation.duration=0.02 fs"
    series = pwtd.run(settings(tmp_path, HYDROGEN, *seeded), output=tmp_path / "out").timeseries
    expected = read_timeseries(unbroken)["dipole_y_au"][:3]
    assert series["dipole_y_au"] == pytest.approx(expected, abs=1e-9)
    with pytest.raises(pwtd.InputError, match=r"output\.ground_state: .* electrons\.cutoff"):
        pwtd.run(settings(tmp_path, HYDROGEN, *seeded, "electrons.cutoff=4 Ha"))
    with pytest.raises(pwtd.InputError, match="own folder"):
        pwtd.run(settings(tmp_path, HYDROGEN, *seeded), output=unbroken, overwrite=True)


def test_a_loose_ground_state_is_refined_and_then_propagated(unbroken, tmp_path):
    out, still = tmp_path / "out", HYDROGEN.partition("[[field]]")[0]
    loose = settings(tmp_path, still, "electrons.tolerance=1e-3", 'output.density_at=["0 fs"]')
    assert pwtd.run(loose, output=out).timeseries == {}
    assert [path.name for path in out.glob("*.cube")] == ["density_0fs.cube"]
    case = settings(tmp_path, HYDROGEN, "propagation.duration=0.01 fs")
    ground = pwtd.run(case, output=out, restart=True).ground_state
    expected = read_results(unbroken)["ground_state"]["eigenvalues_ha"]
    assert ground["eigenvalues_ha"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "change",
    ["field.0.peak=2 V/angstrom", "electrons.xc=lda", "output.excited_electrons=false"],
)
def test_changed_physics_is_refused_by_key(unbroken, tmp_path, change):
    case = settings(tmp_path, HYDROGEN, *EVERYTHING, change)
    with pytest.raises(pwtd.InputError, match=change.partition("=")[0]):
        pwtd.run(case, output=unbroken, restart=True)


@pytest.mark.parametrize(
    "kind",
    ["1/molecule", "1/all_at_once", "1/crystal", "1/spin_moving_ions", "1/model", "2/crystal"],
)
def test_a_checkpoint_of_an_earlier_format_resumes_to_its_releases_result(tmp_path, kind):
    fixture = ROOT / f"tests/data/checkpoint_format_{kind}"
    case = fixture / "case.in"
    (tmp_path / "old").mkdir()
    shutil.copy(fixture / "checkpoint.h5", tmp_path / "old")
    seen = []
    pwtd.run(case, output=tmp_path / "old", restart=True, callback=lambda s: seen.append(s.index))
    pwtd.run(case, output=tmp_path / "new")
    assert seen == [4, 5, 6]
    for folder in "old", "new":
        assert_same_series(tmp_path / folder, fixture, 1e-6, CORRECTED * (kind == "2/crystal"))


def test_check_plans_and_refuses_but_writes_nothing(tmp_path, monkeypatch, capsys, unbroken):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.in").write_text(HYDROGEN)
    assert main(["check", "case.in", "--ranks", "6", "--set", "parallel.band_groups=2"]) == 0
    said = capsys.readouterr()
    assert f"{read_results(unbroken)['ground_state']['planewaves']} planewaves" in said.out
    assert "1 x 2 x 3 groups" in said.out and "too little vacuum" in said.err
    monkeypatch.delattr("pwtd.kohn_sham.KohnSham.__init__")  # a refusal builds nothing
    for command in ("check", "run"):
        assert (
            main([command, "case.in", *options("electrons.cutoff=900 Ha", "parallel.memory=1 GB")])
            == 2
        )
        assert "would fit" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["case.in"]
