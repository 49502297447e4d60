"""Photoelectron spectra, against closed forms and the count of the electrons that are lost."""

import json
import shutil

import numpy as np
import pytest

import pwtd
from pwtd.analysis import photoelectrons
from pwtd.cli import main
from pwtd.io.input import settings_from_dict
from pwtd.io.input.document import write_input
from pwtd.io.samples import Samples
from pwtd.units import EV, FS, WATT_PER_CM2
from tests.checks.cases import kick, molecule, run, warned
from tests.helpers import ROOT, run_python
from tests.simulation.test_combinations import RESTART

ONE_ELECTRON = {"magnetization": 1, "coulomb": "isolated", "self_interaction": "adsic"}
TWO_LEVELS = "H 0 0 -0.7\nH 0 0.3 0.8\nHe 0.5 1.6 0"


def light(photon_ev, fs, direction="z", intensity=1e13):
    shape = {"envelope": "sin2", "envelope_on": "vector_potential", "duration": f"{fs} fs"}
    size = {"photon_energy": f"{photon_ev} eV", "intensity": f"{intensity:g} W/cm2"}
    return {"kind": "laser", "direction": direction} | shape | size


def emitting(field, fs, box=26, cutoff=2.5, width=6, top=25, atoms="H 0 0 0", **keys):
    absorber = {"width": f"{width} bohr"}
    cell = (box,) * 3 if np.isscalar(box) else box
    settings = molecule(
        field, atoms=atoms, cell=cell, cutoff=cutoff, absorber=absorber, duration=f"{fs} fs", **keys
    )
    return settings | {"photoelectrons": {"max_energy": f"{top} eV"}}


def tiny(fs=0.6, **keys):
    keys = {"box": 17, "cutoff": 2.4, "width": 3, "atoms": TWO_LEVELS} | keys
    return emitting(light(27, 0.3, [1, 2, 2], 1e15), fs, **keys)


def found_in(folder, settings):
    run(settings, output=folder)
    return photoelectrons(folder)


def main_peak(found):
    peaks = found.tables["peaks"]
    return {name: values[peaks["electrons"].argmax()] for name, values in peaks.items()}


def assert_is_one_photon_from_an_s_level(found, photon_ev, within):
    peak = main_peak(found)
    assert peak["energy_ev"] == pytest.approx(
        photon_ev + found.tables["orbitals"]["level_ev"][0], abs=within
    )
    angles = found.tables["angles"]
    shape = angles["electrons_per_sr"] / angles["electrons_per_sr"].max()
    assert shape == pytest.approx(np.cos(np.radians(angles["angle_deg"])) ** 2, abs=0.03)
    assert peak["beta"] == pytest.approx(2, rel=0.03)
    assert found.summary["electrons_in_spectrum"] == pytest.approx(
        found.summary["electrons_lost"], rel=0.05
    )


def test_one_photon_frees_hydrogens_electron(tmp_path):
    settings = emitting(
        light(24, 1.5, [1, 0, 1]), 2.3, box=34, cutoff=3.5, width=8, electrons=ONE_ELECTRON
    )
    found = found_in(tmp_path, settings)
    # So short a pulse is 4 eV wide, and the cross section falls across it.
    assert_is_one_photon_from_an_s_level(found, 24, 0.35)
    rows = found.tables["map"]
    at_peak = rows["electrons_per_ev_sr"][np.isclose(rows["energy_ev"], 11)]
    cosines = np.cos(np.radians(np.arange(0, 360, 3)))
    assert at_peak / at_peak.max() == pytest.approx(cosines**2, abs=0.05)
    assert main(["photoelectrons", str(tmp_path), "--plane", "XZ"]) == 0
    header = (tmp_path / "photoelectrons.csv").read_text().split()[0]
    assert header == "energy_ev,electrons_per_ev,beta,orbital_1_per_ev"


@pytest.fixture(scope="module")
def two_levels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two") / "run"
    return folder, found_in(folder, tiny())


def assert_alike(found, other, within):
    for table, names in (
        ("", ["electrons_per_ev", "orbital_1_per_ev"]),
        ("orbitals", ["electrons_lost"]),
    ):
        for name in names:
            ours, theirs = found.tables[table][name], other.tables[table][name]
            assert ours == pytest.approx(theirs, abs=within * theirs.max()), name


def test_each_orbitals_electrons_are_those_of_schroedingers_gauge(two_levels, tmp_path):
    """Parallel transport mixes the two, and turns each at another rate."""
    assert_alike(two_levels[1], found_in(tmp_path, tiny(scheme="s-rk4", step="0.006 fs")), 0.02)
    assert two_levels[1].summary["electrons_lost"] == pytest.approx(
        pwtd.analysis.read_run(two_levels[0]).columns["electrons_lost"][-1], rel=1e-4
    )


def test_a_kick_gives_the_same_in_both_gauges_and_in_a_slanted_cell(tmp_path):
    """In the velocity gauge a kick leaves a vector potential for ever."""
    slanted = [[22, 0, 0], [3, 22, 0], [-2, 3, 22]]
    length, velocity = (
        found_in(
            tmp_path / gauge,
            emitting(kick(0.05, [0, 1, 1]), 0.7, box, 3, 4.5, electrons=ONE_ELECTRON, gauge=gauge),
        )
        for gauge, box in (("length", 21.5), ("velocity", slanted))
    )
    fast = length.tables[""]["energy_ev"] > 8
    ours, theirs = (
        found.tables[""]["electrons_per_ev"][fast].sum() for found in (length, velocity)
    )
    assert ours == pytest.approx(theirs, rel=0.15)


@pytest.mark.mpi
@pytest.mark.validation
def test_a_restart_on_any_layout_gives_the_unbroken_runs_spectrum(two_levels, tmp_path):
    step = pwtd.analysis.read_run(two_levels[0]).steps.step / FS
    run(tiny(20 * step), output=tmp_path / "first")
    jobs = {
        str(shutil.copytree(tmp_path / "first", tmp_path / f"{groups}")): tiny()
        | {"parallel": {"band_groups": groups}}
        for groups in (1, 2)
    }
    (tmp_path / "jobs.json").write_text(json.dumps(jobs))
    done = run_python(["-c", RESTART, tmp_path / "jobs.json"], 2)
    assert done.returncode == 0, done.stderr
    for folder in jobs:
        assert_alike(photoelectrons(folder), two_levels[1], 2e-3)


def test_a_restart_needs_its_own_record(two_levels, tmp_path):
    folder = shutil.copytree(two_levels[0], tmp_path / "run")
    samples = Samples.read(folder / "flux.h5")
    samples.cut_after(0.3)
    samples.write(folder / "flux.h5")
    with pytest.raises(pwtd.InputError, match=r"flux\.h5: it ends at"):
        photoelectrons(folder)
    with pytest.raises(pwtd.InputError, match=r"flux\.h5: it is from an earlier time"):
        run(tiny(0.7), output=folder, restart=True)
    (folder / "flux.h5").unlink()
    with pytest.raises(pwtd.InputError, match=r"flux\.h5: it is not there"):
        run(tiny(0.7), output=folder, restart=True)
    with pytest.raises(pwtd.InputError, match=r"photoelectrons\.max_energy.*differs"):
        run(tiny(0.7, top=20), output=folder, restart=True)


def test_what_spoils_a_spectrum_is_said(two_levels, tmp_path):
    notes = "\n".join(two_levels[1].notes)
    assert "still feels the molecule" in notes and "the absorber sends back" in notes
    assert "the ion's images shift the peaks" in notes
    settings = tiny(
        0.25, scheme="pt-cn", step="0.025 fs", electrons={"coulomb": "isolated", "charge": 2}
    )
    assert "resolves photoelectrons only up to 0 eV" in warned(run(settings, output=tmp_path))
    notes = "\n".join(photoelectrons(tmp_path).notes)
    assert "ends within a pulse" in notes


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"absorber": None}, r"photoelectrons: needs an \[absorber\]"),
        ({"absorber": {"width": "6 bohr"}}, "photoelectrons: its sphere .* enlarge the cell"),
        ({"photoelectrons": {"radius": "7 bohr"}}, "photoelectrons.radius: reaches the absorber"),
        ({"photoelectrons": {"radius": "2 bohr"}}, "photoelectrons.radius: its sphere"),
        ({"photoelectrons": {"max_energy": "60 eV"}}, "photoelectrons.max_energy: .* cutoff of"),
        ({}, "photoelectrons: needs an output folder"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(pwtd.InputError, match=cause):
        run({name: keys for name, keys in (tiny() | change).items() if keys})


def test_what_it_does_not_go_with(tmp_path, capsys):
    with pytest.raises(pwtd.InputError, match="photoelectrons: takes the electrons for free"):
        run(tiny(step="0.01 fs"), output=tmp_path / "own", potential=lambda x, y, z, t: t * z)
    probed = tiny(step="0.01 fs")
    probed["field"].append(kick())
    with pytest.raises(pwtd.InputError, match="photoelectrons: needs a whole run for each delay"):
        pwtd.pump_probe(probed, ["0.1 fs"], output=tmp_path / "probe")
    write_input(tmp_path / "case.in", tiny())
    assert main(["converge", str(tmp_path / "case.in"), "--output", str(tmp_path / "out")]) == 2
    assert "photoelectrons: their spectrum is no result" in capsys.readouterr().err


def test_its_input_reads_back_and_may_be_a_bare_heading():
    settings = settings_from_dict(tiny(cutoff=5) | {"photoelectrons": {}})
    assert settings.photoelectrons.max_energy == pytest.approx(30 * EV)
    assert settings_from_dict(settings.as_input()).physics() == settings.physics()


def both_schemes(folder, settings):
    """`s-rk4` takes its longest stable step, and `pt-gl4` the step that pwtd chooses."""
    long = run(settings, output=folder / "long").summary["propagation"]["applications"]
    steps = settings["propagation"] | {"scheme": "s-rk4", "step": "1 fs", "precision": "single"}
    with pytest.raises(pwtd.InputError, match="largest stable step") as refusal:
        run(settings | {"propagation": steps}, output=folder / "unstable")
    steps["step"] = str(refusal.value).split("step is ")[1].split(";")[0]
    short = run(settings | {"propagation": steps}, output=folder / "short").summary["propagation"]
    ours, theirs = (photoelectrons(folder / name) for name in ("long", "short"))
    curves = [found.tables[""]["electrons_per_ev"] for found in (ours, theirs)]
    print(steps, long, short["applications"], abs(np.subtract(*curves)).max() / curves[1].max())
    print(
        ours.summary,
        ours.tables["orbitals"],
        ours.tables["peaks"],
        theirs.summary,
        theirs.tables["peaks"],
    )
    assert short["applications"] >= 5 * long
    assert curves[0] == pytest.approx(curves[1], abs=0.05 * curves[1].max())
    return ours, theirs


def flat_top(photon_ev, intensity, cycles):
    period = 2 * np.pi / (photon_ev * EV) / FS
    shape = {
        "envelope": "trapezoid",
        "ramp": f"{2 * period} fs",
        "duration": f"{cycles * period} fs",
    }
    size = {"photon_energy": f"{photon_ev} eV", "intensity": f"{intensity:g} W/cm2"}
    return {"kind": "laser", "direction": "z"} | shape | size


def ati_peaks(found, photon_ev, intensity):
    """The highest peak near each of the first three energies n w - Ip - Up, and those energies."""
    ponderomotive = intensity * WATT_PER_CM2 / (4 * (photon_ev * EV) ** 2) / EV
    first = (found.tables["orbitals"]["level_ev"][0] - ponderomotive) % photon_ev
    expected = first + photon_ev * np.arange(3)
    peaks = found.tables["peaks"]
    best = (peaks["electrons"] * (abs(peaks["energy_ev"] - expected[:, None]) < 1)).argmax(axis=1)
    return peaks["energy_ev"][best], peaks["electrons"][best], expected


@pytest.mark.validation
def test_long_steps_give_one_photons_peak(tmp_path):
    settings = emitting(light(20, 4), 5, 32, 24, 7.5, 15, electrons=ONE_ELECTRON)
    settings["absorber"]["strength"] = "0.3 Ha"
    for found in both_schemes(tmp_path, settings):
        assert_is_one_photon_from_an_s_level(found, 20, 0.1)


@pytest.mark.validation
def test_long_steps_give_the_peaks_above_threshold(tmp_path):
    settings = emitting(flat_top(4.4, 7e13, 8), 9.2, 32, 30, 6.5, 15, electrons=ONE_ELECTRON)
    settings["absorber"]["strength"] = "0.3 Ha"
    ours, theirs = (ati_peaks(found, 4.4, 7e13) for found in both_schemes(tmp_path, settings))
    assert np.diff(ours[0]) == pytest.approx(4.4, abs=0.15)
    assert ours[0] == pytest.approx(theirs[0], abs=0.02)
    assert ours[1] == pytest.approx(theirs[1], rel=0.05)


@pytest.mark.validation
def test_peaks_above_threshold_are_shifted_by_the_ponderomotive_energy(tmp_path):
    """That is 0.43 eV here. A pulse that fills wider Rydberg states needs a larger box."""
    settings = emitting(flat_top(4.1, 5e13, 8), 10.1, 38, 12, 8, 12, electrons=ONE_ELECTRON)
    settings["absorber"]["strength"] = "0.25 Ha"
    found = found_in(tmp_path, settings)
    energies, _, expected = ati_peaks(found, 4.1, 5e13)
    print(energies, expected, found.summary)
    assert energies == pytest.approx(expected, abs=0.15)


@pytest.mark.validation
def test_volkovs_waves_count_a_strong_pulses_electrons(tmp_path):
    """PBE leaves no tail and no Rydberg states, so outside the sphere those waves are exact."""
    keys = {"atoms": "H 0 0 -0.7\nH 0 0 0.7", "electrons": {"coulomb": "isolated"}}
    settings = emitting(light(7.4, 3, "x", 1e14), 4.5, 44, 3, 10, 20, **keys)
    settings["absorber"]["strength"] = "0.25 Ha"
    found = found_in(tmp_path, settings)
    print(found.summary, found.tables["peaks"], found.notes)
    lost = found.summary["electrons_lost"]
    assert found.summary["electrons_in_spectrum"] == pytest.approx(lost, rel=0.05)


@pytest.mark.validation
def test_each_of_argons_shells_has_its_own_peak(tmp_path):
    found = found_in(tmp_path, ROOT / "inputs/argon_photoelectrons.in")
    spectrum, orbitals = found.tables[""], found.tables["orbitals"]
    print(found.summary, orbitals, found.tables["peaks"], found.notes)
    assert orbitals["electrons_in_spectrum"] == pytest.approx(orbitals["electrons_lost"], rel=0.05)
    for number, level in zip(orbitals["orbital"], orbitals["level_ev"], strict=True):
        top = spectrum["energy_ev"][spectrum[f"orbital_{number}_per_ev"].argmax()]
        assert top == pytest.approx(36 + level, abs=0.6)  # of a peak that is 4 eV wide
