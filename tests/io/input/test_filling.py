"""The keys for temperature, bands and spin, and held ions."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Bohr

import pwtd
from pwtd import InputError
from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.units import EV
from tests.warm import aluminium, crystal, driven


def pair(**electrons):
    return crystal("HH", [8, 8, 12], [[0, 0, 0], [0, 0, 3]], 4, "sg15", **electrons)


@pytest.mark.parametrize("typed", ["11604.518 K", "11604.518 kelvin", "11604.518k", "1 eV"])
def test_a_temperature_is_in_kelvin_or_an_energy(typed):
    settings = settings_from_dict(aluminium(temperature=typed))
    assert settings.electrons.temperature == pytest.approx(EV)
    assert settings_from_dict(settings.as_input()).physics() == settings.physics()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (aluminium(temperature="0 K"), "electrons.temperature: must be positive"),
        (aluminium(temperature="-5 K"), "electrons.temperature: must be positive"),
        (aluminium(temperature=300), "electrons.temperature: 300 has no unit"),
        (aluminium(temperature="20 C"), "not a known unit of temperature: use K"),
        (aluminium(temperature=None), "odd number.* metal needs `temperature`"),
        (aluminium(bands=1), "electrons.bands: 1 is too few.* at least 2"),
        (pair(temperature="9 K", bands=1), "electrons.bands: 1 is too few"),
        (pair(magnetization=2, bands=1), "electrons.bands: 1 is too few"),
        (aluminium(moments=[1, 1]), "electrons.moments: has 2 entries for 1 atoms"),
        (aluminium(moments=[4]), r"electrons.moments: 4 is too large: atom 1 \(Al\)"),
        (pair(moments=[1, 1], charge=1), "electrons.moments: add up to 2"),
        (pair(magnetization=0.5), "whole number.*`temperature`"),
        (aluminium(degauss=0.01), "did you mean temperature"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        settings_from_dict(settings)


@pytest.mark.parametrize(
    ("moments", "held", "used", "warnings"),
    [
        ([1, 1], 2, (1, 1), 0),
        ([1, -1], 0, (1, -1), 0),
        ([-1, -1], 2, (1, 1), 0),
        ([0.3, 0.3], 0, (0.3, 0.3), 1),
    ],
)
def test_with_no_temperature_the_moments_give_the_magnetization(moments, held, used, warnings):
    settings = settings_from_dict(pair(moments=moments))
    assert (settings.electrons.magnetization, settings.electrons.moments) == (held, used)
    assert len(input_warnings(settings)) == warnings


def test_with_no_temperature_further_bands_are_reported_as_unoccupied():
    assert settings_from_dict(pair(bands=4)).electrons.unoccupied == 3


@pytest.mark.parametrize("name", ["iron.xyz", "iron.traj"])
def test_a_files_moments_are_used_unless_the_key_is_given(name, tmp_path):
    atoms = bulk("Fe", cubic=True)
    atoms.set_initial_magnetic_moments([2, -2])
    atoms.write(tmp_path / name)
    for key, used in ({}, (2, -2)), ({"moments": [1, 1]}, (1, 1)), ({"moments": []}, ()):
        electrons = {"cutoff": "20 Ha", "temperature": "300 K", "kpoints": [1, 1, 1], **key}
        document = {"structure": {"file": name}, "electrons": electrons}
        assert settings_from_dict(document, folder=tmp_path).electrons.moments == used


def test_generous_moments_that_come_with_the_atoms_are_cut_to_what_the_electrons_allow():
    atoms = Atoms("HH", [[0, 0, 0], [0, 0, 1]], cell=[5, 5, 6], magmoms=[5, 5])
    settings = settings_from_dict({"electrons": {"cutoff": "5 Ha", "charge": 1}}, atoms=atoms)
    assert (settings.electrons.moments, settings.electrons.magnetization) == ((0.5, 0.5), 1)


def test_a_folder_called_dojo_comes_before_the_library(tmp_path):
    def chosen():
        return settings_from_dict(
            aluminium(), folder=tmp_path, check=False
        ).electrons.pseudopotentials

    assert chosen() == "dojo"
    (tmp_path / "dojo").mkdir()
    assert chosen() == tmp_path / "dojo"


@pytest.mark.parametrize(
    ("velocity", "meets"), [([0, 0, -1], 0.218), ([1, 0, 0], None), ([0, 8 / 3, 1], 0.0726)]
)
def test_held_ions_that_would_collide_are_refused(velocity, meets):
    settings = driven(pair(), None, "pt-cn", 0.01, 0.3, ions="held")
    settings["structure"] |= {"velocities": [velocity, [0, 0, 0]], "velocity_unit": "au"}
    if meets:
        with pytest.raises(InputError, match=f"would collide at t = {meets} fs"):
            settings_from_dict(settings)
        settings["propagation"]["duration"] = f"{0.9 * meets} fs"
    assert settings_from_dict(settings).propagation.ions == "held"


def test_a_slower_projectile_may_not_collide_either():
    three = crystal("HHH", [8, 8, 12], [[4, 4, 0], [0, 0, 0], [0, 0, 3]], 4, "sg15", charge=1)
    three["structure"] |= {"velocities": [[0, 0, 2], [0, 0, 1], [0, 0, 0]], "velocity_unit": "au"}
    with pytest.raises(InputError, match=r"would collide at t = 0\.0726 fs"):
        settings_from_dict(driven(three, None, "pt-cn", 0.01, 0.3, ions="held"))


@pytest.mark.filterwarnings("ignore:.*too little vacuum")
def test_a_run_that_left_the_atoms_moments_out_is_told_how_to_restart(tmp_path):
    pwtd.run(pair(), output=tmp_path)
    atoms = Atoms("HH", [[0, 0, 0], [0, 0, 3 * Bohr]], cell=Bohr * np.array([8, 8, 12]))
    atoms.set_initial_magnetic_moments([1, -1])
    with pytest.raises(InputError, match=r"set moments = \[\]"):
        pwtd.run({"electrons": pair()["electrons"]}, atoms, output=tmp_path, restart=True)
    keys = {"electrons": pair(moments=[])["electrons"]}
    assert pwtd.run(keys, atoms, output=tmp_path, restart=True).finished
