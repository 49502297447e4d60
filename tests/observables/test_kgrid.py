"""The false current of a k-grid, and its error as its sub-grids show it."""

import json

import numpy as np
import pytest

import pwtd
from pwtd.analysis import read_run, spectra
from pwtd.atoms.structure import Structure
from pwtd.basis.kpoints import KPoints
from pwtd.basis.subgrids import SubGrids
from tests.analysis.trust_cases import crystal, pulse, spectrum_of, with_steps
from tests.checks.cases import kick, run, warned
from tests.helpers import run_python

slow = pytest.mark.validation
DIAMOND = {"element": "C", "cutoff": 10}
SHORT = crystal(pulse(800, 1e12, 1.2), **DIAMOND, step="0.05 fs", duration="0.6 fs")


def test_a_slow_pulse_drives_only_the_current_that_its_polarisation_asks_for(tmp_path):
    """The raw current is a hundred times that, and its part in A^3 alone is larger too."""
    steps = {"scheme": "pt-gl4", "step": "0.2 fs", "duration": "24 fs"}
    field = pulse(8000, 1e9, 24) | {"envelope": "gaussian", "centre": "12 fs", "fwhm": "5 fs"}
    del field["duration"]
    found = spectrum_of(crystal(field, **DIAMOND, **steps), tmp_path)
    rows = read_run(tmp_path)
    raw, true = rows.vector("current")[:, 0], rows.true_current[:, 0]
    chi = (found.summary["dielectric_constant"] - 1) / (4 * np.pi)
    expected = chi * np.gradient(rows.vector("field")[:, 0], rows.times, edge_order=2)
    assert abs(raw).max() > 100 * abs(true).max()
    assert true[10:-10] == pytest.approx(expected[10:-10], abs=0.12 * abs(expected).max())


@slow
def test_the_false_current_is_the_slope_of_the_ground_states_energy(tmp_path):
    """Moving the grid is the same as A, once the cutoff is high enough."""
    a, edge, keys = 0.06, 2 * 5.13, {"cutoff": 24}
    steps = {"step": "0.01 fs", "duration": "0.02 fs"}
    run(crystal(kick(a, [-1, 0, 0]), **keys, **steps), output=tmp_path)

    def energy(a):
        shift = (2 * a * edge / (4 * np.pi) * np.array([0, 1, 1])).tolist()
        return run(crystal(**keys, electrons={"kpoint_shift": shift})).ground_state[
            "total_energy_ha"
        ]

    slope = (energy(a + 0.004) - energy(a - 0.004)) / 0.008 / (edge**3 / 4)
    assert read_run(tmp_path).kgrid_vector("false_current")[0, 0] == pytest.approx(-slope, rel=0.01)


@pytest.mark.parametrize("counts", [(6, 6, 6), (6, 12, 1)])
def test_the_factors_give_a_sub_grids_sum_less_the_whole_grids(counts):
    kpoints = KPoints(counts, (0, 0, 0), None)
    structure = Structure(("C",), np.diag([3, 3, 3 if counts[2] > 1 else 20]), [0, 0, 0])
    values = np.random.default_rng(0).normal(size=counts)
    for factors, d in zip(SubGrids(kpoints, structure).factors, (2, 3), strict=True):
        expected = values[::d, ::d, ::d].mean() - values.mean()
        assert (factors * values.ravel()).mean() == pytest.approx(expected)


def test_a_grid_with_no_sub_grids_trusts_nothing(tmp_path):
    found = spectrum_of(crystal(kick(), k=1, step="0.05 fs", duration="2 fs"), tmp_path)
    assert len(found.peaks["trusted"]) and not found.peaks["trusted"].any()
    assert "too small to have sub-grids" in "".join(found.notes)


@pytest.mark.parametrize(
    ("element", "field", "grids", "fs"),
    [
        ("Si", kick(), (3, 7), 1),
        pytest.param("Si", kick(), (4, 5, 6, 16), 4, marks=slow),
        pytest.param("Al", kick(), (5, 6, 8, 18), 3, marks=slow),
        pytest.param("Si", pulse(800, 1e12, 4), (4, 5, 6, 12), 4, marks=slow),
    ],
)
def test_the_estimate_is_near_the_difference_from_a_dense_grid(element, field, grids, fs, tmp_path):
    for k in grids:
        steps = {"step": "0.08 fs", "duration": f"{fs} fs"}
        run(crystal(field, element=element, cutoff=3, k=k, **steps), output=tmp_path / str(k))
    *coarse, dense = (read_run(tmp_path / str(k)) for k in grids)
    for rows in coarse:
        error = abs(rows.true_current - dense.true_current).max() / abs(rows.true_current).max()
        print(rows.folder.name, error, rows.propagation["kpoint_error"])
        assert error / 3 < rows.propagation["kpoint_error"] < 4 * error


def test_a_coarse_grids_harmonics_are_not_trusted(tmp_path):
    found = spectrum_of(crystal(pulse(1600, 5e11, 8), duration="8 fs", max_energy="6 eV"), tmp_path)
    assert not found.peaks["trusted"].any() and found.summary["kpoint_error"] > 0.2
    assert "since the k-grid is too coarse" in "".join(found.untrusted)


@pytest.mark.parametrize("element", ["C", "Al"])
def test_a_pulse_that_leaves_a_vector_potential_warns(element):
    def warning(envelope_on):
        field = pulse(800, 1e11, 1.6, envelope_on=envelope_on) | {"phase": "90 deg"}
        steps = {"scheme": "pt-gl4", "step": "0.05 fs", "duration": "1.6 fs"}
        return warned(run(crystal(field, element=element, cutoff=6, k=3, **steps)))

    assert "leaves a vector potential" in warning("field")
    assert "leaves a vector potential" not in warning("vector_potential")


def test_a_restart_keeps_the_table_and_the_figures(tmp_path):
    whole = run(SHORT, output=tmp_path / "a").summary["propagation"]
    run(with_steps(SHORT, duration="0.3 fs"), output=tmp_path / "b")
    (tmp_path / "b" / "kgrid.csv").write_text("time_fs\n0\n")
    with pytest.raises(pwtd.InputError, match=r"kgrid\.csv: its times are not those"):
        read_run(tmp_path / "b")
    parts = run(SHORT, output=tmp_path / "b", restart=True).summary["propagation"]
    for name in ("kpoint_error", "false_current_applications", "trusted_up_to_ev"):
        assert parts[name] == pytest.approx(whole[name], rel=1e-3)
    assert (tmp_path / "b" / "run.log").read_text().count("Finding the k-grid's false") == 1
    ours, theirs = (read_run(tmp_path / name).kgrid for name in "ba")
    assert np.array([*ours.values()]) == pytest.approx(np.array([*theirs.values()]), abs=1e-6)


def test_a_folder_of_the_release_gives_its_spectrum_but_no_trust(tmp_path):
    run(with_steps(SHORT, duration="1.2 fs"), output=tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    del results["propagation"]["kpoint_error"], results["propagation"]["solver_residual"]
    (tmp_path / "results.json").write_text(json.dumps(results))
    (tmp_path / "kgrid.csv").unlink()
    (found,) = spectra(tmp_path)
    assert "k-grid was not recorded" in "".join(found.notes) and not found.peaks["trusted"].any()


@pytest.mark.parametrize(
    "more",
    [
        {"parallel": {"kpoint_groups": 2}},
        {"parallel": {"kpoint_groups": 1, "band_groups": 1}},
        pytest.param({"parallel": {"kpoint_groups": 1, "band_groups": 2}}, marks=slow),
        pytest.param({"electrons": SHORT["electrons"] | {"symmetry": False}}, marks=slow),
    ],
    ids=["k-points", "planewaves", "bands", "no symmetry"],
)
def test_two_ranks_write_the_same_table(more, tmp_path):
    run(SHORT, output=tmp_path / "a")
    done = run_python(["-c", f"import pwtd; pwtd.run({SHORT | more}, output='b')"], 2, tmp_path)
    assert done.returncode == 0, done.stderr
    ours, theirs = (read_run(tmp_path / name).kgrid for name in "ba")
    assert np.array([*ours.values()]) == pytest.approx(np.array([*theirs.values()]), abs=2e-6)
