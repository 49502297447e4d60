from dataclasses import replace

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


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_many_small_blocks_get_what_each_would_alone(monkeypatch, dtype):
    system = build("NH", 6, [[0, 0, 0], [0.3, 0.5, 2]], 13, kpoints=(1, 2, 2), magnetization=2)
    psi = np.concatenate([b.random(b.bands).ravel() for b in system.space.blocks]).astype(dtype) / 9
    problem = system.evolution(Field(), dtype, "velocity")
    levels = [np.linspace(-0.5, 0, block.bands) for block in system.space.blocks]
    solve = problem.preconditioner(State(psi), problem.act(State(psi))[1], levels, 1)
    together = solve(psi.copy(), 1 + 0.6j)
    monkeypatch.setattr(preconditioner, "are_small", lambda a, b: False)
    assert together == pytest.approx(
        solve(psi.copy(), 1 + 0.6j), abs=30 * float(np.finfo(dtype).eps)
    )


@pytest.mark.parametrize("scheme, fs, most", [("pt-gl4", 0.08, 0.65), ("pt-cn", 0.04, 0.8)])
def test_deep_levels_take_fewer_iterations_when_the_span_is_solved_exactly(scheme, fs, most):
    system = build(["Mg", "O"], 3.98 * (1 - np.eye(3)), [[0, 0, 0], [3.98, 0, 0]], 25)
    ground, field = system.ground_state(1e-7), laser(800, 0.5, 1.5, 0.6)
    iterations, states = [], []
    for solver in (replace(TUNED_SOLVER, exact_in_span=False), TUNED_SOLVER):
        problem = system.evolution(field, np.complex64, "velocity", solver=solver)
        options = {"solver": solver, "orthonormalise": True}
        propagator = Propagator(problem, scheme, State(ground.orbitals), fs * FS, **options)
        while propagator.time < 1.6 * FS:
            propagator.advance(1.6 * FS)
        iterations.append(propagator.iterations)
        states.append(propagator.psi.reshape(8, -1))
    assert iterations[1] < most * iterations[0]
    assert np.linalg.norm(states[1] - states[1] @ states[0].conj().T @ states[0]) < 1e-4
