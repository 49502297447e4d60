"""The density as one value."""

import numpy as np
import pytest

from tests.helpers import needs
from tests.systems import build

POSITIONS = np.array([[3.0, 3.1, 3.2], [4.2, 3.5, 4.6]])


@pytest.mark.parametrize(
    "keys, names",
    [
        ({"magnetization": 2}, {"density"}),
        ({"moments": ((1, 0, 0), (0, 1, 0))}, {"density", "magnetization"}),
        pytest.param({"xc": "r2scan"}, {"density", "tau"}, marks=needs("mgga")),
        pytest.param({"hubbard": {"N-p": 0.2}}, {"density", "hubbard"}, marks=needs("hubbard")),
    ],
)
def test_it_packs_into_one_vector_and_back(keys, names):
    density = build("NH", 7, POSITIONS, 3, "dojo", **keys).hamiltonian().guess(POSITIONS)
    assert {*density.functions, *density.numbers} == names
    vector = density.packed()
    assert density.metric().shape == vector.shape
    twice = density.unpacked(2 * vector)
    for name, functions in density.functions.items():
        assert np.array(twice[name].G) == pytest.approx(2 * np.array(functions.G))
    for name, numbers in density.numbers.items():
        assert twice.numbers[name] == pytest.approx(2 * numbers)
