from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from pwtd.hamiltonian.terms.ewald import direct_sum, ewald
from pwtd.parallel.comm import Comm

SHEAR = np.array([[1, 0, 0], [3, 1, 0], [-2, 4, 1]])  # other vectors of the same lattice


@pytest.mark.parametrize("repeats", [(1, 1, 1), (1, 1, 9), (5, 5, 1), (4, 4, 4)])
@pytest.mark.parametrize("shear", [np.eye(3), SHEAR, -SHEAR], ids=["plain", "skew", "left-handed"])
def test_any_supercell_of_caesium_chloride_has_its_madelung_constant(repeats, shear):
    corners = np.array(list(np.ndindex(repeats))) - 7.3
    positions, charges = np.vstack([corners, corners + 0.5]), np.repeat([1.0, -1], len(corners))
    energy, forces = ewald(shear @ np.diag(repeats), positions, charges)
    assert energy / len(corners) * np.sqrt(3) / 2 == pytest.approx(-1.76267477307099, abs=1e-12)
    assert abs(forces).max() < 1e-11


def test_a_cubic_lattice_in_a_background_has_its_madelung_constant():
    energy, _ = ewald(SHEAR.astype(float), np.zeros((1, 3)), np.ones(1))
    assert 2 * energy == pytest.approx(-2.837297479480620, abs=1e-12)


@pytest.mark.parametrize("ranks", [2, 7])
@pytest.mark.parametrize("pairs", [direct_sum, partial(ewald, np.diag([1.0, 1, 400]))])
def test_the_ranks_shares_add_up_even_if_some_have_no_atom_and_no_wave(pairs, ranks):
    ions = np.random.default_rng(0).random((3, 3)), np.array([1.0, 4, 6])
    shares = [pairs(*ions, SimpleNamespace(rank=rank, size=ranks)) for rank in range(ranks)]
    for parts, whole in zip(zip(*shares, strict=True), pairs(*ions, Comm()), strict=True):
        assert sum(parts) == pytest.approx(whole, rel=1e-12)
