"""The count of excited electrons, and the populations of the bands."""

import shutil

import numpy as np
import pytest

import pwtd
from pwtd.analysis import spectra
from pwtd.units import EV
from tests.checks.cases import molecule, run, warned
from tests.observables.cases import (
    COUNTED,
    KINDS,
    driven,
    hydrogen,
    kick,
    metal,
    moving,
    pulse,
    run_on_two_ranks,
    silicon,
)
from tests.warm import named

slow = pytest.mark.validation
OFTEN = COUNTED | {"populations_every": "0.1 fs"}


def assert_balanced(found):
    """From the bands' own numbers, and from the totals."""
    change = found["populations"] - found["ground_occupations"]
    assert abs(change.sum(axis=3) + found["above"]).max() < 1e-6
    assert found["electrons"] == pytest.approx(found["holes"], abs=1e-6)
    assert found["above"].min() > -1e-6


def test_a_slow_weak_pulse_excites_nothing_in_a_crystal_while_a_is_large():
    often = COUNTED | {"populations_every": "2 fs"}
    result = run(driven(silicon(), [pulse(0.1, 0.005, 16)], 0.4, 8, often))
    potential = result.populations["vector_potential_au"]
    print(abs(potential).max(), result.timeseries["excited_electrons"].max())
    assert abs(potential).max() > 0.025  # which shifts 0.01 electrons out of the states at A = 0
    assert 0 < result.timeseries["excited_electrons"].max() < 1e-3
    assert_balanced(result.populations)


@pytest.mark.parametrize("gauge", ["length", pytest.param("velocity", marks=slow)])
def test_a_molecule_that_drifts_is_not_excited(gauge):
    system, often = (
        moving(hydrogen(), *[[0.003, 0, 0.003]] * 2),
        COUNTED | {"populations_every": "1 fs"},
    )
    result = run(driven(system, [], 0.1, 3, often, ions="ehrenfest", gauge=gauge))
    print(result.populations["holes"])
    assert result.populations["time_fs"].tolist() == [0, 1, 2, 3] and "excited" not in warned(
        result
    )
    assert 0 < result.timeseries["excited_electrons"].max() < 1e-3  # it has moved 0.5 bohr


def test_both_gauges_count_the_same_and_say_when():
    length, velocity = (
        run(
            driven(molecule(cutoff=6), [pulse(10, 1, 0.6)], 0.02, 0.7, OFTEN, gauge=gauge)
        ).timeseries
        for gauge in ("length", "velocity")
    )
    fresh = velocity["excited_time_fs"] == velocity["time_fs"]
    assert velocity["time_fs"][fresh][:8] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.62])
    expected = length["excited_electrons"]
    assert velocity["excited_electrons"][fresh] == pytest.approx(
        expected[fresh], abs=0.02 * expected.max()
    )
    assert "excited_time_fs" not in length


@pytest.mark.parametrize(
    "kind, volts", [("crystal", 2), ("crystal", 0.01), pytest.param("metal", 2, marks=slow)]
)
def test_the_count_between_knots_is_that_of_a_search_at_every_step(kind, volts):
    between, searched = (
        run(driven(KINDS[kind](), [pulse(3, volts, 1)], 0.05, 1, output))
        for output in ({"excited_electrons": True}, {"populations_every": "0.05 fs"})
    )
    expected = searched.populations["holes"]
    assert between.timeseries["excited_electrons"] == pytest.approx(
        expected, rel=0.01, abs=1e-4 * expected.max()
    )
    assert "excited_time_fs" not in between.timeseries


@pytest.mark.parametrize("strength", [1e-3, 0.05])
def test_a_weak_kick_is_counted_as_well_as_a_strong_one(strength):
    length, velocity = (
        run(
            driven(
                molecule(cutoff=8),
                [kick(strength)],
                0.01,
                0.01,
                {"excited_electrons": True},
                gauge=gauge,
            )
        )
        for gauge in ("length", "velocity")
    )
    expected = length.timeseries["excited_electrons"]
    assert velocity.timeseries["excited_electrons"] == pytest.approx(expected, rel=0.02)


@slow
def test_single_precision_counts_a_weak_kick_among_irons_deep_shells():
    iron, counted = named("iron", kpoints=[2, 2, 2]), {"excited_electrons": True}
    single, double = (
        run(driven(iron, [kick(1e-3)], 0.001, 0.001, counted, precision=x)).timeseries
        for x in ("single", "double")
    )
    assert single["excited_electrons"] == pytest.approx(double["excited_electrons"], rel=0.01)


@slow
@pytest.mark.parametrize("kind, volts", [("molecule", 0.02), ("crystal", 0.005)])
def test_a_resonant_pulse_gives_each_excited_electron_one_photon(kind, volts, tmp_path):
    system, steps = KINDS[kind](), {"scheme": "pt-gl4"}
    run(driven(system, [kick(0.001)], 0.03, 15, **steps), output=tmp_path)
    energies, strengths, *_ = spectra(tmp_path)[0].peaks.values()
    photon = energies[strengths.argmax()]
    result = run(driven(system, [pulse(photon, volts, 15)], 0.03, 15.5, COUNTED, **steps))
    series = result.timeseries
    absorbed = (series["energy_ha"][-1] - series["energy_ha"][0]) / EV
    print(photon, absorbed, photon * series["excited_electrons"][-1] / absorbed)
    assert photon * series["excited_electrons"][-1] == pytest.approx(absorbed, rel=0.05)
    assert_balanced(result.populations)


@pytest.mark.parametrize("kind", ["crystal", "metal"])
def test_symmetry_changes_no_population(kind):
    fewer, every = (
        run(driven(KINDS[kind](symmetry=x), [pulse(5, 1, 0.3)], 0.03, 0.21, OFTEN)).populations
        for x in (True, False)
    )
    assert_balanced(fewer)
    assert fewer["holes"] == pytest.approx(every["holes"], abs=1e-2 * every["holes"].max())
    lower = np.s_[..., :4]
    assert fewer["populations"][lower] == pytest.approx(every["populations"][lower], abs=2e-4)


def test_a_restart_goes_on_with_the_samples_and_the_count(tmp_path):
    settings = driven(silicon(), [pulse(5, 1, 0.4)], 0.02, 0.3, OFTEN)
    unbroken = run(settings)
    run(settings, output=tmp_path / "a", callback=lambda step: step.index == 7 and step.stop())
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    for _ in range(2):  # the second time there is nothing left to do
        resumed = run(settings, output=tmp_path / "a", restart=True)
        assert resumed.populations["holes"] == pytest.approx(
            unbroken.populations["holes"], rel=0.01, abs=1e-9
        )
    for name in ("excited_electrons", "excited_time_fs"):
        assert resumed.timeseries[name] == pytest.approx(
            unbroken.timeseries[name], rel=0.01, abs=1e-9
        )
    with pytest.raises(pwtd.InputError, match=r"output\.empty_bands"):
        run(settings | {"output": OFTEN | {"empty_bands": 9}}, output=tmp_path / "a", restart=True)

    shutil.copy(tmp_path / "a" / "populations.h5", tmp_path / "b")  # as after a kill between files
    again = run(settings, output=tmp_path / "b", restart=True, callback=lambda step: step.stop())
    assert again.populations["time_fs"].tolist() == [0, 0.1]
    (tmp_path / "b" / "populations.h5").unlink()
    anew = run(settings, output=tmp_path / "b", restart=True)
    assert anew.populations["time_fs"].tolist() == [0.2, 0.3] and "begins anew" in warned(anew)


def test_absorbed_electrons_count_as_excited_and_are_in_no_band():
    system = hydrogen() | {"absorber": {"width": "3 bohr"}}
    result = run(driven(system, [kick(0.5)], 0.01, 0.2, COUNTED))
    found, lost = result.populations, result.timeseries["electrons_lost"][-1]
    assert lost > 0.01 and found["holes"][-1] == pytest.approx(
        found["electrons"][-1] + lost, abs=1e-6
    )


@slow
@pytest.mark.parametrize(
    "system, fields, steps",
    [
        (
            molecule(cutoff=8, electrons={"xc": "pbe0"}),
            [pulse(0.4, 0.05, 6)],
            {"gauge": "velocity"},
        ),
        (silicon(xc="hse06"), [pulse(0.2, 0.01, 6)], {}),
        (
            moving(silicon(), [3e-4, 0, 0], [-3e-4, 0, 0]),
            [pulse(0.2, 0.01, 6)],
            {"ions": "ehrenfest"},
        ),
        (moving(metal(), [1e-3, 0, 0]), [], {"ions": "held"}),
        (
            moving(hydrogen(xc="pbe0", magnetization=0), *[[0, 0, 0.003]] * 2),
            [],
            {"ions": "ehrenfest"},
        ),
    ],
)
def test_slow_changes_excite_nothing_whatever_else_is_on(system, fields, steps):
    result = run(driven(system, fields, 0.1, 3, COUNTED | {"populations_every": "1 fs"}, **steps))
    print(result.populations["holes"], warned(result))
    assert len(result.populations["holes"]) == 4 and abs(result.populations["holes"]).max() < 1e-3
    assert_balanced(result.populations)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "kind, layout",
    [
        ("metal", {"kpoint_groups": 2}),
        ("molecule", {"band_groups": 2}),
        pytest.param("crystal", {"kpoint_groups": 1, "band_groups": 1}, marks=slow),
        pytest.param("metal", {"kpoint_groups": 1, "band_groups": 2}, marks=slow),
    ],
)
def test_every_layout_gives_the_serial_populations(kind, layout, tmp_path):
    system = KINDS[kind]()
    system = moving(system, *[[0, 0.01, 0]] * len(system["structure"]["atoms"].splitlines()))
    fields, steps = [pulse(5, 1, 0.3), kick(0.02, 0.05)], {"gauge": "velocity", "ions": "held"}
    settings = driven(system, fields, 0.03, 0.11, OFTEN, **steps)
    run_on_two_ranks(settings | {"parallel": layout}, tmp_path)
    ours, serial = (
        run(settings, output=tmp_path, restart=True).populations,
        run(settings).populations,
    )
    assert ours["holes"] == pytest.approx(serial["holes"], rel=0.01, abs=1e-7)
    assert ours["populations"][..., :3] == pytest.approx(serial["populations"][..., :3], abs=2e-4)


@pytest.mark.parametrize(
    "output, fields, steps, key, cause",
    [
        ({"empty_bands": 3}, [], {}, "empty_bands", "needs populations"),
        ({"populations": True, "empty_bands": 900}, [], {}, "empty_bands", "too few"),
        ({"transitions": True}, [kick(), pulse(1, 1, 1)], {}, "transitions", "one kick"),
        ({"transitions": True}, [kick()], {"ions": "ehrenfest"}, "transitions", "fixed ions"),
        ({"transitions": True}, [kick()], {}, "transitions", "output folder"),
    ],
)
def test_what_cannot_be_followed_is_refused(output, fields, steps, key, cause):
    with pytest.raises(pwtd.InputError, match=f"output.{key}: .*{cause}"):
        run(driven(hydrogen(), fields, 0.1, 1, output, **steps))
