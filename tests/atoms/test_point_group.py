import numpy as np
import pytest
from ase.build import molecule
from scipy.spatial.transform import Rotation

from pwtd.atoms.point_group import PointGroup
from pwtd.atoms.tensors import fewest_directions, invariant_tensors, tensor_from
from pwtd.units import ANGSTROM

# The group's order, its symmetric tensors, and the kicks that fix one.
MOLECULES = {
    "CH4": (24, 1, 1),
    "C6H6": (24, 2, 1),
    "NH3": (6, 2, 1),
    "CO2": (16, 2, 1),
    "CO": (8, 2, 1),
    "Si": (48, 1, 1),
    "H2O": (4, 3, 1),
    "C2H4": (8, 3, 1),
    "H2O2": (2, 4, 2),
    "HCOOH": (2, 4, 2),
    "C3H4_D2d": (8, 2, 1),
}


def group_of(name, turned):
    atoms = molecule(name)
    turn = Rotation.random(random_state=1).as_matrix() if turned else np.eye(3)
    positions = (atoms.positions @ turn + 3).round(4) * ANGSTROM
    return PointGroup.of_molecule(positions, atoms.numbers)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", MOLECULES)
def test_the_fewest_kicks_give_the_whole_tensor(name, turned):
    group = group_of(name, turned)
    tensors = invariant_tensors(group.turns)
    directions = fewest_directions(group.turns, tensors)
    assert (len(group.turns), len(tensors), len(directions)) == MOLECULES[name]
    noise = np.random.default_rng(0).normal(size=(3, 3))
    tensor = group.tensor(noise + noise.T)
    found = np.einsum("ijrc,rc->ij", tensor_from(directions, tensors), directions @ tensor)
    assert found == pytest.approx(tensor, abs=2e-3)


def test_no_symmetry_takes_three_kicks():
    group = PointGroup.of_molecule(np.random.default_rng(0).normal(size=(5, 3)), np.ones(5))
    assert len(fewest_directions(group.turns, invariant_tensors(group.turns))) == 3


def test_atoms_of_another_kind_break_the_symmetry():
    positions = molecule("CH4").positions * ANGSTROM
    assert len(PointGroup.of_molecule(positions, np.array([6, 1, 1, 1, 9])).turns) == 6
