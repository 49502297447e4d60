"""The absorber against its definition, as matrices of planewaves."""

import numpy as np
import pytest

from pwtd.dynamics import State
from pwtd.hamiltonian.terms.absorber import Absorption
from pwtd.hamiltonian.total import Hamiltonian
from tests.systems import Absorber, solved_hydrogen


def test_it_is_minus_i_q_w_q():
    (system, ground), width, strength, edge = solved_hydrogen(), 1.5, 0.3, 7
    setup = system.sparing(ground.orbitals).hamiltonian(absorber=Absorber(width, strength)).setup
    (block,), shape = setup.space.blocks, setup.grid.shape
    r = np.stack(np.meshgrid(*(edge * np.fft.fftfreq(n) for n in shape), indexing="ij"), axis=-1)
    passes = np.sin(np.pi / 2 * np.minimum(abs(r) / width, 1)) ** 2  # the faces go through r = 0
    w_G = np.fft.fftn(strength * (1 - passes.prod(axis=-1))) / np.prod(shape)
    miller = np.rint(block.vectors * edge / (2 * np.pi)).astype(int)
    w = w_G[tuple(miller[:, :, None] - miller[:, None])]
    q = np.eye(len(w)) - np.outer(ground.orbitals, ground.orbitals.conj())
    psi = block.random(1, 3).ravel() + 5 * ground.orbitals
    h_psi, h = Hamiltonian(setup, [Absorption]).act(State(psi), setup.first_positions)
    expected = q @ w @ q @ psi
    assert abs(expected).max() > 1e-3
    assert h_psi == pytest.approx(-1j * expected, abs=1e-10)
    assert h.expectation("absorption") == pytest.approx(2 * np.vdot(psi, expected).real)
