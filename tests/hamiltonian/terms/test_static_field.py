"""A static field in the ground state, and during the steps."""

import numpy as np
import pytest
from ase import Atoms

import pwtd
from pwtd.calculator import Calculator
from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from pwtd.units import ANGSTROM, EV
from tests.checks.cases import kick, molecule, run, warned
from tests.reduced_cases import changed, crystal

STEP = 1e-3


def static(strength, direction="z"):
    return {"kind": "static", "strength": f"{strength} au", "direction": direction}


def ion(strength=0.01, z=1.2):
    """HeH+, whose energy in a field depends on the origin."""
    electrons = {"charge": 1, "coulomb": "isolated"}
    atoms = f"He 0.3 0 -0.4\nH 0.3 0.2 {z}"
    return molecule(static(strength, [0, 0.6, 0.8]), atoms=atoms, cutoff=6, electrons=electrons)


def layer(strength, **electrons):
    atoms = "H 0 0 9.3\nH 0 0 10.7"
    keys = {"cutoff": "5 Ha", "kpoints": [3, 3, 1], "coulomb": "slab"} | electrons
    structure = {"unit": "bohr", "cell": [5, 5, 20], "atoms": atoms}
    return {"structure": structure, "electrons": keys, "field": [static(strength)]}


def slope(energy):
    return (energy(STEP) - energy(-STEP)) / (2 * STEP)


def test_the_dipole_and_the_forces_are_the_energys_slopes():
    def energy(settings):
        return run(settings).ground_state["total_energy_ha"]

    result = run(ion())
    ground = result.ground_state
    assert "no effect" not in warned(result)
    by_field = slope(lambda x: energy(ion(0.01 + x)))
    assert -by_field == pytest.approx(np.dot(ground["dipole_au"], [0, 0.6, 0.8]), abs=1e-5)
    forces = np.array(ground["forces_ha_per_bohr"])
    assert -slope(lambda x: energy(ion(z=1.2 + x))) == pytest.approx(forces[1, 2], abs=1e-5)
    assert forces.sum(axis=0) == pytest.approx([0, 0.006, 0.008], abs=2e-4)


@pytest.mark.parametrize("gauge", ["length", "velocity"])
def test_it_stays_on_during_the_steps(gauge):
    result = run(molecule(static(0.01), step="0.03 fs", duration="0.3 fs", gauge=gauge))
    dipole = result.timeseries["dipole_z_au"]
    assert dipole[0] > 0.05 and np.ptp(dipole) < 1e-5


def test_a_layer_keeps_the_symmetry_that_the_field_leaves():
    own, whole = (run(layer(0.01, symmetry=x)) for x in (True, False))
    assert own.summary["resources"]["kpoints_propagated"] == 3
    dipole = own.ground_state["normal_dipole_au"]
    assert dipole == pytest.approx(whole.ground_state["normal_dipole_au"], rel=1e-5)
    by_field = slope(lambda x: run(layer(0.01 + x)).ground_state["total_energy_ha"])
    assert dipole > 0.03 and -by_field == pytest.approx(dipole, rel=1e-3)


def test_a_field_that_pulls_electrons_to_the_cells_edge_is_named():
    assert "cell's edge" in warned(run(molecule(static(0.06))))


def test_a_run_takes_no_ground_state_of_another_field(tmp_path):
    run(molecule(static(0.01)), output=tmp_path)
    seeded = molecule(static(0.02), output={"ground_state": str(tmp_path)})
    with pytest.raises(InputError, match=r"differs in field \(static\)"):
        pwtd.run(seeded)
    run(seeded | {"field": [kick(), static(0.01)]})


def test_the_calculator_takes_one():
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]], cell=[5, 5, 6])
    atoms.calc = Calculator(cutoff="3 Ha", field=[static(0.01)])
    assert atoms.get_dipole_moment()[2] * ANGSTROM > 0.04
    plain = Calculator(cutoff="3 Ha").get_potential_energy(atoms)
    polarisation = 0.01 * atoms.get_dipole_moment()[2] * ANGSTROM / 2 / EV
    assert plain - atoms.get_potential_energy() == pytest.approx(polarisation, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (crystal(fields=[static(0.01)]), "field.0.kind: a crystal has no ground state"),
        (layer(0) | {"field": [static(0.01, "x")]}, "field.0.direction: .* cross the layer"),
        (changed(ion(), absorber={"width": "1 bohr"}, photoelectrons={}), "photoelectrons: "),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        settings_from_dict(settings)
