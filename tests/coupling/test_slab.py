"""A layer that does not feel its images across the vacuum."""

import numpy as np
import pytest

import pwtd
from pwtd.analysis import spectra
from pwtd.hamiltonian.terms.ewald import ewald
from tests.checks.cases import run, warned
from tests.helpers import needs, read_results, read_timeseries
from tests.observables.cases import driven, kick, pulse, run_on_two_ranks, signal
from tests.systems import reference
from tests.warm import crystal, named

slow = pytest.mark.validation


def boron_nitride(height, ecut=6, buckling=0.0, **electrons):
    cell = [[4.73, 0, 0], [-2.365, 4.73 * np.sqrt(0.75), 0], [0, 0, height]]
    places = [[0, 0, 0], [0, 4.73 / np.sqrt(3), buckling]]
    return crystal(
        "BN", cell, places, ecut, "sg15", **{"kpoints": [2, 2, 1], "coulomb": "slab"} | electrons
    )


def test_graphene_against_pw_x():
    ground, known = (
        run(named("graphene_slab")).ground_state,
        reference("graphene_slab")["quantum_espresso"],
    )
    assert ground["total_energy_ha"] == pytest.approx(known["total_energy"], abs=2e-5)
    # Both codes put the vacuum at zero.
    assert ground["eigenvalues_ha"] == pytest.approx(
        known["occupied_eigenvalues_at_gamma"], abs=5e-5
    )
    fermi = known["occupied_eigenvalues_at_gamma"][0] + known["fermi_level_above_lowest_at_gamma"]
    assert ground["work_function_ha"] == pytest.approx(-fermi, abs=5e-5)
    forces = np.array(ground["forces_ha_per_bohr"])
    assert forces - forces.mean(axis=0) == pytest.approx(np.array(known["forces"]), abs=1e-5)


@pytest.mark.parametrize("height", [6, 40])
def test_the_madelung_energy_of_a_square_layer(height):
    places = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 0], [0, 1, 0]], float)
    energy, _ = ewald(np.diag([2.0, 2, height]), places, np.array([1.0, 1, -1, -1]), slab=True)
    assert energy / 2 == pytest.approx(-1.6155426267, abs=1e-8)


def test_a_polar_layer_does_not_feel_the_height_and_has_two_work_functions():
    def solved(height, buckling):
        return run(boron_nitride(height, 14, buckling)).ground_state

    low, high, flipped = solved(24, 0.8), solved(36, 0.8), solved(24, -0.8)
    below, above = low["work_functions_ha"]
    assert high["work_functions_ha"] == pytest.approx([below, above], abs=2e-3)
    assert flipped["work_functions_ha"] == pytest.approx([above, below], abs=1e-5)
    assert above - below > 0.02  # nitrogen, which is on top, is the negative end


def test_electrons_that_leave_the_layer_are_warned_of():
    gentle, hard = (run(driven(boron_nitride(20), [kick(k)], 0.02, 0.2)) for k in (0.01, 1))
    assert "from the layer" in warned(hard) and "from the layer" not in warned(gentle)


@slow
@pytest.mark.parametrize("direction", ["x", "z"])
def test_the_polarizability_per_area_does_not_depend_on_the_height(direction, tmp_path):
    found = []
    for height in (24, 36):
        system = boron_nitride(height, 20, kpoints=[4, 4, 1])
        result = run(
            driven(system, [kick(0.002, 0, direction)], 0.04, 4, tolerance=1e-8),
            output=tmp_path / str(height),
        )
        found.append(spectra(result.folder)[0].summary["static_polarizability_angstrom"])
        assert not warned(result)
    print(found)
    assert found[0] == pytest.approx(found[1], rel=0.01)


@slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    "electrons, steps, layout",
    [
        ({"xc": "r2scan"}, {"step": "auto"}, {"kpoint_groups": 2}),
        ({"magnetization": 2, "temperature": 0.02}, {}, {"band_groups": 2}),
        ({}, {"ions": "ehrenfest"}, {"kpoint_groups": 1, "band_groups": 1}),
    ],
)
def test_a_slab_keeps_its_balance_and_restarts_on_other_ranks(electrons, steps, layout, tmp_path):
    system = boron_nitride(24, 10, 0.3, **electrons)
    settings = driven(system, [pulse(10, 1, 0.4, [1, 0, 1])], 0.02, 0.4, scheme="pt-gl4")
    settings["propagation"] |= steps
    run(settings, output=tmp_path, callback=lambda step: step.index == 5 and step.stop())
    run_on_two_ranks(settings | {"parallel": layout}, tmp_path)
    serial, figures = signal(run(settings)), read_results(tmp_path)["propagation"]
    assert read_timeseries(tmp_path)["current_z_au"][-1] == pytest.approx(
        serial[-1], abs=5e-3 * np.ptp(serial)
    )
    assert figures["energy_mismatch_ha"] < 0.01 * figures["field_work_ha"]


@pytest.mark.parametrize(
    "settings, cause",
    [
        (boron_nitride(24, kpoints=[2, 2, 2]), "in its plane alone"),
        (boron_nitride(24, kpoints=None), "in its plane alone"),
        (boron_nitride(10, buckling=4), "must fit in half"),
        (boron_nitride(24, charge=2), "charged slab"),
        pytest.param(
            boron_nitride(24, xc="hse06"), "exact exchange", marks=needs("exact_exchange")
        ),
        pytest.param(boron_nitride(24, xc="tb-mbj"), "bulk crystals", marks=needs("mgga")),
        (driven(boron_nitride(24), [], 0.1, 1, induced_field=True), "bulk crystal"),
        (named("graphene_slab", cell=[[4.65, 0, 0], [0, 4, 0], [1, 0, 24]]), "right angles"),
    ],
)
def test_what_a_slab_cannot_be_is_refused(settings, cause):
    with pytest.raises(pwtd.InputError, match=cause):
        run(settings)
