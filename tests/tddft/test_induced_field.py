"""The induced field and the long-range kernel, against what a run with neither predicts."""

import numpy as np
import pytest

import pwtd
from pwtd.analysis import Damping, spectra
from tests.checks.cases import run, warned
from tests.observables.cases import driven, hydrogen, kick, metal, pulse, signal, silicon
from tests.warm import crystal

slow = pytest.mark.validation
# A Lorentzian's width only moves the frequency off the real axis, so identities hold under it.
LORENTZIAN = Damping("exponential")
FINE = silicon(cutoff="8 Ha", kpoints=[8, 8, 8])


def epsilon(system, fs, folder, **keys):
    run(
        driven(system, [kick(0.001)], 0.02, fs, scheme="pt-gl4", **keys),
        output=folder,
    )
    (found,) = spectra(folder, LORENTZIAN, drude_width=0)
    table = found.table
    return table["energy_ev"], table["epsilon_real"] + 1j * table["epsilon_imag"], found.summary


@pytest.mark.parametrize(
    "system, fs, alpha", [(silicon(), 2.5, 0.05), pytest.param(FINE, 4, 0.2, marks=slow)]
)
def test_feedback_gives_what_the_plain_response_predicts(system, fs, alpha, tmp_path):
    _, plain, _ = epsilon(system, fs, tmp_path / "plain")
    _, induced, summary = epsilon(system, fs, tmp_path / "induced", induced_field=True)
    _, bound, _ = epsilon(system, fs, tmp_path / "lrc", lrc=alpha)
    chi, expected = (bound - 1) / (4 * np.pi), (plain - 1) / (4 * np.pi - alpha * (plain - 1))
    errors = (
        abs(1 / induced - 1 / plain).max() / (-1 / plain).imag.max(),
        abs(chi - expected).max() / expected.imag.max(),
    )
    print(errors, summary)
    assert max(errors) < 0.02 and abs(bound - plain).max() > 0.1 * abs(plain).max()
    assert system is not FINE or summary["loss_peak_ev"] == pytest.approx(16.7, abs=0.7)


@slow
def test_a_metals_plasmon_is_at_the_peak_of_its_loss_function(tmp_path):
    system = metal(ecut=6, kpoints=[6, 6, 6])
    plain, induced = (
        epsilon(system, 5, tmp_path / str(x), induced_field=x)[2] for x in (False, True)
    )
    print(plain, induced)
    assert induced["loss_peak_ev"] == pytest.approx(plain["loss_peak_ev"], abs=0.1)


@pytest.mark.parametrize(
    "system, keys",
    [
        (silicon(), {"scheme": "pt-cn", "step": "0.002 fs"}),
        (silicon(symmetry=False), {"scheme": "pt-gl4", "step": "auto", "accuracy": 1e-4}),
        pytest.param(silicon(magnetization=0), {"scheme": "pt-gl4", "lrc": 0.1}, marks=slow),
        pytest.param(silicon(temperature="300 K", xc="hse06"), {"scheme": "pt-gl4"}, marks=slow),
        pytest.param(metal(), {"scheme": "pt-gl4"}, marks=slow),
    ],
)
def test_long_steps_follow_runge_kutta_and_keep_the_energy_balance(system, keys):
    settings = driven(system, [pulse(15, 2, 0.3), kick(0.01, 0.1)], 0.0125, 0.3, induced_field=True)
    exact = run(
        settings
        | {"propagation": settings["propagation"] | keys | {"scheme": "s-rk4", "step": "0.0025 fs"}}
    )
    settings["propagation"] |= keys
    ours = run(settings)
    p = [r.timeseries["polarization_z_au"] for r in (ours, exact)]
    expected = np.interp(ours.timeseries["time_fs"], exact.timeseries["time_fs"], p[1])
    assert p[0] == pytest.approx(expected, abs=0.005 * abs(expected).max())
    assert "the work" not in warned(ours)


@slow
@pytest.mark.parametrize("xc", ["pbe", "r2scan", "tb-mbj"])
def test_a_slow_vector_potential_leaves_no_current_in_an_insulator(xc):
    ramp = pulse(0.01, 2e-4, 20, envelope_on="field", phase="90 deg")
    plain, bound = (
        run(driven(silicon(xc=xc), [ramp], 0.5, 24, scheme="pt-gl4", tolerance=1e-9, **keys))
        for keys in ({}, {"lrc": 1e-3})
    )
    print(signal(bound)[-1] / signal(plain)[-1])
    assert abs(signal(bound)[-1]) < 2e-3 * abs(signal(plain)[-1])


@slow
def test_a_magnets_current_in_the_ground_state_drives_nothing():
    keys = {"kpoints": [1, 1, 3], "spin_orbit": True, "moments": [[0, 3, 0], 0]}
    system = crystal(["P", "He"], [10, 10, 10], [[0, 0, 0], [4, 0, 0]], 4, "dojo_fr", **keys)
    plain, induced = (
        run(driven(system, [], 0.02, 0.1, scheme="pt-gl4", tolerance=1e-9, induced_field=x))
        for x in (False, True)
    )
    print(signal(plain), signal(induced))
    assert abs(signal(induced)).max() < 0.02 * abs(signal(plain)).min()


@pytest.mark.parametrize("system, cause", [(silicon(), "grown by itself"), (metal(), "a metal")])
def test_an_unstable_kernel_stops_the_run_and_says_why(system, cause):
    with pytest.raises(pwtd.ConvergenceError, match=f"propagation.lrc: .*{cause}"):
        run(driven(system, [kick(0.001)], 0.05, 20, lrc=1))


@pytest.mark.parametrize(
    "settings, cause",
    [
        (driven(hydrogen(), [], 0.1, 1, lrc=0.2), "lrc: needs a bulk crystal"),
        (driven(silicon(), [], 0.1, 1, induced_field=True, ions="ehrenfest"), "fixed ions"),
        (driven(silicon(), [kick()], 0.1, 1, {"transitions": True}, lrc=0.2), "a constant one"),
    ],
)
def test_what_feedback_cannot_go_with_is_refused(settings, cause):
    with pytest.raises(pwtd.InputError, match=cause):
        run(settings)
