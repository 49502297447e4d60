"""The NLSE study. Its runs leave CSV tables, from which its figures and claims are made."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from tqdm import tqdm

from pwtd.models import PAPER_SOLVER, Nlse
from pwtd.models.nlse import well_centre
from pwtd.studies.convergence import measure
from pwtd.studies.drawing import BLUE, curve, error_curves, panels
from pwtd.studies.references import by_gl4
from pwtd.studies.report import read_table, select, write_columns, write_rows

IMPLICIT = ("s-gl2", "pt-ham-gl2", "pt-gl2", "pt-cn")

# Unpreconditioned, an iteration multiplies the grid's shortest waves by h |H| / (2 epsilon). Once
# that passes about 5, twenty secant pairs cannot hold them, and rounding errors grow without bound.
SOLVERS = {"paper": PAPER_SOLVER, "preconditioned": replace(PAPER_SOLVER, preconditioned=True)}


@dataclass(frozen=True)
class Plan:
    epsilon: float
    points: int
    steps: tuple[int, ...]
    coarse_points: int  # few enough for the paper's solver
    coarse_steps: tuple[int, ...]
    reference_steps: int


FULL = Plan(
    epsilon=0.0025,
    points=2000,
    steps=(32, 64, 125, 250, 500, 1000, 2000, 4000),
    coarse_points=100,
    coarse_steps=(125, 250, 500, 1000, 2000, 4000),
    reference_steps=3000,
)
QUICK = Plan(
    epsilon=0.03,
    points=500,
    steps=(16, 32),
    coarse_points=25,
    coarse_steps=(16, 32),
    reference_steps=64,
)


def compute(folder: Path, plan: Plan) -> None:
    grids = (
        (plan.points, list(product(SOLVERS, IMPLICIT, plan.steps))),
        (plan.coarse_points, list(product(["paper"], IMPLICIT, plan.coarse_steps))),
    )
    rows = []
    changes = []
    for points, runs in grids:
        model = Nlse(plan.epsilon, points=points)
        reference = by_gl4(model, plan.reference_steps)
        change = reference.distance(by_gl4(model, plan.reference_steps // 2))
        changes.append({"points": points, "change": change})
        for solver, scheme, steps in tqdm(runs, f"{points} points", disable=None, leave=False):
            row = measure(model, scheme, steps, SOLVERS[solver], reference)
            rows.append({"points": points, "solver": solver, **row})
    write_rows(folder / "errors.csv", rows)
    write_rows(folder / "references.csv", changes)
    model = Nlse(points=plan.points)
    times = np.linspace(0, 1, 201)
    write_columns(folder / "well.csv", {"x": model.x, "potential": model.well(0)})
    write_columns(folder / "well_centre.csv", {"time": times, "centre": map(well_centre, times)})


def series(errors: np.ndarray, plan: Plan) -> dict[str, np.ndarray]:
    """The two sets of runs that can converge, by their titles."""
    return {
        f"{plan.points} points, preconditioned": select(errors, solver="preconditioned"),
        f"{plan.coarse_points} points, paper's solver": select(errors, points=plan.coarse_points),
    }


def draw(folder: Path, plan: Plan) -> None:
    well = read_table(folder / "well.csv")
    centre = read_table(folder / "well_centre.csv")
    with panels(folder / "potential.png") as (left, right):
        left.plot(well["x"], well["potential"], color=BLUE)
        left.set(xlabel="$x$", ylabel="$V(x, 0)$")
        right.plot(centre["time"], centre["centre"], color=BLUE)
        right.set(xlabel="$t$", ylabel="$R(t)$")

    both = series(read_table(folder / "errors.csv"), plan)
    with (
        panels(folder / "errors.png", rows=2) as errors,
        panels(folder / "cost.png") as costs,
    ):
        for i, (title, runs) in enumerate(both.items()):
            error_curves(errors[2 * i], runs, IMPLICIT[:2], title)
            error_curves(errors[2 * i + 1], runs, IMPLICIT[1:], title)
            for scheme in IMPLICIT:
                own = np.sort(select(runs, scheme=scheme, failure=""), order="h")
                curve(costs[i], own["error"], own["iterations"], scheme)
            costs[i].set(xlabel=r"$e(h, \epsilon)$", ylabel="Anderson iterations", title=title)
        costs[1].sharey(costs[0])
        costs[0].autoscale(axis="y")
