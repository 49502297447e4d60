"""The NLSE study's figures, from its tables."""

from pathlib import Path

import numpy as np

from pwtd.studies.drawing import BLUE, curve, error_curves, panels
from pwtd.studies.nlse import IMPLICIT, Plan, series
from pwtd.studies.report import read_table, select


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
