"""The magnetic dipole, and the circular dichroism that it gives."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pwtd
from pwtd.analysis import Damping, spectra
from pwtd.atoms.tensors import axial_trace, fewest_directions, invariant_tensors
from pwtd.cli import main
from pwtd.io.formats import read_csv
from pwtd.observables import magnetic_dipole
from pwtd.units import EV, FS
from tests.checks.cases import kick, molecule, run
from tests.helpers import run_python
from tests.reduced_cases import changed, crystal
from tests.systems import reference

RECORDED = {"magnetic_dipole": True}
TWISTED = np.array([[0.75, 0, -1.1], [-0.75, 0, -1.1], [0.5, 0.55, 1.1], [-0.5, -0.55, 1.1]])
WATER = "O 0 0 0.2\nH 0.3 1.4 -0.9\nH 0 -1.4 -0.9"
RANKS = """import sys, json, pwtd
from pwtd.parallel.launch import world
for settings in json.load(open(sys.argv[1])):
    series = pwtd.run(settings).timeseries
    if world().rank == 0:
        print(*(series[f"magnetic_dipole_{axis}_au"][-1] for axis in "xyz"))"""


def vector(series, name):
    return np.column_stack([series[f"{name}_{axis}_au"] for axis in "xyz"])


def water(steps=6, cutoff=20, electrons=None, **keys):
    keys |= {"scheme": "pt-gl4", "step": "0.002 fs", "duration": f"{0.002 * steps} fs"}
    return molecule(
        kick(0.02, [1, 2, 0.5]),
        atoms=WATER,
        cell=(9, 9, 9),
        cutoff=cutoff,
        output=RECORDED,
        electrons=electrons or {},
        **keys,
    )


def test_a_shifted_origin_adds_the_dipoles_rate_of_change(monkeypatch):
    """That holds only if the velocity has the projectors' share, without which it is 3% off."""
    shift = np.array([1.0, -2, 3])
    near = run(water()).timeseries
    centre = magnetic_dipole.origin
    monkeypatch.setattr(magnetic_dipole, "origin", lambda setup: centre(setup) + shift)
    far = run(water()).timeseries
    d = vector(near, "dipole")
    rate = (8 * (d[4] - d[2]) - d[5] + d[1]) / (12 * 0.002 * FS)
    change = (vector(far, "magnetic_dipole") - vector(near, "magnetic_dipole"))[3]
    assert change == pytest.approx(-np.cross(shift, rate) / 2, abs=0.02 * abs(change).max())


@pytest.mark.mpi
@pytest.mark.validation
def test_it_is_the_same_on_any_layout_with_either_projectors_and_with_spinors(tmp_path):
    plain = water(2, 8)
    jobs = [
        changed(plain, electrons=electrons, parallel={"band_groups": groups})
        for electrons, groups in [
            ({}, 1),
            ({}, 2),
            ({"projectors": "grid"}, 2),
            ({"projectors": "grid"}, 1),
            ({"moments": [[0, 0, 0]] * 3}, 2),
        ]
    ]
    (tmp_path / "jobs.json").write_text(json.dumps(jobs))
    done = run_python(["-c", RANKS, tmp_path / "jobs.json"], 2)
    assert done.returncode == 0, done.stderr
    serial = vector(run(plain).timeseries, "magnetic_dipole")[-1]
    for row in np.array(done.stdout.split(), float).reshape(len(jobs), 3):
        assert row == pytest.approx(serial, abs=0.01 * abs(serial).max())


def test_any_proper_group_leaves_the_trace_within_reach_of_its_kicks():
    random = np.random.default_rng(5)
    for group in "C1", "C2", "C3", "D2", "D3", "T":
        frame = Rotation.random(random_state=3)
        turns = (frame * Rotation.create_group(group) * frame.inv()).as_matrix()
        tensor = (turns.mT @ random.normal(size=(3, 3)) @ turns).mean(axis=0)
        directions = fewest_directions(turns, invariant_tensors(turns))
        weights = axial_trace(directions, turns)
        assert np.vdot(weights, directions @ tensor.T) == pytest.approx(np.trace(tensor))
    assert axial_trace(np.eye(3)[:2], np.eye(3)[None]) is None
    assert not axial_trace(np.eye(3)[:1], np.array([np.eye(3), -np.eye(3)])).any()


def four_atoms(positions, direction):
    atoms = "\n".join(f"H {x} {y} {z}" for x, y, z in positions)
    steps = {"step": "0.04 fs", "duration": "2.4 fs", "scheme": "pt-cn"}
    return molecule(
        kick(1e-3, direction), atoms=atoms, cell=(12, 12, 13), cutoff=2.5, output=RECORDED, **steps
    )


def dichroism(folder, positions):
    for axis in "xyz":
        run(four_atoms(positions, axis), output=folder / axis)
    (found,) = spectra([folder / axis for axis in "xyz"], max_energy=20 * EV)
    return found.table["rotatory_strength_cgs_per_ev"]


def test_the_mirror_image_a_shifted_origin_and_an_achiral_molecule(tmp_path, monkeypatch):
    own = dichroism(tmp_path / "own", TWISTED)
    within = 0.02 * abs(own).max()
    assert within > 0.02
    assert dichroism(tmp_path / "mirror", TWISTED * [1, 1, -1] + 0.3) == pytest.approx(
        -own, abs=within
    )
    flat = [[0.5, 0.5, -0.8], [-0.5, -0.5, -1.1], [0.6, 0.6, 1.1], [-0.4, -0.4, 1.4]]
    assert abs(dichroism(tmp_path / "flat", flat)).max() < within
    centre = magnetic_dipole.origin
    monkeypatch.setattr(
        magnetic_dipole, "origin", lambda setup: centre(setup) + np.array([3, -2, 1])
    )
    assert dichroism(tmp_path / "shifted", TWISTED) == pytest.approx(own, abs=within)

    (one,) = spectra(tmp_path / "own/x")
    assert "rotatory_strength_cgs" not in one.peaks and "three directions" in "".join(one.notes)
    assert main(["spectrum", *(str(tmp_path / "own" / axis) for axis in "xyz"), "--fit"]) == 0
    assert abs(read_csv(tmp_path / "own/x/spectrum_peaks.csv")["rotatory_strength_cgs"]).max() > 1
    (fitted,) = spectra([tmp_path / "own" / axis for axis in "xyz"], Damping(fit=True))
    assert np.all(np.diff(fitted.peaks["energy_ev"]) > 0)


def test_a_crystal_has_none():
    with pytest.raises(pwtd.InputError, match=r"output\.magnetic_dipole: is a molecule's"):
        run(changed(crystal(), output=RECORDED))


@pytest.mark.validation
@pytest.mark.parametrize("name", ["hydrogen_peroxide", "methyloxirane"])
def test_the_lowest_rotatory_strengths_are_those_of_linear_response(name, tmp_path):
    """Lines that lie within 0.1 eV of each other count as one."""
    expected = reference("dichroism")[name]
    path = tmp_path / f"{name}.xyz"
    path.write_text("\n".join([str(len(expected["atoms"])), "", *expected["atoms"], ""]))
    options = "--set", "output.magnetic_dipole=true", "--output", str(tmp_path / "out")
    assert main(["absorption", str(path), *options]) == 0
    peaks = read_csv(tmp_path / "out/spectrum_peaks.csv")
    print(peaks)
    energies, strengths = (
        np.array(expected[key]) for key in ("lines_ev", "rotatory_strengths_cgs")
    )
    is_near = abs(peaks["energy_ev"] - energies[:, None]) < 0.15
    ours = is_near @ peaks["rotatory_strength_cgs"]
    assert ours == pytest.approx(strengths, abs=0.1 * abs(strengths).max())
