"""The intraband and the interband current, held to what each must be."""

import json

import numpy as np
import pytest

import pwtd
from pwtd.analysis import plot_spectra, read_run, spectra
from pwtd.io.input import settings_from_dict
from tests.checks.cases import kick, molecule, run
from tests.helpers import needs, read_timeseries, run_python
from tests.reduced_cases import KICK, PULSE, changed, crystal
from tests.simulation.cases import stop_at
from tests.simulation.test_reduced_basis import RESTART

slow = pytest.mark.validation
SPLIT = {"intraband_current": True}
PLANEWAVES = {"basis": "planewaves"}


def split(settings, **options):
    series = run(changed(settings, output=SPLIT), **options).timeseries
    return [series[f"{part}current_x_au"] for part in ("intraband_", "interband_", "")]


@pytest.mark.parametrize("basis", ["planewaves", pytest.param("reduced", marks=slow)])
def test_filled_bands_in_a_weak_pulse_carry_only_the_false_current(basis, tmp_path):
    weak = PULSE | {"peak": "0.01 V/angstrom", "wavelength": "800 nm", "duration": "2.6 fs"}
    settings = crystal(cutoff=4, fields=[weak], steps={"basis": basis, "duration": "1.6 fs"})
    intraband, interband, whole = split(settings, output=tmp_path)
    true = read_run(tmp_path).true_current[:, 0]
    assert intraband + interband == pytest.approx(whole, abs=1e-12)
    assert abs(whole - true).max() > 0.3 * abs(true).max()
    assert interband == pytest.approx(true, abs=0.01 * abs(true).max())
    (found,) = spectra([tmp_path])
    assert found.peaks["yield_intraband_au"][0] < 1e-3 * found.peaks["yield_au"][0]
    assert found.peaks["yield_interband_au"][0] == pytest.approx(
        found.peaks["yield_au"][0], rel=0.03
    )
    assert plot_spectra([found]).axes[-1].get_ylabel() == "Parts (a.u.)"


def test_a_kicked_metal_keeps_its_intraband_current_while_the_rest_rings_about_zero():
    steps = PLANEWAVES | {"duration": "1.5 fs", "step": "0.015 fs"}
    settings = crystal("H 0 0 0", 4.5, 14, [KICK], steps, kpoints=[4] * 3, temperature="0.08 Ha")
    intraband, interband, whole = split(changed(settings, output={"empty_bands": 4}))
    assert abs(whole[0]) == pytest.approx(0.005 / (4.5**3 / 4), rel=0.05)  # n A, as if free
    assert intraband == pytest.approx(intraband[0], rel=0.01)
    assert abs(interband[0]) > 0.1 * abs(whole[0])
    assert abs(np.average(interband, weights=np.hanning(len(whole)))) < 0.05 * abs(interband[0])


STRONG = crystal(cutoff=8, kpoints=[3] * 3, steps={"duration": "1.2 fs"})


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"propagation": {"induced_field": True}},
        {"electrons": {"moments": [[0, 0, 0]] * 2}},
        pytest.param({"electrons": {"xc": "r2scan"}}, marks=needs("mgga")),
    ],
)
def test_both_bases_split_a_strong_pulse_alike(changes):
    settings = changed(STRONG, **changes)
    ours, theirs = split(settings), split(changed(settings, propagation=PLANEWAVES))
    assert ours[1] == pytest.approx(theirs[1], abs=0.02 * abs(theirs[1]).max())


@slow
def test_symmetry_ranks_and_a_restart_leave_it_as_it_is(tmp_path):
    settings = changed(STRONG, propagation=PLANEWAVES, output=SPLIT)
    whole = split(changed(settings, electrons={"symmetry": False}))[1]
    run(settings, output=tmp_path, callback=stop_at(10))
    layout = {"kpoint_groups": 1, "band_groups": 2}
    done = run_python(["-c", RESTART, json.dumps(changed(settings, parallel=layout)), tmp_path], 2)
    assert done.returncode == 0, done.stderr
    ours = read_timeseries(tmp_path)["interband_current_x_au"]
    assert ours == pytest.approx(whole, abs=3e-3 * abs(whole).max())


@pytest.mark.parametrize(
    "settings, cause",
    [
        (molecule(kick(), duration="1 fs"), "needs electrons.kpoints"),
        (crystal(steps=PLANEWAVES | {"ions": "ehrenfest"}), "fixed ions"),
        pytest.param(crystal(steps=PLANEWAVES, xc="hse06"), "exact", marks=needs("exact_exchange")),
    ],
)
def test_it_is_refused_where_there_are_no_such_bands(settings, cause):
    with pytest.raises(pwtd.InputError, match=f"output.intraband_current: .*{cause}"):
        settings_from_dict(changed(settings, output=SPLIT))
