"""What can go wrong after a kick: long steps, absorbers, moving ions and the box."""

import numpy as np
import pytest

import pwtd
from pwtd.analysis import plot_spectra, spectra
from pwtd.cli import main
from tests.analysis.trust_cases import WATER, crystal, spectrum_of, with_steps
from tests.checks.cases import kick, molecule, run, warned

STATIC = "static_polarizability_au"
POLAR = {"atoms": "He 0 0 -0.6\nH 0 0 0.6", "electrons": {"charge": 1}, "cutoff": 5}
POLAR |= {"cell": (8, 8, 9)}


def test_the_gauss_rule_says_how_wrong_its_static_limit_may_be(tmp_path):
    diamond = crystal(kick(), element="C", cutoff=14, step="0.06 fs", duration="3 fs")
    right, wrong = (
        spectrum_of(with_steps(diamond, scheme=scheme), tmp_path / scheme)
        for scheme in ("pt-cn", "pt-gl4")
    )
    error = wrong.summary["dielectric_constant"] / right.summary["dielectric_constant"] - 1
    (note,) = (note for note in wrong.notes if "static limit" in note)
    claimed = float(note.partition("wrong by ")[2].partition("%")[0]) / 100
    assert 0.03 < error < claimed < 4 * error
    assert "static limit" not in "".join(right.notes)


def test_lines_beyond_the_steps_limit_are_not_trusted(tmp_path):
    found = spectrum_of(molecule(kick(), step="0.06 fs", duration="9 fs"), tmp_path)
    assert found.summary["trusted_up_to_ev"] == pytest.approx(15.5, abs=0.1)
    assert found.peaks["trusted"].tolist() == (found.peaks["energy_ev"] < 15.5).tolist()
    assert np.ptp(found.peaks["trusted"]) == 1
    assert not spectra(tmp_path, correct_step=False)[0].peaks["trusted"].any()


@pytest.mark.parametrize(
    "steps",
    [{}, {"scheme": "pt-gl4"}, {"scheme": "pt-rk4"}, {"electrons": {"temperature": "0.01 Ha"}}],
    ids=["pt-cn", "pt-gl4", "pt-rk4", "warm"],
)
def test_an_absorber_leaves_the_ground_state_at_rest(steps):
    still = molecule(absorber={"width": "2.4 bohr"}, duration="0.2 fs", max_energy="30 eV", **steps)
    rows = run(still).timeseries
    assert abs(rows["electrons_lost"]).max() < 1e-6
    assert np.ptp(rows["energy_ha"]) < 5e-6


@pytest.mark.parametrize("gauge", ["length", "velocity"])
def test_an_absorber_keeps_the_static_limit_and_smooths_the_continuum(gauge, tmp_path):
    closed = molecule(
        kick(), cell=(14, 14, 20), cutoff=7, gauge=gauge, step="0.04 fs", duration="5 fs"
    )
    box = spectrum_of(closed, tmp_path / "a")
    opened = spectrum_of(closed | {"absorber": {"width": "3.5 bohr"}}, tmp_path / "b")
    assert opened.summary[STATIC] == pytest.approx(box.summary[STATIC], rel=0.02)
    assert opened.peaks["above_threshold"].sum() < box.peaks["above_threshold"].sum()


def test_the_threshold_does_not_depend_on_the_images_and_is_drawn(tmp_path):
    def water(coulomb):
        keys = {"electrons": {"coulomb": coulomb}, "step": "0.05 fs", "duration": "0.4 fs"}
        return molecule(kick(), atoms=WATER, cell=(13,) * 3, cutoff=8, **keys)

    periodic, isolated = (spectrum_of(water(c), tmp_path / c) for c in ("periodic", "isolated"))
    threshold = isolated.summary["ionisation_threshold_ev"]
    assert periodic.summary["ionisation_threshold_ev"] == pytest.approx(threshold, abs=0.1)
    (line,) = (
        c for c in plot_spectra([isolated]).axes[0].collections if c.get_gid() == "threshold"
    )
    assert line.get_segments()[0][0, 0] == pytest.approx(threshold)


def test_a_charged_systems_dipole_is_about_the_stated_origin(capsys):
    here = run(molecule(**POLAR), verbose=True).ground_state
    there = run(molecule(**POLAR | {"atoms": "He 0 0 2.4\nH 0 0 3.6"})).ground_state
    assert "depends on the origin" in capsys.readouterr().out
    assert here["dipole_origin_bohr"] == [0, 0, 0]
    assert there["dipole_au"][2] - here["dipole_au"][2] == pytest.approx(3, abs=0.01)
    assert there["ions_centre_bohr"] == pytest.approx([0, 0, 2.8])


def test_the_ions_own_motion_is_refused_or_subtracted(tmp_path, capsys):
    fixed = molecule(kick(), **POLAR, duration="1.5 fs")
    moving, folder, still = with_steps(fixed, ions="ehrenfest"), tmp_path / "a", tmp_path / "b"
    run(moving, output=folder)
    with pytest.raises(pwtd.InputError, match=r"move by themselves.*--set field=none.*--unkicked"):
        spectra(folder)
    run(moving | {"field": []}, output=still)  # with a longer step
    assert main(["spectrum", str(folder), "--unkicked", str(still)]) == 0
    found = float(capsys.readouterr().out.partition(STATIC)[2].split()[0])
    # The charged molecule as a whole flies off too, which adds q^2 T^2 / 7 M.
    expected = spectrum_of(fixed, tmp_path / "c").summary[STATIC] + 62**2 / 7 / 9130
    assert found == pytest.approx(expected, rel=0.15)
    with pytest.raises(pwtd.InputError, match="must be a run with no field"):
        spectra(folder, unkicked=folder)
    with pytest.raises(pwtd.InputError, match="differ in `ions`"):
        spectra(tmp_path / "c", unkicked=still)


def test_a_vibration_with_no_dipole_is_not_refused(tmp_path):
    fixed = molecule(kick(), atoms="H 0 0 -0.74\nH 0 0 0.74", cutoff=6, duration="3 fs")
    moving = spectrum_of(with_steps(fixed, ions="ehrenfest"), tmp_path / "a").summary[STATIC]
    assert moving == pytest.approx(spectrum_of(fixed, tmp_path / "b").summary[STATIC], rel=0.02)


def test_an_absorber_says_when_moving_ions_carry_their_tails_into_it():
    def warning(speed):
        velocities, absorber = [[0, 0, -speed], [0, 0, speed]], {"width": "2.4 bohr"}
        settings = molecule(velocities=velocities, absorber=absorber, duration="1.5 fs")
        return warned(run(with_steps(settings, ions="held")))

    assert "may be bound ones" in warning(0.02) and "bound ones" not in warning(1e-4)
