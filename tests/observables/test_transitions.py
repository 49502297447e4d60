"""What a peak is made of."""

import io

import numpy as np
import pytest
from ase.io.cube import read_cube

import pwtd
from pwtd.analysis import read_run, spectra, transitions
from pwtd.analysis.transform import Damping, damped_transform
from pwtd.units import ANGSTROM, EV
from tests.checks.cases import molecule, run
from tests.helpers import run_pwtd
from tests.observables.cases import driven, hydrogen, kick, metal, run_on_two_ranks, silicon

slow = pytest.mark.validation


def recorded(system, bands, fs=1.5, step=0.03, probe=None, **steps):
    return driven(
        system,
        [probe or kick(0.002)],
        step,
        fs,
        {"transitions": True, "empty_bands": bands},
        **steps,
    )


def main_peak(folder):
    energies, strengths, *_ = spectra(folder)[0].peaks.values()
    return energies[strengths.argmax()] * EV


@pytest.mark.parametrize(
    "settings",
    [
        recorded(hydrogen(), 40),
        recorded(silicon(), 16, probe=kick(0.002, 0.05)),
        pytest.param(recorded(hydrogen(), 40, gauge="velocity"), marks=slow),
        pytest.param(recorded(hydrogen(), 60, probe=kick(0.002, triplet=True)), marks=slow),
        pytest.param(recorded(silicon(), 16, 4, probe=kick(0.002, triplet=True)), marks=slow),
        pytest.param(
            recorded(metal(ecut=6, kpoints=[4, 4, 4]), 12, 5, scheme="pt-gl4"), marks=slow
        ),
        pytest.param(recorded(silicon(xc="hse06"), 16, 3), marks=slow),
    ],
)
def test_the_weights_add_up_to_the_peak(settings, tmp_path):
    run(settings, output=tmp_path)
    found = transitions(tmp_path, main_peak(tmp_path))
    print(found.summary)
    assert found.tables[""]["weight"].sum() == pytest.approx(1, abs=0.03)
    assert abs(found.summary["missing"]) < 0.03


def test_with_few_bands_the_rest_is_shown_and_the_cube_has_the_dipole_of_those_bands(tmp_path):
    run(recorded(hydrogen(), 2), output=tmp_path)
    found = transitions(tmp_path, energy := main_peak(tmp_path))
    table, missing, spectrum = (
        found.tables[""],
        found.summary["missing"],
        spectra(tmp_path)[0].table,
    )
    strength = np.interp(energy / EV, spectrum["energy_ev"], spectrum["strength_per_ev"])
    assert found.summary["strength_per_ev"] == pytest.approx(strength, rel=1e-3)
    assert abs(missing) > 0.03 and table["weight"].sum() + missing == pytest.approx(1)
    assert "raise output.empty_bands" in found.notes[-1] and f"{missing:.1%}" in found.cube[:200]
    cube = read_cube(io.StringIO(found.cube))
    density, atoms = cube["data"], cube["atoms"]
    z = np.arange(density.shape[2]) / density.shape[2] * atoms.cell[2, 2] * ANGSTROM
    dipole = -(density * z).mean() * atoms.get_volume() * ANGSTROM**3
    assert 2 / np.pi * energy * EV * dipole == pytest.approx((1 - missing) * strength, rel=0.01)
    for wrong, cause in ((0, "positive"), (10, "resolves only")):
        with pytest.raises(pwtd.InputError, match=cause):
            transitions(tmp_path, wrong)


@slow
@pytest.mark.parametrize("system, bands", [(silicon(cutoff="6 Ha"), 36), (hydrogen(), 60)])
def test_the_cube_is_the_transform_of_the_density(system, bands, tmp_path):
    densities = []
    settings = recorded(system, bands, 4, scheme="pt-gl4")
    run(settings, output=tmp_path, callback=lambda step: densities.append(step.density()))
    energy, change = main_peak(tmp_path), (np.array(densities) - densities[0]) / 0.002
    exact = damped_transform(
        read_run(tmp_path).times, change, np.array([energy]), Damping(), False
    )[0].imag
    cube = read_cube(io.StringIO(transitions(tmp_path, energy).cube))
    first = np.rint(cube["origin"] @ np.linalg.inv(cube["atoms"].cell) * exact.shape).astype(int)
    error = np.linalg.norm(np.roll(cube["data"], first, (0, 1, 2)) - exact) / np.linalg.norm(exact)
    print(error)
    assert error < 0.15


@slow
@pytest.mark.mpi
@pytest.mark.parametrize("system", [silicon(), molecule()])
def test_a_restart_and_the_analysis_may_take_other_ranks(system, tmp_path):
    settings, a, b = recorded(system, 8, 0.45), tmp_path / "a", tmp_path / "b"
    run(settings, output=a)
    run(settings, output=b, callback=lambda step: step.index == 5 and step.stop())
    run_on_two_ranks(settings, b)
    done = run_pwtd(["transitions", b, "--energy", "8 eV"], 2)
    assert done.returncode == 0 and done.stdout.count("wrote") == 1, done.stderr
    serial = transitions(a, 8 * EV)
    weights = np.genfromtxt(b / "transitions.csv", delimiter=",", names=True)["weight"]
    assert weights == pytest.approx(serial.tables[""]["weight"], abs=1e-3)
    ours, theirs = (
        read_cube(io.StringIO(x))["data"]
        for x in ((b / "transitions.cube").read_text(), serial.cube)
    )
    assert ours == pytest.approx(theirs, abs=2e-3 * abs(theirs).max())
