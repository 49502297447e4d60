"""The start of a dense grid's SCF changes nothing but its cost."""

import json

import pytest

from pwtd.errors import ConvergenceError
from tests.checks.cases import run
from tests.helpers import read_results, run_python
from tests.reduced_cases import crystal

slow = pytest.mark.validation
SOON = """import pwtd.planning.basis, pwtd.simulation.reduced_start as start
pwtd.planning.basis._DENSE, start._FEWER, start._SPACING = 1, 0, 0.3"""
DOJO = {"pseudopotentials": "dojo"}
CASES = {
    "silicon": (crystal(cutoff=9, kpoints=[5] * 3), []),
    "a metal": (crystal("Al 0 0 0", 7.6, 14, kpoints=[6] * 3, temperature="0.01 Ha", **DOJO), []),
    "shifted": (crystal(cutoff=9, kpoints=[4] * 3, kpoint_shift=[0.5] * 3), [slow]),
    "no symmetry": (crystal(cutoff=9, kpoints=[4] * 3, symmetry=False), [slow]),
    "two spins": (crystal("P 0 0 0", 12, kpoints=[4] * 3, magnetization=3, **DOJO), [slow]),
    "spinors": (
        crystal("Xe 0 0 0", 11.6, kpoints=[4] * 3, spin_orbit=True, pseudopotentials="dojo_fr"),
        [slow],
    ),
}


def ground_only(settings):
    return {name: settings[name] for name in ("structure", "electrons")}


@pytest.fixture
def soon(monkeypatch):
    def patch():
        monkeypatch.setattr("pwtd.planning.basis._DENSE", 1)
        monkeypatch.setattr("pwtd.simulation.reduced_start._FEWER", 0)
        monkeypatch.setattr("pwtd.simulation.reduced_start._SPACING", 0.3)

    return patch


def first_residual(log):
    return float(log.partition("residual")[2].split()[0])


@pytest.mark.parametrize(
    "settings", [pytest.param(s, id=n, marks=m) for n, (s, m) in CASES.items()]
)
def test_it_starts_near_the_same_ground_state(settings, soon, tmp_path):
    usual = run(ground_only(settings), output=tmp_path / "usual").ground_state
    soon()
    ours = run(ground_only(settings), output=tmp_path / "ours").ground_state
    assert ours["total_energy_ha"] == pytest.approx(usual["total_energy_ha"], abs=1e-8)
    assert ours["gap_ha"] == pytest.approx(usual["gap_ha"], abs=1e-4)
    log = (tmp_path / "ours/run.log").read_text()
    assert "through a reduced basis" in log
    assert first_residual(log) < 0.3 * first_residual((tmp_path / "usual/run.log").read_text())


def test_the_usual_start_serves_where_the_coarse_grid_fails(soon, monkeypatch):
    def fail(*_):
        raise ConvergenceError("on the coarse grid")

    settings = ground_only(crystal(cutoff=9))
    usual = run(settings).ground_state
    soon()
    monkeypatch.setattr("pwtd.simulation.reduced_start.Convergence", fail)
    assert run(settings).ground_state["iterations"] == usual["iterations"]


@slow
@pytest.mark.parametrize("layout", [{"kpoint_groups": 2}, {"kpoint_groups": 1, "band_groups": 2}])
@pytest.mark.parametrize("name", ["silicon", "a metal", "two spins"])
def test_ranks_find_it_too(name, layout, tmp_path):
    settings = ground_only(CASES[name][0])
    script = f"{SOON}\nimport json, sys\npwtd.run(json.loads(sys.argv[1]), output=sys.argv[2])"
    done = run_python(["-c", script, json.dumps(settings | {"parallel": layout}), tmp_path], 2)
    assert done.returncode == 0, done.stderr
    assert first_residual((tmp_path / "run.log").read_text()) < 0.03
    energy = read_results(tmp_path)["ground_state"]["total_energy_ha"]
    assert energy == pytest.approx(run(settings).ground_state["total_energy_ha"], abs=1e-8)
