"""Time steps of states with a temperature, as a user runs them."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pwtd
from pwtd.units import EV
from tests.helpers import read_results, read_timeseries, run_python, stored_blocks
from tests.systems import TESTS
from tests.warm import aluminium, crystal, driven, kick, named, pulse

pytestmark = pytest.mark.filterwarnings("ignore:.*the density reaches")
LONG = pytest.mark.validation
FLASH = pulse(200, 1, 0.15, 0.06, (1, 1, 0))


def series(*arguments, **keys):
    return pwtd.run(driven(*arguments, **keys)).timeseries


def stored(folder, name):
    """Each block's orbitals."""
    return list(stored_blocks(folder / "checkpoint.h5", name).values())


@pytest.mark.parametrize(
    ("scheme", "step"),
    [
        ("pt-gl4", 0.02),
        ("pt-gl4", "auto"),
        *(
            pytest.param(*case, marks=LONG)
            for case in {
                "s-rk4": 0.002,
                "pt-rk4": 0.004,
                "pt-cn": 0.005,
                "pt-gl2": 0.005,
                "s-gl2": 0.002,
            }.items()
        ),
    ],
)
def test_warm_disilicon_against_the_prototype(scheme, step):
    t, *known = np.loadtxt(
        TESTS / "reference/disilicon_warm_pulse.csv", delimiter=",", skiprows=1
    ).T
    ours = series(named("disilicon_warm"), pulse(300, 1, 0.6, 0.3, (1, 0, 1)), scheme, step, 1.2)
    for name, exact in {
        "energy_ha": known[0] * EV,
        "dipole_x_au": known[1],
        "dipole_z_au": known[3],
    }.items():
        change = CubicSpline(ours["time_fs"], ours[name] - ours[name][0])(t)
        assert abs(change - exact).max() < 0.005 * abs(exact).max()


def hot_gamma():
    """Its occupations lie from 1 down to 1e-8, and those that the field couples differ."""
    positions = [[0, 0, 0], [2.4, 2.9, 4.1]]
    return crystal(
        ["Al", "Al"], [5.4, 5.4, 7.6], positions, 2.5, kpoints=[1, 1, 1], temperature=0.03
    )


@cache
def last_current(scheme, steps):
    found = series(
        hot_gamma(), kick(0.05, (1, 0.5, 0.2)), scheme, 0.1 / steps, 0.1, tolerance=1e-12
    )
    return np.array([found[f"current_{axis}_au"][-1] for axis in "xyz"])


@pytest.mark.filterwarnings("ignore:.*energy gained differs")
@pytest.mark.parametrize(
    ("scheme", "order"), [("pt-cn", 2), ("pt-gl2", 2), ("pt-gl4", 4), ("pt-rk4", 4)]
)
def test_the_order_in_the_step(scheme, order):
    long, short = (
        np.linalg.norm(last_current(scheme, steps) - last_current("s-rk4", 400))
        for steps in (20, 40)
    )
    assert np.log2(long / short) == pytest.approx(order, abs=0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("scheme", "step"), [("pt-cn", 0.05), ("pt-gl4", 0.05), ("pt-rk4", 0.01)])
def test_the_occupations_turn_but_keep_their_eigenvalues(scheme, step, tmp_path):
    pwtd.run(driven(hot_gamma(), kick(0.1), scheme, step, 0.5), output=tmp_path)
    before, after = (
        x @ x.conj().T for name in ("ground", "current") for x in stored(tmp_path, name)
    )
    assert abs(after - before).max() > 1e-3
    assert np.linalg.eigvalsh(after) == pytest.approx(np.linalg.eigvalsh(before), abs=1e-9)


@pytest.mark.parametrize("system", ["molecule", "crystal"])
def test_a_cold_insulator_is_the_one_with_no_temperature(system):
    def run(**keys):
        settings = crystal("HH", [9, 9, 10], [[0, 0, 0], [0.6, 0, 1.3]], 4, "sg15", **keys)
        if system == "crystal":
            settings = named("silicon", ecut=4, kpoints=[2, 2, 2], **keys)
        settings = driven(settings, kick(0.01), "pt-cn", 0.02, 0.2, tolerance=1e-8)
        return pwtd.run(settings)

    pure, cold = run(unoccupied=1), run(unoccupied=1, temperature="30 K")
    for key in "total_energy_ha", "eigenvalues_ha", "forces_ha_per_bohr", "gap_ha":
        assert abs(np.subtract(cold.ground_state[key], pure.ground_state[key])).max() < 1e-6
    assert cold.ground_state["free_energy_ha"] == pytest.approx(
        pure.ground_state["total_energy_ha"], abs=1e-8
    )
    for name in pure.timeseries.keys() - {"applications"}:
        assert abs(cold.timeseries[name] - pure.timeseries[name]).max() < 1e-6, name


@pytest.mark.parametrize(
    ("settings", "scheme", "step"),
    [
        (aluminium(kpoints=[2, 2, 2]), "pt-cn", 0.2),
        pytest.param(named("aluminium"), "pt-cn", 0.05, marks=LONG),
        pytest.param(named("aluminium"), "pt-gl4", "auto", marks=LONG),
        pytest.param(named("iron"), "pt-cn", 0.1, marks=LONG),
    ],
)
def test_a_metal_with_no_field_keeps_its_energy_for_20_fs(settings, scheme, step):
    found = series(settings | {"output": {"excited_electrons": True}}, None, scheme, step, 20)
    print(np.ptp(found["energy_ha"]), found["applications"][-1])
    assert np.ptp(found["energy_ha"]) < 1e-6
    assert abs(found["excited_electrons"]).max() < 1e-6


@pytest.mark.parametrize("keys", [{}, {"moments": [1], "magnetization": 0.4}], ids=["", "spin"])
def test_symmetry_leaves_the_current_as_it_is(keys):
    few, whole = (
        pwtd.run(driven(aluminium(symmetry=on, **keys), FLASH, "pt-cn", 0.005, 0.2, tolerance=1e-7))
        for on in (True, False)
    )
    current = whole.timeseries["current_x_au"]
    assert few.summary["resources"]["kpoints_propagated"] < 27 / 2
    assert abs(few.timeseries["current_x_au"] - current).max() < 1e-4 * abs(current).max()


def test_an_absorber_takes_the_same_in_parallel_transport():
    atom = crystal("H", [12, 12, 12], [[0, 0, 0]], 5, "sg15", temperature=0.02)
    absorbed = [
        series(atom | {"absorber": {"width": "2 bohr"}}, kick(0.3), scheme, step, 0.1)[
            "electrons_lost"
        ][-1]
        for scheme, step in (("pt-gl4", 0.01), ("s-rk4", 0.002))
    ]
    assert absorbed[0] == pytest.approx(absorbed[1], rel=1e-3)
    assert absorbed[0] > 1e-4


def test_free_ions_in_a_metal_keep_the_total_energy():
    found = pwtd.run(driven(hot_gamma(), None, "pt-cn", 0.1, 4, ions="ehrenfest", tolerance=1e-8))
    force = abs(np.array(found.ground_state["forces_ha_per_bohr"])).max()
    kinetic = (force * 4 * 41.3) ** 2 / 49_000  # of two atoms under their first forces
    assert kinetic > 1e-6
    assert np.ptp(found.timeseries["energy_ha"]) < 0.01 * kinetic


def moving(ions):
    settings = aluminium(kpoints=[2, 2, 1], ecut=4, moments=[1], magnetization=0.5)
    if ions != "fixed":
        settings["structure"] |= {"velocities": [[0.01, 0.02, 0]], "velocity_unit": "au"}
    return driven(settings, FLASH, "pt-cn", 0.005, 0.1, tolerance=1e-9, ions=ions)


@pytest.mark.parametrize(
    ("ions", "ranks", "layout"),
    [
        ("fixed", 2, {"band_groups": 1, "kpoint_groups": 2}),
        pytest.param("held", 3, {"band_groups": 3}, marks=pytest.mark.validation),
        ("ehrenfest", 2, {"band_groups": 1, "kpoint_groups": 1, "fft": "fftw"}),
    ],
)
def test_a_layout_and_a_serial_restart_give_the_unbroken_serial_run(ions, ranks, layout, tmp_path):
    settings, whole = moving(ions), pwtd.run(moving(ions))
    half = settings | {
        "parallel": layout,
        "propagation": settings["propagation"] | {"duration": "0.05 fs"},
    }
    script = "import json, sys, pwtd; pwtd.run(json.loads(sys.argv[1]), output=sys.argv[2])"
    done = run_python(["-c", script, json.dumps(half), tmp_path], ranks)
    assert done.returncode == 0, done.stderr
    settings["electrons"]["symmetry"] = False
    pwtd.run(settings, output=tmp_path, restart=True)
    found = read_timeseries(tmp_path)
    for name in found.keys() - {"applications"}:
        assert abs(found[name] - whole.timeseries[name]).max() < 1e-7, name
    assert read_results(tmp_path)["warnings"] == []


def test_a_stored_ground_state_serves_another_field_and_a_tighter_tolerance(tmp_path):
    pwtd.run(aluminium(tolerance=1e-3), output=tmp_path / "rough")
    fine = pwtd.run(
        aluminium() | {"output": {"ground_state": tmp_path / "rough"}}, output=tmp_path / "fine"
    )
    steps = FLASH, "pt-cn", 0.005, 0.05
    fresh = pwtd.run(driven(aluminium(), *steps))
    seeded = pwtd.run(driven(aluminium() | {"output": {"ground_state": tmp_path / "fine"}}, *steps))
    assert seeded.ground_state == fine.ground_state
    assert seeded.timeseries["energy_ha"] == pytest.approx(fresh.timeseries["energy_ha"], abs=1e-6)
    with pytest.raises(pwtd.InputError, match=r"differs in electrons\.temperature"):
        pwtd.run(aluminium(temperature=0.03) | {"output": {"ground_state": tmp_path / "fine"}})


def test_a_search_that_is_stopped_goes_on(tmp_path):
    first = pwtd.run(aluminium() | {"output": {"walltime": "0 s"}}, output=tmp_path)
    assert not first.finished and not first.ground_state
    resumed, whole = pwtd.run(aluminium(), output=tmp_path, restart=True), pwtd.run(aluminium())
    assert resumed.ground_state["free_energy_ha"] == pytest.approx(
        whole.ground_state["free_energy_ha"], abs=1e-9
    )


@LONG
def test_aluminium_at_800_nm_takes_8_times_fewer_applications_than_runge_kutta():
    laser = {"kind": "laser", "wavelength": "800 nm", "envelope": "sin2", "duration": "5.3 fs"}
    laser |= {"peak": "0.1 V/angstrom", "direction": "x"}
    with pytest.raises(pwtd.InputError, match=r"largest stable step is 0\.00575 fs"):
        series(named("aluminium"), laser, "s-rk4", 0.0058, 5.3)
    short, long = (
        series(named("aluminium"), laser, *how, 5.3)
        for how in (("s-rk4", 0.00575), ("pt-cn", 0.05))
    )
    exact = CubicSpline(short["time_fs"], short["current_x_au"])(long["time_fs"])
    assert abs(long["current_x_au"] - exact).max() < 0.01 * abs(exact).max()
    assert 8 * long["applications"][-1] < short["applications"][-1]
