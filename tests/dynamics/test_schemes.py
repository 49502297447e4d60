from functools import cache

import numpy as np
import pytest

from pwtd.dynamics import SCHEMES, Propagator, State
from pwtd.dynamics.gauges import hamiltonian_form
from pwtd.errors import ConvergenceError, InputError
from pwtd.models import PAPER_SOLVER, Nlse, Toy, propagate
from pwtd.models.matrix import MatrixProblem
from pwtd.studies.convergence import measure
from pwtd.studies.references import by_dop853
from tests.models.running import TUNED, finish, start

MODELS = {"toy": Toy(0.2, 0.5), "nlse": Nlse(0.2, points=40)}


@cache
def reference(kind):
    return by_dop853(MODELS[kind], 1e-12)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_order_in_the_step(kind, scheme):
    long, short = (
        measure(MODELS[kind], scheme, steps, TUNED, reference(kind))["error"] for steps in (25, 50)
    )
    assert np.log2(long / short) == pytest.approx(2 if scheme[-1] != "4" else 4, abs=0.2)


def test_hamiltonian_form_is_the_gradient_of_the_papers_functional():
    model = MODELS["nlse"]

    def functional(phi):
        interaction = np.vdot(phi, model.interaction(0.3, phi)).real
        expectation = np.vdot(phi, model.apply(0.3, phi)).real
        return expectation * (2 - np.vdot(phi, phi).real) - interaction / 2

    phi, direction = np.random.default_rng(1).normal(0, 0.2, (2, 80)).view(complex)
    slope = (functional(phi + 1e-6 * direction) - functional(phi - 1e-6 * direction)) / 2e-6
    force = hamiltonian_form(model, State(phi, time=0.3), model.apply(0.3, phi))
    assert slope == pytest.approx(2 * np.vdot(direction, force).real)


def test_hamiltonian_form_is_refused_where_it_is_not_derived():
    class Orbitals:
        epsilon, dtype, unitary, total = 1.0, complex, True, float

    with pytest.raises(InputError, match="single orbital"):
        Propagator(Orbitals(), "pt-ham-gl2", State(np.ones(4)), 0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_application_is_counted_and_the_last_is_at_the_new_state(scheme):
    calls = []

    class Watched(Toy):
        def apply(self, t, psi):
            calls.append((t, psi.copy()))
            return super().apply(t, psi)

    propagator = finish(start(Watched(0.2), scheme, 0.03), 0.1)
    assert propagator.applications == len(calls)
    assert calls[-1][0] == propagator.time == 0.1
    assert np.array_equal(calls[-1][1], propagator.psi)


def test_root_without_norm_is_not_taken_for_a_step():
    with pytest.raises(ConvergenceError):
        finish(start(Toy(), "pt-cn", 0.2, PAPER_SOLVER))


def test_orthonormalising_removes_the_trapezoids_drift():
    hamiltonian = np.eye(4, k=1) + np.eye(4, k=-1) + np.diag([0, 1, 3, 2])
    psi, drifts = np.eye(4)[:, :2].ravel(), []
    for orthonormalise in False, True:
        problem = MatrixProblem(lambda t: hamiltonian, (4, 2), 1.0, True)
        propagator = Propagator(
            problem, "pt-cn", State(psi), 0.2, solver=PAPER_SOLVER, orthonormalise=orthonormalise
        )
        phi = finish(propagator).psi.reshape(4, 2)
        drifts.append(abs(phi.conj().T @ phi - np.eye(2)).max())
    assert drifts[0] > 1e-4
    assert drifts[1] < 1e-13


@pytest.mark.parametrize("scheme", ["pt-gl2", "pt-ham-gl2"])
def test_phase_errors_of_a_superposition_follow_their_closed_form(scheme):
    levels, populations, h = np.array([-0.5, 0.5]), np.array([0.75, 0.25]), 0.05
    frequencies = levels - populations @ levels
    lost = populations * frequencies**2 / 4  # over h^2: the norm that the midpoint lacks
    shifts = -(frequencies**3) / 12 + lost @ levels
    if scheme == "pt-ham-gl2":
        shifts += lost.sum() * levels
    psi = np.sqrt(populations)
    phi = propagate(lambda t: np.diag(levels), psi, scheme=scheme, step=h, duration=1).states[-1]
    assert (-np.angle(phi) - frequencies) / h**2 == pytest.approx(shifts, abs=5e-5)
