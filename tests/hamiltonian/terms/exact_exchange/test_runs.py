"""Hybrid functionals, as a user runs them."""

import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pwtd
from pwtd.io.input import read_settings
from pwtd.units import EV
from tests.helpers import ROOT, read_results, read_timeseries, run_python
from tests.systems import TESTS, reference
from tests.warm import aluminium, crystal, driven, kick, named, pulse

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(the density reaches|too little vacuum|the highest of|evaporate)"
)
LONG = pytest.mark.validation
FLASH = pulse(200, 1, 0.2, 0.08, (1, 1, 0))


def series(*arguments, **keys):
    return pwtd.run(driven(*arguments, **keys)).timeseries


@pytest.mark.parametrize("name", ["methane_pbe0", "oxygen_pbe0", "silicon_pbe0", "silicon_hse06"])
def test_against_quantum_espresso(name):
    theirs = reference(name)["quantum_espresso"]
    ours = pwtd.run(named(name, unoccupied=int("gap_at_gamma" in theirs))).ground_state
    levels, known = np.array(ours["eigenvalues_ha"]), theirs["occupied_eigenvalues_at_gamma"]
    forces, loose = np.array(ours["forces_ha_per_bohr"]), name == "silicon_hse06"
    assert levels - levels[0] + known[0] == pytest.approx(known, abs=2e-3 if loose else 1e-4)
    assert abs(forces - forces.mean(axis=0) - theirs["forces"]).max() < 5e-4
    if gap := theirs.get("gap_at_gamma"):
        found = ours["unoccupied_eigenvalues_ha"][0] - levels[-1]
        assert found == pytest.approx(gap, abs=2e-3 if loose else 1e-4)
    for key in () if loose else ("total_energy", "exact_exchange_energy"):
        assert ours[f"{key}_ha"] == pytest.approx(theirs[key], abs=1e-5 * len(forces))


@pytest.mark.parametrize(
    ("scheme", "step"),
    [
        ("pt-gl4", 0.02),
        pytest.param("pt-cn", 0.0025, marks=LONG),
        pytest.param("pt-rk4", 0.004, marks=LONG),
    ],
)
def test_methane_against_the_prototype(scheme, step):
    path = TESTS / "reference/methane_pbe0_pulse.csv"
    t, energy, dipole, *_ = np.loadtxt(path, delimiter=",", skiprows=1).T
    ours = series(named("methane_pbe0"), pulse(200, 2, 0.6, 0.3), scheme, step, t[-1])
    for name, exact in {"energy_ha": energy * EV, "dipole_x_au": dipole}.items():
        change = CubicSpline(ours["time_fs"], ours[name] - ours[name][0])(t)
        print(name, error := abs(change - exact).max() / abs(exact).max())
        assert error < 0.005


@pytest.mark.validation
def test_partly_filled_levels_against_quantum_espresso():
    theirs = reference("silicon_pbe0_hot")["quantum_espresso"]
    ours = pwtd.run(named("silicon_pbe0_hot")).ground_state
    for key in "free_energy", "total_energy", "exact_exchange_energy":
        assert ours[f"{key}_ha"] == pytest.approx(theirs[key], abs=1e-5)
    assert abs(np.subtract(ours["forces_ha_per_bohr"], theirs["forces"])).max() < 5e-5


def hydrogen(xc, ecut=5, **keys):
    return crystal("HH", [11, 11, 12], [[0, 0, 0], [0.5, 0, 1.3]], ecut, "sg15", xc=xc, **keys)


def test_the_gauges_agree_as_they_do_with_pbe():
    def difference(xc):
        length, velocity = (
            series(hydrogen(xc, 8), FLASH, "pt-gl4", 0.015, 0.3, gauge=gauge)["dipole_x_au"]
            for gauge in ("length", "velocity")
        )
        return abs(length - velocity).max() / np.ptp(length)

    print(differences := [difference(xc) for xc in ("pbe", "pbe0", "hse06")])
    assert max(differences) < 1.2 * differences[0] < 0.05


def silicon(**keys):
    return named("silicon_hse06", ecut=3, **{"kpoints": [2, 2, 2]} | keys)


@pytest.mark.parametrize(
    "system",
    [
        silicon,
        lambda **keys: silicon(xc="pbe0", kpoints=[3, 3, 1], kpoint_shift=[0.5, 0.5, 0], **keys),
        lambda **keys: aluminium(xc="hse06", ecut=3, kpoints=[2, 2, 2], **keys),
    ],
    ids=["silicon", "shifted", "metal"],
)
def test_symmetry_leaves_the_energy_and_the_current_as_they_are(system):
    few, whole = (
        pwtd.run(driven(system(symmetry=on), FLASH, "pt-cn", 0.01, 0.15, tolerance=1e-7))
        for on in (True, False)
    )
    counts = [run.summary["resources"]["kpoints_propagated"] for run in (few, whole)]
    current = whole.timeseries["current_x_au"]
    assert counts[0] < counts[1]
    assert few.timeseries["energy_ha"] == pytest.approx(whole.timeseries["energy_ha"], abs=1e-6)
    assert abs(few.timeseries["current_x_au"] - current).max() < 1e-4 * abs(current).max()


def test_k_points_are_a_supercell():
    def energy(cells, kpoints):
        positions = [[0, 0.4 * n, 4 * cell + 1.4 * n] for cell in range(cells) for n in (0, 1)]
        atoms = "HH" * cells, [6, 6, 4 * cells], positions, 6, "sg15"
        return pwtd.run(crystal(*atoms, xc="cam-b3lyp", kpoints=kpoints)).ground_state

    one, three = energy(1, [1, 1, 3]), energy(3, [1, 1, 1])
    for key in "total_energy_ha", "exact_exchange_energy_ha":
        assert 3 * one[key] == pytest.approx(three[key], abs=3e-5)


def test_a_cold_molecule_is_the_one_with_no_temperature():
    pure, cold = (
        pwtd.run(driven(hydrogen("pbe0", unoccupied=1, **keys), kick(0.01), "pt-cn", 0.02, 0.1))
        for keys in ({}, {"temperature": "30 K"})
    )
    assert cold.ground_state["gap_ha"] == pytest.approx(pure.ground_state["gap_ha"], abs=2e-5)
    for name in "energy_ha", "dipole_x_au":
        assert cold.timeseries[name] == pytest.approx(pure.timeseries[name], abs=2e-6)


def triplet():
    return crystal("OO", [7, 7, 8], [[0, 0, 0], [0, 0, 2.3]], 6, "sg15", xc="pbe0", magnetization=2)


def warm():
    return named("disilicon_warm", ecut=2.5, xc="pbe0", temperature=0.025, bands=7)


@pytest.mark.parametrize(("scheme", "step"), [("pt-gl4", "auto"), ("pt-gl2", 0.004)])
def test_a_mixed_state_moves_as_it_does_with_no_solver(scheme, step):
    strong = FLASH | {"peak": "4 V/angstrom"}
    exact, ours = (series(warm(), strong, *how, 0.25) for how in (("s-rk4", 0.005), (scheme, step)))
    for name in "energy_ha", "dipole_x_au":
        expected = CubicSpline(exact["time_fs"], exact[name])(ours["time_fs"])
        assert abs(ours[name] - expected).max() < 0.005 * np.ptp(expected)


def test_a_metal_with_no_field_stands_still():
    found = pwtd.run(
        driven(aluminium(xc="hse06", ecut=3, kpoints=[2, 2, 2]), None, "pt-cn", 0.2, 2)
    )
    assert np.ptp(found.timeseries["energy_ha"]) < 1e-6
    assert found.summary["propagation"]["exchange_builds"] <= 2 * 10 + 1


def test_moving_ions_keep_the_total_energy():
    found = pwtd.run(driven(hydrogen("hse06"), None, "pt-cn", 0.05, 1.5, ions="ehrenfest"))
    kinetic = (np.linalg.norm(found.ground_state["forces_ha_per_bohr"][0]) * 62) ** 2 / 1837
    assert np.ptp(found.timeseries["energy_ha"]) < 0.01 * kinetic


def test_an_absorber_takes_the_same_in_parallel_transport():
    molecule = hydrogen("pbe0") | {"absorber": {"width": "2 bohr"}}
    implicit, explicit = (
        series(molecule, kick(0.3), scheme, step, 0.1)["electrons_lost"][-1]
        for scheme, step in (("pt-gl4", 0.005), ("s-rk4", 0.00125))
    )
    assert implicit == pytest.approx(explicit, rel=1e-3) and implicit > 1e-4


@pytest.mark.parametrize(
    ("settings", "ranks", "layout"),
    [
        (triplet(), 2, {"band_groups": 1, "kpoint_groups": 2}),
        pytest.param(warm(), 3, {"band_groups": 3}, marks=LONG),
        pytest.param(
            silicon(), 2, {"band_groups": 1, "kpoint_groups": 1, "fft": "fftw"}, marks=LONG
        ),
    ],
    ids=["spin", "warm", "symmetry"],
)
def test_a_layout_and_a_serial_restart_give_the_serial_run(settings, ranks, layout, tmp_path):
    whole, half = (driven(settings, FLASH, "pt-cn", 0.01, t, tolerance=1e-9) for t in (0.1, 0.05))
    script = "import json, sys, pwtd; pwtd.run(json.loads(sys.argv[1]), output=sys.argv[2])"
    done = run_python(["-c", script, json.dumps(half | {"parallel": layout}), tmp_path], ranks)
    assert done.returncode == 0, done.stderr
    first = read_results(tmp_path)["propagation"]["exchange_builds"]
    pwtd.run(whole, output=tmp_path, restart=True)
    assert read_results(tmp_path)["propagation"]["exchange_builds"] > first + 5 > 10
    found, serial = read_timeseries(tmp_path), pwtd.run(whole).timeseries
    for name in found.keys() - {"applications"}:
        assert abs(found[name] - serial[name]).max() < 2e-7, name


@LONG
def test_ethylene_takes_fewer_than_3_builds_a_step():
    totals = pwtd.run(read_settings(ROOT / "inputs/ethylene_hybrid.in")).summary["propagation"]
    assert totals["exchange_builds"] < 3 * totals["steps"]
