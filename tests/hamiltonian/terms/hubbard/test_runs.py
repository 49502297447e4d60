"""The Hubbard U against another code, perturbation theory and closed forms."""

import numpy as np
import pytest

import pwtd
from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from tests.atoms.pseudo.samples import published_file
from tests.checks.cases import run
from tests.magnets import FCC, driven, imidogen, pulse
from tests.systems import reference
from tests.warm import crystal, named


@pytest.mark.validation
def test_nickel_oxide_agrees_with_quantum_espresso():
    name = "nickel_oxide_hubbard"
    ours, theirs = run(named(name)).ground_state, reference(name)["quantum_espresso"]
    forces, levels = np.array(ours["forces_ha_per_bohr"]), np.array(ours["eigenvalues_ha"])
    assert ours["total_energy_ha"] == pytest.approx(theirs["total_energy"], abs=2e-4 * len(forces))
    assert np.ptp(levels - theirs["occupied_eigenvalues_at_gamma"]) < 1e-3
    assert abs(forces - forces.mean(axis=0) - theirs["forces"]).max() < 5e-4
    assert ours["absolute_magnetization"] == pytest.approx(
        theirs["absolute_magnetization"], abs=1e-3
    )


def test_a_free_atoms_full_shell_sinks_by_half_of_u_and_costs_nothing():
    """The projector is the atom's own orbital, so that n = 1."""

    def argon(**keys):
        system = crystal(["Ar"], 16 * FCC, [[0, 0, 0]], 12, tolerance=1e-5, **keys)
        return run(system).ground_state

    plain, with_u = argon(), argon(hubbard={"Ar": 0.2})
    shifts = np.subtract(with_u["eigenvalues_ha"], plain["eigenvalues_ha"])
    assert shifts == pytest.approx([0, -0.1, -0.1, -0.1], abs=2e-3)
    assert with_u["total_energy_ha"] == pytest.approx(plain["total_energy_ha"], abs=2e-3)


@pytest.mark.parametrize(
    "keys", [{}, pytest.param({"temperature": 0.03}, marks=pytest.mark.validation)]
)
def test_the_converged_energys_slopes_are_the_force_and_the_energy_of_u(keys):
    def ground(u, z):
        system = crystal("HH", [7, 7, 8], [[0, 0, 0], [0, 0.3, z]], 4, hubbard={"H": u}, **keys)
        found = run(system).ground_state
        return found | {"energy": found.get("free_energy_ha", found["total_energy_ha"])}

    first, second = ground(0.199, 1.498), ground(0.201, 1.502)
    by_u = sum(each["hubbard_energy_ha"] for each in (first, second)) / 0.4
    force = sum(each["forces_ha_per_bohr"][1][2] for each in (first, second)) / 2
    assert abs(by_u) > 0.01
    assert second["energy"] - first["energy"] == pytest.approx(
        0.002 * by_u - 0.004 * force, abs=3e-8
    )


@pytest.mark.parametrize(
    "element, shell", [("Ni", "d"), ("O", "p"), ("H", "s"), ("La", "d"), ("Zn", "d"), ("Ga", "p")]
)
def test_u_acts_on_the_shell_of_the_elements_block(element, shell):
    system = crystal([element] * 2, [9, 9, 9], [[0, 0, 0], [0, 0, 4]], 5, hubbard={element: 0.1})
    settings = settings_from_dict(system)
    assert settings.electrons.hubbard == {f"{element}-{shell}": 0.1}
    assert settings_from_dict(settings.as_input()).physics() == settings.physics()


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"pseudopotentials": "sg15"}, r'hubbard.N-p: N_ONCV.* has no atomic orbitals.*"dojo"'),
        ({"pseudopotentials": str(published_file("psp8/N.psp8").parent)}, "has no atomic orbitals"),
        ({"hubbard": {"Ni": "5 eV"}}, "hubbard.Ni-d: the structure has no Ni, only N, H"),
        ({"hubbard": {"N-d": "5 eV"}}, "has no d orbital, only N-s, N-p"),
        ({"hubbard": {"N-2p": "5 eV"}}, "with no number: write N-p"),
        ({"hubbard": {"N": "5 eV", "N-p": "4 eV"}}, "this is its second"),
        ({"hubbard": {"N": 5}}, "hubbard.N: .*unit"),
        ({"hubbard": {"N": "-5 eV"}}, "must not be negative"),
        ({"hubbard": {"Qq": "5 eV"}}, "hubbard.Qq: "),
        ({"hubbard": "5 eV"}, "must be a table such as"),
    ],
)
def test_a_u_that_cannot_act_is_refused(keys, message):
    system = imidogen("dojo", hubbard={"N": 0.1})
    system["electrons"] |= keys
    with pytest.raises(InputError, match=message):
        pwtd.run(system)


def test_a_restart_cannot_change_u(tmp_path):
    def settings(u):
        system = crystal("HH", [7, 7, 8], [[0, 0, 0], [0, 0, 1.5]], 2, hubbard={"H": u})
        return driven(system, pulse(), fs=0.02)

    run(settings(0.1), output=tmp_path)
    with pytest.raises(InputError, match=r"electrons.hubbard.H-s \(was 0.1, now 0.2"):
        run(settings(0.2), output=tmp_path, restart=True)
