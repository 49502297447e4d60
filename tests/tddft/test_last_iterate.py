"""PT-CN takes the end of a step from its solver's last iterate."""

import numpy as np
import pytest

from pwtd.dynamics import Propagator
from pwtd.fields import Field
from pwtd.tddft.evolution import TUNED_SOLVER
from tests.systems import Absorber, row_of, solved_hydrogen


def stepped(kick, steps=12, step=0.3, velocities=None, absorber=None, **options):
    """The propagator, and how many applications its steps took beside their iterations."""
    (system, ground), field = solved_hydrogen(), Field((), np.array([0, 0, kick]))
    absorber = absorber and Absorber(*absorber)
    problem = system.sparing(ground.orbitals).evolution(field, absorber=absorber, **options)
    propagator = Propagator(
        problem,
        "pt-cn",
        problem.start(ground.orbitals, velocities),
        step,
        solver=TUNED_SOLVER,
        strength=field.strength,
        orthonormalise=True,
    )
    for _ in range(steps):
        propagator.advance(np.inf)
    return propagator, propagator.applications - propagator.iterations - 1


@pytest.mark.parametrize("gauge", ["length", "velocity"])
@pytest.mark.parametrize("velocities", [None, np.array([[0, 0, 1e-3], [0, 0, -1e-3]])])
def test_what_is_measured_is_that_of_the_accepted_state(gauge, velocities):
    propagator, further = stepped(0.01, velocities=velocities, gauge=gauge)
    problem, state = propagator.problem, propagator.state
    found, exact = (row_of(problem, state, h) for h in (propagator.h, problem.act(state)[1]))
    assert further == 0
    assert found["energy_ha"] == pytest.approx(exact["energy_ha"], abs=1e-10)
    assert found == pytest.approx(exact, abs=5e-6)


@pytest.mark.parametrize(
    "case",
    [{"kick": 1e-4}, {"kick": 0.01, "absorber": (2, 0.1)}, {"kick": 0.5, "step": 1}],
    ids=["weak field", "absorber", "far from orthonormal"],
)
def test_the_accepted_state_gets_its_own_application_where_the_iterate_would_not_do(case):
    assert stepped(steps=3, **case)[1] == 3
