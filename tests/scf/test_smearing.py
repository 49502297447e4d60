"""Ground states with a temperature, and with moments."""

import numpy as np
import pytest

import pwtd
from pwtd.scf import fermi_dirac as fermi
from tests.systems import reference
from tests.warm import aluminium, crystal, named

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = ["aluminium", "iron", "disilicon_warm", "graphene", "copper"]
LONG = [
    "nickel",
    "cobalt",
    "chromium",
    "iron_fixed",
    "magnesium",
    "aluminium_slab",
    "aluminium_hot",
]


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.validation) for name in LONG)]
)
def test_against_quantum_espresso(name):
    theirs, ours = reference(name)["quantum_espresso"], pwtd.run(named(name)).ground_state
    levels, known = np.array(ours["eigenvalues_ha"]), theirs["occupied_eigenvalues_at_gamma"]
    forces = np.array(ours["forces_ha_per_bohr"])
    fermi_level = ours["fermi_level_ha"] - levels.min()
    errors = [
        (ours["total_energy_ha"] - theirs["total_energy"]) / len(forces),
        (ours["free_energy_ha"] - theirs["free_energy"]) / len(forces),
        abs(levels - levels[0] - known + known[0]).max(),
        fermi_level - theirs["fermi_level_above_lowest_at_gamma"],
        abs(forces - forces.mean(axis=0) - theirs["forces"]).max(),
        *(ours[key] - theirs.get(key, 0) for key in ("magnetization", "absolute_magnetization")),
    ]
    print(name, ours["iterations"], *(f"{error:.0e}" for error in errors))
    assert (np.abs(errors) < [5e-5, 5e-5, 2e-4, 2e-4, 5e-4, 0.02, 0.02]).all()
    assert ours["iterations"] < 30


def test_the_fermi_level_in_a_gap_balances_holes_and_electrons():
    levels, temperature = np.array([-0.1] * 3 + [0.1]), 1e-4
    mu = fermi.fermi_level([levels], [2], 6, temperature)
    assert mu == pytest.approx(temperature / 2 * np.log(3), abs=1e-8)


def test_the_entropy_is_the_slope_of_the_free_energy():
    cold, middle, hot = (
        pwtd.run(aluminium(temperature=t)).ground_state for t in (0.0199, 0.02, 0.0201)
    )
    entropy = (middle["total_energy_ha"] - middle["free_energy_ha"]) / 0.02
    assert (cold["free_energy_ha"] - hot["free_energy_ha"]) / 2e-4 == pytest.approx(entropy, 1e-4)


def test_a_top_band_that_holds_charge_is_reported_and_the_default_is_enough():
    with pytest.warns(UserWarning, match="electrons.bands: the highest of the 2 bands"):
        few = pwtd.run(aluminium(bands=2)).ground_state
    default, many = (pwtd.run(aluminium(bands=n)).ground_state for n in (None, 12))
    assert default["free_energy_ha"] == pytest.approx(many["free_energy_ha"], abs=1e-9)
    assert few["free_energy_ha"] > default["free_energy_ha"] + 1e-5


def test_a_metal_with_no_temperature_is_pointed_to_it():
    magnesium_like = aluminium(temperature=None, charge=1, kpoints=[4, 4, 4])
    with pytest.raises(pwtd.InputError, match=r"no gap.*metal `temperature`"):
        pwtd.run(magnesium_like)


def test_a_molecule_so_hot_that_it_evaporates_is_reported():
    with pytest.warns(UserWarning, match="electrons evaporate"):
        pwtd.run(crystal("H", [9, 9, 9], [[0, 0, 0]], 4, "sg15", temperature=0.05))


@pytest.mark.parametrize("keys", [{}, {"temperature": "300 K"}, {"kpoints": [2, 1, 1]}])
def test_opposite_moments_make_stretched_hydrogen_two_atoms(keys):
    def ground(*moments):
        atoms = "H" * len(moments), [9, 9, 16], [[0, 0, 8 * n] for n in range(len(moments))]
        return pwtd.run(crystal(*atoms, 5, "sg15", moments=list(moments), **keys)).ground_state

    pair, atom = ground(1, -1), ground(1)
    assert pair["total_energy_ha"] == pytest.approx(2 * atom["total_energy_ha"], abs=2e-3)
    assert pair["magnetization"] == pytest.approx(0, abs=1e-6)
    assert pair["absolute_magnetization"] == pytest.approx(2, abs=0.05)
