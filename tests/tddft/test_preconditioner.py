import numpy as np
import pytest

from pwtd.dynamics import Propagator, State
from pwtd.fields import Field
from pwtd.tddft import preconditioner
from pwtd.tddft.evolution import PAPER_SOLVER, TUNED_SOLVER
from pwtd.units import FS
from tests.systems import build, hydrogen, laser, reference


@pytest.mark.parametrize("z", [1.0, 1.0 + 0.6j])
def test_with_all_modes_it_inverts_the_frozen_hamiltonian(monkeypatch, z):
    system = hydrogen(edge=5, cutoff=1.5)
    psi, size = system.ground_state().orbitals, system.space.blocks[0].size
    monkeypatch.setattr(preconditioner, "MODES_PER_BAND", size)
    monkeypatch.setattr(preconditioner, "_SMALL_MATRIX", size)
    monkeypatch.setattr(preconditioner, "_LEVEL_SPACING", 1e-9)
    monkeypatch.setattr(preconditioner, "_PASSES", 1)
    problem = system.evolution(Field())
    h_psi, h = problem.act(State(psi))
    energy = np.vdot(psi, h_psi).real
    residual = system.space.blocks[0].random(1)
    x = problem.preconditioner(State(psi), h, [energy[None]], 1)(residual.ravel().copy(), z)[None]
    back = x + 1j * z * (h.apply(0, x) - energy * x)
    assert abs(back - residual).max() < 5e-3 * abs(residual).max()


@pytest.mark.parametrize("rows, most", [(128, 0.7), (1, 0.8)], ids=["together", "in groups"])
def test_the_potentials_modes_save_iterations_and_keep_the_answer(monkeypatch, rows, most):
    monkeypatch.setattr(preconditioner, "_SMALL_MATRIX", rows)
    water = reference("water")["system"]
    system = build(water["symbols"], 8, water["positions"], 12)
    ground, field = system.ground_state(1e-6), laser(150, 2, 0.5, 0.3)
    iterations, states = [], []
    for solver in (PAPER_SOLVER, TUNED_SOLVER):
        problem = system.evolution(field, np.complex64, solver=solver)
        propagator = Propagator(
            problem, "pt-gl4", State(ground.orbitals), 0.08 * FS, orthonormalise=True
        )
        while propagator.time < 0.8 * FS:
            propagator.advance(0.8 * FS)
        iterations.append(propagator.iterations)
        states.append(propagator.psi)
    assert iterations[1] < most * iterations[0]
    assert np.linalg.norm(states[0] - states[1]) < 3e-5
    assert problem.own_applications == 16
