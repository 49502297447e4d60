"""The scheme and the step that pwtd chooses."""

import numpy as np
import pytest

import pwtd
from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.units import EV, FS
from tests.analysis.trust_cases import WATER, crystal, pulse, spectrum_of, with_steps
from tests.checks.cases import kick, laser, molecule, run, warned
from tests.helpers import read_timeseries

KICKED = molecule(kick(), duration="3 fs")


def chosen(settings):
    return settings_from_dict(settings).propagation


def test_a_named_step_keeps_the_scheme_of_the_release():
    steps = chosen(molecule(laser(800, 1, 3), step="0.05 fs", duration="3 fs"))
    assert (steps.scheme, steps.step, steps.max_energy) == ("pt-cn", 0.05 * FS, None)


def test_the_default_range_is_the_harmonics_cutoff():
    field = pulse(800, 1e14, 40, "z")
    # The ponderomotive energy is 9.33e-14 I lambda^2, in eV, W/cm2 and micrometres.
    expected = 1.32 * 13.6 + 3.17 * 9.33 * 0.8**2
    assert chosen(molecule(field, duration="40 fs")).max_energy / EV == pytest.approx(
        expected, 0.01
    )


@pytest.mark.parametrize("field", [kick(), laser(800, 2, 8)], ids=["kick", "pulse"])
@pytest.mark.parametrize("scheme", [None, "pt-cn", "pt-gl4", "pt-gl2", "s-gl2", "s-rk4", "pt-rk4"])
def test_the_step_resolves_what_was_asked_whatever_the_duration(scheme, field):
    named = {"scheme": scheme} if scheme else {}
    usual, far, longer = (
        settings_from_dict(molecule(field, duration=fs, **named, **more))
        for fs, more in [("8 fs", {}), ("8 fs", {"max_energy": "2000 eV"}), ("80 fs", {})]
    )
    assert far.propagation.step < usual.propagation.step == longer.propagation.step
    assert not [doubt for s in (usual, far) for doubt in input_warnings(s) if ".step" in doubt]


def test_a_step_that_is_too_long_for_max_energy_draws_a_warning():
    settings = settings_from_dict(with_steps(KICKED, step="0.1 fs", max_energy="30 eV"))
    assert "resolves only 9.31 eV, and max_energy is 30 eV" in "".join(input_warnings(settings))


def test_an_absurd_range_is_refused():
    with pytest.raises(pwtd.InputError, match=r"propagation\.max_energy: takes .* steps"):
        chosen(with_steps(KICKED, duration="1e5 fs", max_energy="1e5 eV"))


def test_the_choice_is_printed_recorded_and_kept_by_a_longer_run(tmp_path, capsys):
    first = run(with_steps(KICKED, duration="0.21 fs"), output=tmp_path, verbose=True).summary
    assert "chosen to resolve 30 eV, the range of the valence" in capsys.readouterr().out
    assert first["propagation"]["trusted_up_to_ev"] > 30
    assert chosen(first["input"]).step == pytest.approx(chosen(KICKED).step)
    run(with_steps(KICKED, duration="0.42 fs"), output=tmp_path, restart=True)
    assert np.diff(read_timeseries(tmp_path)["time_fs"]) == pytest.approx(0.021)


def test_a_kick_with_no_step_gives_the_converged_spectrum(tmp_path):
    found = spectrum_of(KICKED, tmp_path / "a")
    exact = spectrum_of(with_steps(KICKED, scheme="pt-gl4", step="0.01 fs"), tmp_path / "b")
    name = "static_polarizability_au"
    assert found.summary[name] == pytest.approx(exact.summary[name], rel=2e-3)
    assert found.peaks["energy_ev"] == pytest.approx(exact.peaks["energy_ev"], abs=0.1)
    assert found.peaks["trusted"].all() and not found.untrusted


def test_automatic_steps_do_not_chase_the_ringing_of_a_vibration():
    moving = [[0, 0, 0], [0, 7e-4, -5e-4], [0, -7e-4, -5e-4]]
    water = molecule(atoms=WATER, cell=(11,) * 3, cutoff=8, velocities=moving, duration="1 fs")
    automatic, fixed = [], []
    for step, path in (("auto", automatic), ("0.02 fs", fixed)):
        run(with_steps(water, step=step), callback=lambda s, path=path: path.append(s.positions))
    assert len(automatic) <= 25
    assert abs(automatic[-1] - fixed[-1]).max() < 2e-3 * abs(fixed[-1] - fixed[0]).max()


def test_the_energy_left_is_judged_against_itself():
    diamond = crystal(pulse(800, 1e13, 6), element="C", cutoff=10, duration="6 fs")
    coarse, fine = run(with_steps(diamond, step="0.04 fs")), run(diamond)
    left, true = (np.diff(r.timeseries["energy_ha"][[0, -1]])[0] / EV for r in (coarse, fine))
    assert abs(left / true - 1) > 0.2 and not warned(fine)
    claimed = float(warned(coarse).partition("may be wrong by ")[2].split()[0])
    assert 1 < claimed / abs(left - true) < 10
