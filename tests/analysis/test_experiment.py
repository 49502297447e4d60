"""Which field counts as having acted, and what a spectrum says of a doubtful run."""

import json

import numpy as np
import pytest

from pwtd.analysis import Damping, spectra
from pwtd.analysis.transform import WINDOWS
from pwtd.errors import InputError
from tests.analysis import synthetic
from tests.analysis.synthetic import STATIC, STRENGTHS, even, kick, kicked_dipole, laser, write_run

IDLE = {
    "zero": laser(0.3, 300, 50, peak=0),
    "late": laser(0.3, 5000, 50),
    "only its tail": laser(0.3, 705, 50),
}


def kicked(folder, axis=0, pulse=None, scale=1.0, t=None, scheme="pt-gl4"):
    t, along = even() if t is None else t, np.eye(3)[axis]
    dipole = scale * np.outer(kicked_dipole(t, scheme == "pt-cn"), along)
    field = np.outer(pulse[1](t) if pulse else 0 * t, [1, 0, 0])
    entries = [kick(along), *([pulse[0]] if pulse else [])]
    return write_run(folder, t, entries, scheme, dipole=dipole, field=field)


def change_results(folder, change):
    results = json.loads((folder / "results.json").read_text())
    change(results)
    (folder / "results.json").write_text(json.dumps(results))


@pytest.mark.parametrize("name", IDLE)
def test_kicks_beside_a_pulse_that_does_not_act_give_absorption(tmp_path, name):
    folders = [kicked(tmp_path / str(axis), axis, IDLE[name]) for axis in range(3)]
    for chosen in folders[:1], folders:
        (found,) = spectra(chosen)
        assert found.summary["static_polarizability_au"] == pytest.approx(STATIC, rel=1e-3)
        assert not found.notes


def test_an_idle_pulse_alone_has_no_spectrum(tmp_path):
    t = even()
    folder = write_run(tmp_path / "a", t, [IDLE["zero"][0]], dipole=np.zeros((len(t), 3)))
    with pytest.raises(InputError, match="no field has acted"):
        spectra(folder)


def test_idle_pulses_do_not_change_a_real_ones_harmonics(tmp_path):
    folder = synthetic.anharmonic_molecule(tmp_path / "a")
    (alone,) = spectra(folder)
    idle = [laser(0.3, 300, 50, peak=0)[0], laser(0.3, 9000, 50, peak=0.1)[0]]
    change_results(folder, lambda results: results["input"]["field"].extend(idle))
    (beside,) = spectra(folder)
    assert (beside.summary, beside.notes) == (alone.summary, alone.notes)


def test_the_runs_warnings_are_repeated(tmp_path):
    kicks = [kicked(tmp_path / str(axis), axis) for axis in range(3)]
    driven = synthetic.anharmonic_molecule(tmp_path / "laser")
    for folder in (*kicks[1:], driven):
        change_results(folder, lambda results: results.update(warnings=["too little vacuum"]))
    assert spectra(kicks)[0].notes == [f"{kicks[1]}, {kicks[2]} warned: too little vacuum"]
    assert spectra(driven)[0].notes == [f"{driven} warned: too little vacuum"]


@pytest.mark.parametrize(("scale", "words"), [(-1, "is negative"), (3.2, "add up to 10.9")])
def test_an_unphysical_response_is_noted(tmp_path, scale, words):
    (note,) = spectra(kicked(tmp_path / "a", scale=scale))[0].notes
    assert words in note


@pytest.mark.parametrize("duration", [4, 10, 16, 40, 300])
@pytest.mark.parametrize(("scheme", "steps"), [("pt-gl4", 200), ("pt-cn", 200), ("pt-cn", 8)])
def test_a_response_that_fills_the_sum_rule_draws_no_note(tmp_path, duration, scheme, steps):
    t = even(duration, min(duration / steps, 4))
    molecule = kicked(tmp_path / "a", scale=8 / STRENGTHS.sum(), t=t, scheme=scheme)
    crystal = synthetic.kicked_crystal(tmp_path / "b", scheme, t)
    for folder in molecule, crystal:
        assert not spectra(folder, Damping(WINDOWS[-1]))[0].notes
