"""Implicit steps that would fail."""

import numpy as np
import pytest

from pwtd.dynamics import Solver
from pwtd.errors import ConvergenceError
from pwtd.models import Nlse
from tests.checks.cases import molecule, run, warned
from tests.models.running import finish, start


def test_a_step_that_fails_is_taken_in_parts_that_end_where_shorter_steps_do():
    model, hasty = Nlse(0.05, points=50), Solver(tolerance=1e-9, max_iterations=9)
    with pytest.raises(ConvergenceError):
        start(model, "pt-gl4", 0.1, hasty).advance(1)
    patient = start(model, "pt-gl4", 0.1, hasty, retake=True)
    patient.advance(1)
    assert (patient.time, patient.divided) == (0.1, 1)
    parts = 2 ** (patient.rejected - 1)
    assert patient.psi == pytest.approx(
        finish(start(model, "pt-gl4", 0.1 / parts), 0.1).psi, abs=1e-7
    )


def test_a_step_that_fails_in_all_its_parts_leaves_the_state():
    model = Nlse(0.05, points=50)
    hopeless = start(model, "pt-cn", 0.1, Solver(tolerance=1e-14, max_iterations=1), retake=True)
    with pytest.raises(ConvergenceError, match="even in 16 parts"):
        hopeless.advance(1)
    assert hopeless.time == 0 and np.array_equal(hopeless.psi, model.ground_state())


def test_the_velocity_gauge_takes_the_step_that_the_length_gauge_does():
    pulse = {"kind": "laser", "photon_energy": "0.4 Ha", "peak": "0.02 au", "envelope": "sin2"}
    pulse |= {"duration": "10 au", "direction": [1, 2, -1]}
    system = {"atoms": "H 0.3 -0.4 -0.5\nH -0.3 0.4 0.5", "cell": (13, 13, 13), "cutoff": 6}
    steps = {"step": "1 au", "duration": "10 au", "electrons": {"coulomb": "isolated"}}
    length, velocity = (
        run(molecule(pulse, gauge=gauge, **system, **steps)) for gauge in ("length", "velocity")
    )
    assert velocity.summary["propagation"]["rejected_steps"] == 0
    ours, theirs = (result.timeseries["dipole_y_au"] for result in (velocity, length))
    assert abs(ours - theirs).max() < 0.1 * abs(theirs).max()  # ten steps span the whole pulse


def test_a_run_whose_steps_often_fail_says_so():
    pulse = {"kind": "kick", "strength": "0.1 1/bohr", "direction": "z"}
    result = run(molecule(pulse, step="0.1 fs", duration="0.4 fs", max_iterations=6))
    assert result.finished and result.summary["propagation"]["divided_steps"] > 2
    assert "taken in parts" in warned(result)
