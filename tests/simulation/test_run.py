"""The Python API and the files of a run, on the models."""

import cProfile
import gc
import json
import re
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pwtd
from pwtd.io.input import settings_from_dict
from pwtd.models import Nlse
from tests.helpers import read_results, read_timeseries
from tests.simulation.cases import TOY, contents, settings, stop_at


def test_the_toy_follows_an_independent_integrator(tmp_path):
    def hamiltonian(t):
        return np.array([[t - 0.5, 0.2], [0.2, 0.5 - t]])

    series = pwtd.run(settings(tmp_path, TOY)).timeseries
    start = np.linalg.eigh(hamiltonian(0))[1][:, 0] + 0j
    exact = solve_ivp(
        lambda t, y: hamiltonian(t) @ y / 0.02j,
        (0, 1),
        start,
        t_eval=series["time"],
        rtol=1e-9,
        atol=1e-9,
    )
    energies = [
        np.vdot(y, hamiltonian(t) @ y).real for t, y in zip(exact.t, exact.y.T, strict=True)
    ]
    assert series["time"].tolist() == [n / 100 for n in range(101)]
    assert series["energy"] == pytest.approx(energies, abs=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["case.in"]


def test_files_arrays_and_callback_tell_the_same(tmp_path, capsys):
    out, case, seen, rows_on_disk = tmp_path / "a" / "b", settings(tmp_path, TOY), [], []

    def callback(step):
        seen.append(step.values["energy"])
        rows_on_disk.append(len(read_timeseries(out)["time"]) - step.index)
        assert read_results(out)["status"] == "running"

    result = pwtd.run(case, output=out, callback=callback, verbose=True)
    series, results = read_timeseries(out), read_results(out)
    assert list(series) == ["time", "norm", "energy", "excited_population", "applications"]
    assert set(rows_on_disk) == {1}
    assert series["energy"] == pytest.approx(seen, rel=1e-14)
    assert np.array_equal(result.timeseries["energy"], series["energy"])
    assert results == json.loads(json.dumps(result.summary))
    assert result.finished and results["status"] == "finished"
    assert results["versions"]["numpy"] == np.__version__
    assert results["propagation"]["steps"] == 100
    assert results["propagation"]["applications"] == series["applications"][-1]
    assert settings_from_dict(results["input"]).physics() == case.physics()
    assert (out / "run.log").read_text() == capsys.readouterr().out
    assert min(results["seconds"].values()) >= 0 and "time stepping" in results["seconds"]


def test_every_application_is_counted(monkeypatch):
    calls, totals, apply = [], [], Nlse.apply
    monkeypatch.setattr(Nlse, "apply", lambda *arguments: calls.append(1) or apply(*arguments))
    steps = {"step": 1e-4, "duration": 3e-4, "solver": "tuned"}
    case = {"model": {"kind": "nlse"}, "propagation": steps}
    series = pwtd.run(case, callback=lambda step: totals.append(len(calls))).timeseries
    assert np.diff(series["applications"]).tolist() == np.diff(totals).tolist()


def test_results_are_replaced_only_when_asked(tmp_path):
    out, case = tmp_path / "out", settings(tmp_path, TOY, "propagation.duration=0.05")
    pwtd.run(case, output=out)
    (out / "notes.txt").write_text("mine")
    (out / "density_1fs.cube").write_text("stale")
    before = contents(out)
    with pytest.raises(pwtd.InputError, match="already holds results"):
        pwtd.run(case, output=out)
    assert contents(out) == before

    (out / "checkpoint.h5").unlink()
    with pytest.raises(pwtd.InputError, match=r"no checkpoint\.h5"):
        pwtd.run(case, output=out, restart=True)

    pwtd.run(settings(tmp_path, TOY, "propagation.duration=0.02"), output=out, overwrite=True)
    assert len(read_timeseries(out)["time"]) == 3
    assert (out / "notes.txt").exists() and not (out / "density_1fs.cube").exists()


def test_another_programs_results_are_kept(tmp_path):
    (tmp_path / "results.json").write_text('{"status": "failed"}')
    with pytest.raises(pwtd.InputError, match="already holds results"):
        pwtd.run(settings(tmp_path, TOY), output=tmp_path)


def test_an_unstable_step_is_refused_with_one_that_runs(tmp_path):
    def run(step):
        steps = {"scheme": "s-rk4", "step": step, "duration": 1e-4}
        return pwtd.run({"model": {"kind": "nlse"}, "propagation": steps}, output=tmp_path)

    with pytest.raises(pwtd.InputError, match=r"propagation\.step: s-rk4 is unstable") as refusal:
        run(2.3e-6)
    named = float(re.search("largest stable step is (.*);", str(refusal.value))[1])
    assert named == pytest.approx(2 * np.sqrt(2) * 0.0025 / (2 / 0.025**2), rel=0.01)
    assert run(named).timeseries["norm"] == pytest.approx(1)


def test_a_failed_solver_keeps_the_rows(tmp_path):
    case = settings(tmp_path, TOY, "propagation.max_iterations=1")
    with pytest.raises(pwtd.ConvergenceError, match="from t = 0,"):
        pwtd.run(case, output=tmp_path / "out")
    assert read_timeseries(tmp_path / "out")["time"].tolist() == [0]
    assert read_results(tmp_path / "out")["status"] == "failed"
    assert "did not converge" in (tmp_path / "out" / "run.log").read_text()


@pytest.mark.parametrize("index", [0, 7])
def test_a_callback_can_stop_a_run(tmp_path, index):
    result = pwtd.run(settings(tmp_path, TOY), callback=stop_at(index))
    assert not result.finished and len(result.timeseries["time"]) == index + 1


def test_ten_times_the_steps_take_no_more_memory_or_work_a_step(tmp_path):
    """Work is counted in function calls, which unlike seconds do not depend on the machine."""
    held, calls, profile = {}, {}, cProfile.Profile()

    def callback(step):
        if step.index in (90, 990):
            profile.enable()
        elif step.index in (100, 1000):
            profile.disable()
            calls[step.index] = sum(entry.callcount for entry in profile.getstats())
            profile.clear()
            gc.collect()
            held[step.index] = tracemalloc.get_traced_memory()[0]
        elif step.index == 50:
            tracemalloc.start()

    case = settings(tmp_path, TOY, "propagation.scheme=s-rk4", "propagation.step=9e-4")
    try:
        pwtd.run(case, output=tmp_path / "out", callback=callback, arrays=False)
    finally:
        tracemalloc.stop()
    assert held[1000] - held[100] < 8 * 900  # less than one number a step
    assert calls[1000] < 1.1 * calls[100]
