"""Orbitals that are transformed on the smallest grid give what they would on a larger one."""

import numpy as np
import pytest

from pwtd.basis.grid import EnlargedGrid, Grid
from pwtd.dynamics import State
from pwtd.hamiltonian.ingredients import Drive
from tests.helpers import needs
from tests.systems import build

CELL = np.array([[6.0, 0, 0], [1, 6, 0], [0.5, -1, 6.5]])
CASES = [
    {},
    {"moments": ((1, 0, 0), (0, 1, 0))},
    pytest.param({"xc": "r2scan"}, marks=needs("mgga")),
    pytest.param({"xc": "pbe0"}, marks=needs("exact_exchange")),
]


@pytest.mark.parametrize("options", CASES)
def test_h_and_the_energy_are_the_same(options, monkeypatch):
    system = build("NH", CELL, [[3.0, 3.1, 3.2], [4.2, 3.5, 4.6]], 2, kpoints=(1, 2, 3), **options)
    system.sizes.fft_grid = 12, 15, 16
    blocks = (np.linalg.qr(b.random(b.bands).T)[0].T.ravel() for b in system.space.blocks)
    state, drive = State(np.concatenate(list(blocks))), Drive(vector_potential=np.full(3, 0.1))
    found = {}
    for least in 0, 100:
        monkeypatch.setattr("pwtd.kohn_sham._MANY_ORBITALS", least)
        hamiltonian = system.hamiltonian()
        h_phi, h = hamiltonian.act(state, hamiltonian.setup.first_positions, drive)
        found[type(hamiltonian.grid)] = np.append(h_phi, [h.energies["total"], *h.current()])
    assert found[EnlargedGrid] == pytest.approx(found[Grid], abs=1e-9)
