"""Kicks at a later time, and kicks of opposite sign on the two spins."""

import numpy as np
import pytest

import pwtd
from pwtd.analysis import spectra
from tests.checks.cases import molecule, run, warned
from tests.observables.cases import KINDS, driven, hydrogen, kick, pulse, signal, silicon

slow = pytest.mark.validation


@pytest.mark.parametrize(
    "kind, step, steps",
    [
        ("molecule", 0.02, {}),
        ("crystal", 0.03, {"scheme": "pt-gl4"}),
        pytest.param("metal", 0.02, {}, marks=slow),
        pytest.param("molecule", 0.002, {"scheme": "s-rk4", "gauge": "velocity"}, marks=slow),
    ],
)
def test_a_kick_between_two_steps_gives_the_same_response_shifted(kind, step, steps, tmp_path):
    early, late = (
        run(driven(KINDS[kind](), [kick(fs=t)], step, t + 0.3, **steps), output=tmp_path / str(t))
        for t in (0, 0.071)
    )
    times, rows = late.timeseries["time_fs"], len(signal(early))
    assert times[-rows:] - 0.071 == pytest.approx(early.timeseries["time_fs"], abs=1e-12)
    assert abs(signal(late)[:-rows]).max() < 1e-3 * abs(signal(early)).max()
    assert signal(late)[-rows:] == pytest.approx(signal(early), abs=5e-3 * np.ptp(signal(early)))
    assert "the work" not in warned(late)
    ours, theirs = (spectra(result.folder)[0].summary for result in (late, early))
    assert ours == pytest.approx(theirs, rel=5e-3)


def test_automatic_steps_land_on_a_kick_and_start_short_again():
    fine = run(driven(hydrogen(), [kick()], 0.01, 0.4, scheme="pt-gl4"))
    late = run(driven(hydrogen(), [kick(fs=3.3)], "auto", 3.7, scheme="pt-gl4"))
    after = late.timeseries["time_fs"] >= 3.3
    times = late.timeseries["time_fs"][after] - 3.3
    expected = np.interp(times, fine.timeseries["time_fs"], signal(fine))
    assert times[0] == 0 and np.count_nonzero(~after) < 30
    assert signal(late)[after] == pytest.approx(expected, abs=0.01 * np.ptp(signal(fine)))


def test_a_kick_in_a_pulse_keeps_the_energy_balance_and_both_gauges_agree():
    fields = [pulse(6, 0.5, 0.6), kick(0.02, 0.253)]
    length, velocity = (
        run(driven(molecule(cutoff=5), fields, 0.02, 0.6, scheme="pt-gl4", gauge=gauge))
        for gauge in ("length", "velocity")
    )
    assert not warned(length)
    assert signal(velocity) == pytest.approx(signal(length), abs=0.02 * np.ptp(signal(length)))


def test_a_late_kick_gives_back_no_absorbed_electrons():
    system = hydrogen() | {"absorber": {"width": "3 bohr"}}
    lost = run(driven(system, [kick(0.5), kick(0.01, 0.2)], 0.01, 0.22)).timeseries[
        "electrons_lost"
    ]
    assert lost[19] > 0.01 and (np.diff(lost) > 0).all()


def test_a_late_kick_pushes_the_ions_and_a_triplet_one_does_not():
    def shift(**keys):
        seen = []
        settings = driven(hydrogen(), [kick(0.1, 0.015, **keys)], 0.01, 0.016, ions="ehrenfest")
        run(settings, callback=lambda step: seen.append(step.positions.mean(axis=0)[2]))
        return seen[-1] - seen[0]

    assert shift() == pytest.approx(0.1 / 1837.5 * 0.041341, rel=0.01)
    assert abs(shift(triplet=True)) < 1e-8


def test_a_restart_may_change_only_the_kicks_that_are_still_to_come(tmp_path):
    def settings(first=0.01, second=0.01, when=0.05):
        return driven(hydrogen(), [kick(first, 0.02), kick(second, when)], 0.02, 0.1)

    run(settings(second=0, when=0), output=tmp_path, callback=lambda s: s.index == 1 and s.stop())
    for changes in ({"first": 0.02}, {"first": 0}, {"when": 0.02}):
        with pytest.raises(pwtd.InputError, match="cannot change the physics"):
            run(settings(**changes), output=tmp_path, restart=True)
    resumed = run(settings(), output=tmp_path, restart=True)
    assert signal(resumed) == pytest.approx(signal(run(settings())), abs=2e-5)
    with pytest.raises(pwtd.InputError, match="8 rows"):
        spectra(tmp_path)


def test_one_electron_has_the_same_response_to_both_kinds_of_kick():
    atom = molecule(atoms="H 0 0 0", electrons={"magnetization": 1})
    singlet, triplet = (run(driven(atom, [kick(triplet=x)], 0.02, 0.1)) for x in (False, True))
    spin = signal(triplet, "spin_")
    assert spin - spin[0] == pytest.approx(signal(singlet) - signal(singlet)[0], abs=1e-6)


def test_a_triplet_kick_moves_no_charge_in_either_gauge():
    length, velocity = (
        run(driven(molecule(cutoff=5), [kick(triplet=True)], 0.02, 0.1, gauge=gauge))
        for gauge in ("length", "velocity")
    )
    spin = signal(length, "spin_")
    assert spin[1] == pytest.approx(2 * 0.01 * 0.827, rel=0.15)  # at first they fly freely
    assert abs(signal(length)).max() < 1e-3 * spin.max()
    assert signal(velocity, "spin_") == pytest.approx(spin, abs=0.02 * spin.max())


@pytest.mark.parametrize("kind", ["crystal", pytest.param("metal", marks=slow)])
def test_a_crystals_spin_current_starts_as_its_current_does(kind):
    singlet, triplet = (
        run(driven(KINDS[kind](), [kick(triplet=x)], 0.01, 0.03)) for x in (False, True)
    )
    assert signal(triplet, "spin_")[0] == pytest.approx(signal(singlet)[0], rel=1e-3)
    assert signal(triplet, "spin_") == pytest.approx(signal(singlet), rel=0.05)
    assert abs(signal(triplet)).max() < 1e-3 * signal(singlet)[0]


@slow
def test_projectors_on_the_grid_follow_each_spins_vector_potential():
    planewaves, grid = (
        run(driven(silicon(cutoff="12 Ha", projectors=where), [kick(triplet=True)], 0.02, 0.2))
        for where in ("planewaves", "grid")
    )
    expected = signal(planewaves, "spin_")
    assert signal(grid, "spin_") == pytest.approx(expected, abs=1e-3 * expected[0])


@slow
def test_hydrogens_first_triplet_against_pyscf(tmp_path):
    """PySCF 2.15's linear response with PBE, in the aug-cc-pV5Z basis, gives 9.684 eV."""
    system = molecule(cell=(18, 18, 22), cutoff=20, electrons={"coulomb": "isolated"})
    result = run(driven(system, [kick(0.005, triplet=True)], 0.02, 8), output=tmp_path)
    (found,) = spectra(tmp_path)
    print(found.peaks)
    assert not warned(result) and found.peaks["energy_ev"][0] == pytest.approx(9.684, abs=0.15)
