"""The default cutoff, and the primitive cell."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import pwtd
from pwtd.atoms.pseudo import find_pseudopotentials
from pwtd.atoms.pseudo.cutoffs import cutoff_for, hinted_cutoff
from pwtd.io.input import settings_from_dict
from pwtd.simulation import check


def test_the_hardest_element_sets_the_cutoff():
    atoms = Atoms("SiO", [[0, 0, 0], [0, 0, 1.5]], cell=[6, 6, 7])
    electrons = settings_from_dict(
        {"electrons": {"pseudopotentials": "dojo"}}, atoms=atoms
    ).electrons
    assert (electrons.cutoff, electrons.density_cutoff) == (42, 168)
    assert 35 < settings_from_dict({}, atoms=atoms).electrons.cutoff < 45
    with pytest.raises(pwtd.InputError, match="density_cutoff: must be at least"):
        settings_from_dict({"electrons": {"density_cutoff": "100 Ha"}}, atoms=atoms)


def test_the_measure_is_near_pseudodojos_own_hints():
    for pseudo in find_pseudopotentials("dojo", ["H", "O", "Cl", "Fe", "Ga"]).values():
        assert cutoff_for(pseudo, 5e-5) == pytest.approx(hinted_cutoff(pseudo), rel=0.25)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_atom_in_planewaves_has_a_good_part_of_the_error_that_was_measured():
    (pseudo,) = find_pseudopotentials("sg15", ["Ne"]).values()
    atoms = Atoms("Ne", cell=[3.5] * 3)
    rough, fine = (
        pwtd.run({"electrons": {"cutoff": f"{e} Ha", "tolerance": 1e-4}}, atoms).ground_state
        for e in (cutoff_for(pseudo, 2e-3), 60)
    )
    assert 0.25 < (rough["total_energy_ha"] - fine["total_energy_ha"]) / (8 * 2e-3) < 1


@pytest.mark.parametrize(
    ("atoms", "count"),
    [
        (bulk("NaCl", "rocksalt", 5.6, cubic=True), 2),
        (bulk("Mg").repeat((2, 1, 1)), 2),
        (Atoms(bulk("Cr", cubic=True), magmoms=[1, -1]), 2),
        (Atoms(bulk("Fe", cubic=True), magmoms=[2, 2]), 1),
    ],
)
def test_the_primitive_cell_tiles_the_given_one_as_it_lies(atoms, count, capsys):
    atoms.rotate(25, [1, 2, 3], rotate_cell=True)
    electrons = {"cutoff": "5 Ha", "kpoints": [2, 2, 2], "temperature": "0.01 Ha"}
    given, small = (
        settings_from_dict({"structure": {"primitive": flag}, "electrons": electrons}, atoms=atoms)
        for flag in (False, True)
    )
    assert len(small.atoms().symbols) == count
    assert given.atoms().volume / small.atoms().volume == pytest.approx(len(atoms) / count)
    offsets = (given.atoms().positions[:, None] - small.atoms().positions) @ np.linalg.inv(
        small.atoms().cell
    )
    assert abs(offsets - offsets.round()).max(axis=2).min(axis=1).max() < 1e-8
    check(given)
    assert ("structure.primitive = true" in capsys.readouterr().out) == (count < len(atoms))
