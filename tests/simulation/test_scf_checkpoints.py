"""Stopping the SCF, and going on with it."""

import json
import signal

import h5py
import pytest

import pwtd
from pwtd.scf.convergence import Stage
from pwtd.simulation.scf_checkpoints import ScfCheckpoints
from tests.helpers import ROOT, read_results, run_pwtd
from tests.simulation.cases import CORRECTED, HYDROGEN, assert_same_series, options, settings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STILL, NO_TIME = HYDROGEN.partition("[[field]]")[0], "output.walltime=1e-6 s"
CRYSTAL = ROOT / "tests" / "data" / "checkpoint_format_2" / "crystal"
# Its p electron turns almost freely, so an impatient SCF ends by minimising on the whole grid.
BORON = """
[structure]
unit = "angstrom"
cell = [5.5, 5.5, 5.5]
atoms = "B 0 0 0"
[electrons]
cutoff = "4 Ha"
kpoints = [3, 1, 1]
magnetization = 1
tolerance = 1e-6
"""


@pytest.fixture
def when(monkeypatch):
    """Act between two iterations, the first time that the SCF meets a condition."""
    pause, planted = ScfCheckpoints.pause, []

    def watched(self, engine, record, stage, orbitals):
        if planted and planted[0][0](stage):
            planted.pop()[1]()
        pause(self, engine, record, stage, orbitals)

    monkeypatch.setattr(ScfCheckpoints, "pause", watched)
    return lambda *condition_and_action: planted.append(condition_and_action)


def send_signal():
    signal.raise_signal(signal.SIGUSR1)


def stage_in(out):
    with h5py.File(out / "checkpoint.h5") as file:
        assert set(file) == {"header", "search"}
        return Stage(**json.loads(file["header"][0])["search"]["stage"])


def test_jobs_of_no_time_reach_the_ground_state_and_none_takes_an_unfinished_one(tmp_path):
    out, tight = tmp_path / "out", "electrons.tolerance=1e-11"
    unbroken = pwtd.run(settings(tmp_path, STILL, tight)).ground_state
    case, reached = settings(tmp_path, STILL, tight, NO_TIME), []
    while not (result := pwtd.run(case, output=out, restart=True)).finished:
        reached.append(stage_in(out).iterations)
        assert result.ground_state == {} and read_results(out)["status"] == "stopped"
        assert min(result.summary["seconds"].values()) >= 0
        with pytest.raises(pwtd.InputError, match=r"output\.ground_state: .* no ground state yet"):
            pwtd.run(settings(tmp_path, STILL, f"output.ground_state={out}"))
    assert reached[0] == 1 and len(reached) > 1
    assert reached[-1] < result.ground_state["iterations"] < 1.6 * unbroken["iterations"]
    for name in "eigenvalues_ha", "total_energy_ha":
        assert result.ground_state[name] == pytest.approx(unbroken[name], abs=1e-9)


def test_a_signal_stops_the_search_and_another_layout_goes_on_to_the_steps(tmp_path, when):
    out, case = tmp_path / "case.out", settings(tmp_path, (CRYSTAL / "case.in").read_text())
    when(lambda stage: stage.error < 1e-6, send_signal)
    assert not pwtd.run(case, output=out).finished
    stopped = stage_in(out).iterations
    assert "Stopped by SIGUSR1 in the ground state's SCF" in (out / "run.log").read_text()
    words = options("electrons.symmetry=false", "parallel.band_groups=2")
    done = run_pwtd(["case.in", "--restart", *words], ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert stopped < read_results(out)["ground_state"]["iterations"] < stopped + 12
    assert_same_series(out, CRYSTAL, 1e-6, but=CORRECTED)


def test_a_search_that_fails_goes_on_from_the_clocks_checkpoint_or_with_a_mended_input(tmp_path):
    out, short = tmp_path / "out", ("output.checkpoint_every=1e-6 s", "electrons.max_iterations=3")
    for change in "electrons.cutoff=2 Ha", "electrons.cutoff=3 Ha":
        with pytest.raises(pwtd.ConvergenceError, match="in 3 iterations"):
            pwtd.run(settings(tmp_path, STILL, *short, change), output=out)
    with pytest.raises(pwtd.InputError, match=r"electrons\.cutoff"):
        pwtd.run(settings(tmp_path, STILL, "electrons.cutoff=2 Ha"), output=out, restart=True)
    assert pwtd.run(settings(tmp_path, STILL), output=out).finished
    assert (out / "run.log").read_text().count("iteration   3") == 1


def test_a_minimisation_without_symmetry_goes_on_as_such(tmp_path, when, monkeypatch):
    monkeypatch.setattr("pwtd.scf.fixed_occupations._REFINING_PATIENCE", 3)
    out, case = tmp_path / "out", settings(tmp_path, BORON)
    when(lambda stage: stage.minimising and stage.error < 1e-3, send_signal)
    assert not pwtd.run(case, output=out).finished
    result = pwtd.run(case, output=out, restart=True)
    stopped, _, resumed = (out / "run.log").read_text().partition("continued\n")
    assert "without symmetry" in stopped and resumed.startswith("  minimising")
    energy = pwtd.run(case).ground_state["total_energy_ha"]
    assert result.ground_state["total_energy_ha"] == pytest.approx(energy, abs=1e-7)
