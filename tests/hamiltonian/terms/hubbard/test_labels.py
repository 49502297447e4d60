"""A U or a pseudopotential for the atoms with one label."""

import numpy as np
import pytest
from ase import Atoms

import pwtd
from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from pwtd.resources import data_folder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

TABLES = data_folder("pseudopotentials")
SOFT, HARD = str(TABLES / "dojo" / "Al.upf.gz"), str(TABLES / "Al_ONCV_PBE-1.2.upf")


def pair(first, second, **electrons):
    atoms = f"{first} 0 0 0\n{second} 0 0 7"
    return {
        "structure": {"unit": "bohr", "cell": [7, 7, 14], "atoms": atoms},
        "electrons": {"cutoff": "3 Ha", "pseudopotentials": "dojo", "kpoints": [2, 2, 1]}
        | electrons,
    }


def test_a_labels_u_goes_to_its_own_atom_and_symmetry_knows_it():
    def ground(**keys):
        return pwtd.run(pair("He1", "He2", tolerance=1e-6, **keys)).ground_state

    both, one = ground(hubbard={"He": "0.1 eV"}), ground(hubbard={"He1": "0.1 eV"})
    whole = ground(hubbard={"He": "0.1 eV", "He2": "0 eV"}, symmetry=False)
    assert one["hubbard_energy_ha"] == pytest.approx(both["hubbard_energy_ha"] / 2, rel=0.01)
    assert one["eigenvalues_ha"] == pytest.approx(whole["eigenvalues_ha"], abs=1e-6)
    assert (both["space_group"], one["space_group"]) == (221, 123)


def test_each_label_has_its_own_pseudopotential():
    for files in ({"Al1": SOFT, "Al_hard": HARD}, {"Al": SOFT, "al-hard": HARD}):
        settings = settings_from_dict(pair("Al1", "Al_hard", pseudopotentials=files))
        assert settings.electron_count() == 3 + 11
        assert settings.atoms().symbols == ("Al", "Al")
        assert input_warnings(settings) == []


def test_two_files_for_one_element_give_the_same_energy_in_either_order():
    files = {"He1": str(TABLES / "dojo" / "He.upf.gz"), "He2": str(TABLES / "He_ONCV_PBE-1.2.upf")}
    mixed, swapped, first, second = (
        pwtd.run(pair(*labels, pseudopotentials=table, tolerance=1e-5)).ground_state[
            "total_energy_ha"
        ]
        for labels, table in [
            (("He1", "He2"), files),
            (("He2", "He1"), files),
            (("He", "He"), "dojo"),
            (("He", "He"), "sg15"),
        ]
    )
    assert mixed == pytest.approx(swapped, abs=1e-6)
    assert mixed == pytest.approx((first + second) / 2, abs=0.02 * abs(first - second))


@pytest.mark.parametrize(
    "hubbard, species",
    [
        ({"Ar1": "5 eV"}, ("Ar1", "Ar")),
        ({"Ar": "5 eV", "Ar_b": "0 eV"}, ("Ar", "Ar_b")),
        ({"Ar": "5 eV", "Ar_b-s": "1 eV"}, ("Ar", "Ar_b")),
        ({"Ar1": "5 eV", "Ar_b": "3 eV"}, ("Ar1", "Ar_b")),
    ],
)
def test_the_recorded_input_reads_back_as_the_same_species(hubbard, species):
    settings = settings_from_dict(pair("AR1", "Ar_b", hubbard=hubbard))
    again = settings_from_dict(settings.as_input())
    assert settings.atoms().species == again.atoms().species == species
    assert settings.physics() == again.physics()


@pytest.mark.parametrize("hubbard", [{"Ar": "5 eV"}, {"Ar1": "5 eV", "Ar2": "5 eV"}])
def test_labels_that_make_no_difference_leave_no_trace(hubbard):
    labelled = settings_from_dict(pair("Ar1", "Ar2", hubbard=hubbard))
    plain = settings_from_dict(pair("Ar", "Ar", hubbard={"Ar": "5 eV"}))
    assert labelled.as_input() == plain.as_input()
    assert labelled.physics() == plain.physics()


def test_an_elements_only_entry_serves_it_with_a_warning():
    settings = settings_from_dict(pair("Ar", "Ar", hubbard={"Ar1": "5 eV"}))
    assert list(settings.electrons.hubbard) == ["Ar-p"]
    assert "no atom has the label Ar1" in input_warnings(settings)[0]
    settings = settings_from_dict(pair("Al1", "Al2", pseudopotentials={"Al1": SOFT}))
    assert settings.electron_count() == 6
    assert "none for the other atoms of Al" in input_warnings(settings)[0]


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"hubbard": {"Al": "5 eV", "Al3": "4 eV"}}, "hubbard.Al3-p: no atom .* are Al1, Al2"),
        ({"hubbard": {"Al-x": "5 eV"}}, "hubbard.Al_x-p: no atom"),
        ({"hubbard": {"Al1-3p": "5 eV"}}, "write Al1-p"),
        ({"hubbard": {"Al1": "5 eV", "Ni": "4 eV"}}, "the structure has no Ni"),
        ({"pseudopotentials": {"Al": SOFT, "Al3": HARD}}, "pseudopotentials.Al3: no atom"),
    ],
)
def test_a_label_that_no_atom_has_is_refused(keys, words):
    with pytest.raises(pwtd.InputError, match=words):
        settings_from_dict(pair("Al1", "Al2", **keys))


FILES = {
    "a.xyz": '2\nLattice="4 0 0 0 4 0 0 0 8"\nAr1 0 0 0\nAr2 0 0 4\n',
    "POSCAR": "a\n1\n4 0 0\n0 4 0\n0 0 8\nAr1 Ar2\n1 1\nDirect\n0 0 0\n0 0 0.5\n",
    "a.pdb": (
        "CRYST1    4.000    4.000    8.000  90.00  90.00  90.00 P 1\n"
        "HETATM    1 AR1  MOL     1       0.000   0.000   0.000  1.00  0.00          AR\n"
        "HETATM    2 AR2  MOL     1       0.000   0.000   4.000  1.00  0.00          AR\n"
    ),
    "a.cif": (
        "data_a\n_cell_length_a 4\n_cell_length_b 4\n_cell_length_c 8\n_cell_angle_alpha 90\n"
        "_cell_angle_beta 90\n_cell_angle_gamma 90\n_symmetry_space_group_name_H-M 'P -1'\n"
        "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
        "Ar1 0 0 0\nAr2 0 0 0.5\n"
    ),
    "pw.in": (
        "&system\nibrav=0, nat=2, ntyp=2\n/\nATOMIC_SPECIES\nAr1 40 a\nAr2 40 a\n"
        "ATOMIC_POSITIONS angstrom\nAr1 0 0 0\nAr2 0 0 4\n"
        "CELL_PARAMETERS angstrom\n4 0 0\n0 4 0\n0 0 8\n"
    ),
}
ON_THE_SECOND = pair("", "", hubbard={"Ar2": "5 eV"})["electrons"]


@pytest.mark.parametrize("name", FILES)
def test_labels_come_from_structure_files(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    keys = {"structure": {"file": name, "repeat": [2, 1, 1]}, "electrons": ON_THE_SECOND}
    assert settings_from_dict(keys, folder=tmp_path).atoms().species == 2 * ("Ar", "Ar2")


def test_labels_come_from_an_atoms_object():
    atoms = Atoms("Ar2", [[0, 0, 0], [0, 0, 4]], cell=[4, 4, 8], pbc=True)
    atoms.new_array("labels", np.array(["first", "Ar2"]))
    settings = settings_from_dict({"electrons": ON_THE_SECOND}, atoms=atoms)
    assert settings.atoms().species == ("Ar", "Ar2")
