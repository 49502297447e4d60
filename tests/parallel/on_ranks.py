"""Run by the layout tests under mpirun: prints trajectories, or traffic, as JSON."""

import json
import sys

import numpy as np

from pwtd.basis import orbitals
from pwtd.basis.fft import fftw, interface
from pwtd.dynamics import Propagator
from pwtd.fields import Field
from pwtd.parallel.comm import traffic
from pwtd.parallel.launch import world
from pwtd.parallel.layout import Layout
from pwtd.planning import speed
from pwtd.planning.job import Job
from pwtd.planning.plan import WorkPlan
from pwtd.tddft.evolution import TUNED_SOLVER
from tests.basis.against_numpy import ENGINES
from tests.systems import Absorber, build, laser, reference, trajectory

CELL = [[7, 0, 0], [1, 7, 0], [0.5, -1, 8]]
PULSE = laser(100, 2, 0.05, 0.05, (1, 1, 1))
KICKED = Field(PULSE.pulses, np.array([0.01, 0, 0.02]))
SILICON = {key: reference("silicon")["system"][key] for key in ("symbols", "cell", "positions")}
CASES = {
    # Two bands, so that three band groups leave one with none.
    "molecule": (
        {
            "symbols": "HHHH",
            "cell": CELL,
            "positions": [[2, 3, 2], [3.4, 3, 2], [3, 2, 5], [3, 3.5, 5]],
        },
        {"field": KICKED, "scheme": "pt-cn"},
    ),
    "open shell": (
        {"symbols": "NH", "cell": CELL, "positions": [[3, 3, 3], [3.5, 3, 5]], "table": "dojo"}
        | {"magnetization": 2, "coulomb": "isolated", "xc": "lda"},
        {
            "field": KICKED,
            "scheme": "pt-gl4",
            "absorber": Absorber(1.5, 0.3),
            "velocities": np.zeros((2, 3)),
        },
    ),
    "crystal": (
        SILICON | {"kpoints": (3, 1, 1), "kpoint_shift": (0, 0.5, 0.5)},
        {
            "field": KICKED,
            "scheme": "pt-cn",
            "gauge": "velocity",
            "velocities": 1e-4 * np.eye(2, 3),
        },
    ),
}
CASES |= {f"{name}, grid": (a | {"projectors": "grid"}, b) for name, (a, b) in CASES.items()}


def solve(case, layout=None, fft="native"):
    """The time series in double precision, and the dipole or the current in single."""
    definition, steps = CASES[case]
    system = build(**definition, cutoff=3, layout=layout, fft=fft)
    ground = system.ground_state(1e-9)
    rows = trajectory(system, ground, **steps, step_fs=0.02, duration_fs=0.08, tolerance=1e-10)
    single = trajectory(system, ground, **steps, step_fs=0.02, duration_fs=0.04, tolerance=1e-6)
    return {
        key: values.tolist() for key, values in rows.items() if key not in ("psi", "applications")
    }, [values.tolist() for key, values in single.items() if key.startswith(("dipole", "current"))]


def count_traffic(case, layout, fft):
    """For one application and for one step: what all ranks sent, and what the plan says."""

    def sent_in(action, argument):
        before = np.array([traffic.bytes, traffic.messages])
        action(argument)
        return layout.world.sum([traffic.bytes, traffic.messages] - before).tolist()

    system = build(**CASES[case][0], cutoff=12, layout=layout, fft=fft)
    problem = system.evolution(KICKED, np.complex64)
    state = problem.start(system.ground_state(1e-3).orbitals)
    application = sent_in(problem.act, state.at(0.0, state.orbitals.astype(np.complex64)))
    propagator = Propagator(problem, "pt-cn", state, 1, solver=TUNED_SOLVER, orthonormalise=True)
    propagator.advance(2)  # the first step also builds the preconditioner
    iterations, applications = propagator.iterations, propagator.applications
    step = sent_in(propagator.advance, 2)
    groups = layout.kpoint_groups, layout.band_groups, layout.planewave_groups
    plan = WorkPlan(Job(system.sizes, "pt-cn", np.complex64, TUNED_SOLVER, fft), *groups)
    step_formula = speed.step_traffic(
        plan, propagator.iterations - iterations, propagator.applications - applications
    )
    return (application, speed.traffic(plan)), (step, step_formula)


if __name__ == "__main__":
    fftw._EFFORT = "FFTW_ESTIMATE"  # planning would take longer than these runs
    interface._SMALL_SLAB = 0  # so that even these grids are shared by lines, where slabs are few
    results = []
    for case, band_groups, kpoint_groups in json.loads(sys.argv[1]):
        layout = Layout(world(), band_groups, kpoint_groups)
        for fft, long_row in zip(ENGINES, (0, np.inf), strict=True):
            orbitals._LONG_ROW = long_row  # bands travel row by row, and then packed
            counts = count_traffic(case, layout, fft) if "molecule" in case else None
            results.append([*solve(case, layout, fft), counts])
    if world().rank == 0:
        print(json.dumps(results))
