"""What the paper says of the two models, beside what the studies' tables show."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from math import inf
from pathlib import Path

import numpy as np

from pwtd.dynamics import SCHEMES
from pwtd.models import PAPER_SOLVER
from pwtd.studies import nlse, toy
from pwtd.studies.convergence import Stage, order, power, stages
from pwtd.studies.drawing import name
from pwtd.studies.report import prepare_folder, read_table, select, write_report

_ORDER_WITHIN = 0.2
_POWER_WITHIN = 0.3
_LANDAU_ZENER_WITHIN = 0.05  # the formula is for a sweep that neither starts nor ends
_QUICK_NOTE = "A quick trial, at a large epsilon and long steps: it does not test the paper."


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str
    ours: str
    holds: bool

    @classmethod
    def near(cls, claim: str, paper: float, ours: float, within: float) -> "Claim":
        return cls(claim, f"{paper:g}", f"{ours:.2f}", bool(abs(ours - paper) <= within))


Findings = tuple[list[Claim], list[str]]  # and the notes below the table


def run_study(model: str, folder: Path, quick: bool, overwrite: bool) -> str:
    """Fill the folder with tables and figures, and return the table of claims."""
    study = {"toy": toy, "nlse": nlse}[model]
    plan = study.QUICK if quick else study.FULL
    prepare_folder(folder, overwrite)
    study.compute(folder, plan)
    study.draw(folder, plan)
    found, notes = (_of_toy if study is toy else _of_nlse)(folder, plan)
    rows = [asdict(claim) for claim in found]
    return write_report(folder / "claims.csv", rows, [*notes, _QUICK_NOTE] if quick else notes)


def _of_toy(folder: Path, plan: toy.Plan) -> Findings:
    errors = read_table(folder / "errors.csv")
    turns = read_table(folder / "turning_points.csv")
    adiabatic = select(errors, epsilon=plan.shown[0], delta=1)
    claims = _orders(adiabatic, ("s-rk4", "pt-rk4", "s-gl2", *toy.IMPLICIT_PT))
    fitted = {s: power(*toy.at_fixed_step(errors, plan, s)) for s in toy.EXPLICIT + toy.SYMPLECTIC}
    epsilon = turns["epsilon"]
    powers = [
        ("PT-RK4's error over S-RK4's", 1, fitted["pt-rk4"] - fitted["s-rk4"]),
        ("S-GL2's error", -3, fitted["s-gl2"]),
        ("PT-Ham-GL2's error", -2, fitted["pt-ham-gl2"]),
        ("h where S-GL2 starts to converge", 1.5, power(epsilon, turns["s_start"])),
        ("h where PT-Ham-GL2's first stage starts", 0.5, power(epsilon, turns["pt_first_start"])),
        ("h where that stage ends", 1, power(epsilon, turns["pt_first_end"])),
        ("height of the plateau", 1, power(epsilon, turns["plateau"])),
        ("h where the second stage starts", 1.5, power(epsilon, turns["pt_second_start"])),
    ]
    claims += [
        Claim.near(f"Power of epsilon: {what}", paper, ours, _POWER_WITHIN)
        for what, paper, ours in powers
    ]
    claims += [_alike(adiabatic), *_beyond_adiabatic(errors, plan)]
    for delta, ours, formula in read_table(folder / "landau_zener.csv").tolist():
        what = f"Excited population at delta = {delta:g}"
        holds = abs(ours / formula - 1) < _LANDAU_ZENER_WITHIN
        claims.append(Claim(what, f"{formula:.3g} (Landau-Zener)", f"{ours:.3g}", holds))
    return [*claims, _norm(errors)], [
        "PT-Ham-GL2's first stage starts at the longest step for which its equation is solved.",
        "PT-Ham-GL2's margin need not shrink throughout: once a quarter of the state is excited, "
        "its term (1 - n) H phi cancels most of the upper level's phase error.",
        _bookkeeping(folder, errors, "tolerance is 10 times looser"),
    ]


def _of_nlse(folder: Path, plan: nlse.Plan) -> Findings:
    errors = read_table(folder / "errors.csv")
    series = nlse.series(errors, plan)
    fine = select(errors, solver="preconditioned")
    literal = select(errors, points=plan.points, solver="paper")
    converged = len(select(literal, failure=""))
    what = f"Runs that converge with no preconditioner, {plan.points} points"
    claims = [
        Claim(what, "all", f"{converged} of {len(literal)}", converged == len(literal)),
        *_orders(fine, nlse.IMPLICIT),
        _above_one("S-GL2's error over PT's, shortest step", _margins(fine, fine["h"].min())),
        _alike(fine),
    ]
    for title, runs in series.items():
        for scheme in nlse.IMPLICIT[1:]:
            what = f"S-GL2's iterations over {name(scheme)}'s, {title}"
            claims.append(_above_one(what, _savings(runs, scheme)))
    return [*claims, _norm(errors)], [
        "With no preconditioner, an Anderson iteration multiplies the grid's shortest waves by "
        "h |H| / (2 epsilon), and it diverges once that passes about 5. The other claims are "
        "therefore measured with a kinetic preconditioner added, and the costs also with the "
        "paper's solver on a coarser grid.",
        "Iterations are compared at each error below 1 that S-GL2 reaches, with the PT scheme's "
        "cheapest run that is at least as accurate. With no preconditioner, the grid sets a least "
        "number of iterations that is much the same for all schemes, and PT gains accuracy alone.",
        _bookkeeping(folder, errors, "step is doubled"),
    ]


def _orders(runs: np.ndarray, schemes: Sequence[str]) -> list[Claim]:
    found = {scheme: order(select(runs, scheme=scheme)) for scheme in schemes}
    return [
        Claim.near(f"Order in h: {name(scheme)}", SCHEMES[scheme].rule.order, ours, _ORDER_WITHIN)
        for scheme, ours in found.items()
    ]


def _alike(runs: np.ndarray) -> Claim:
    margins = _margins(runs, select(runs, scheme="pt-cn")["h"].min())
    spread = np.max(margins) / np.min(margins)
    what = "Worst error over best of the implicit PT schemes, shortest step"
    return Claim(what, "about 1", f"{spread:.2f}", bool(spread < 1.5))


def _margins(runs: np.ndarray, h: float, schemes: Sequence[str] = toy.IMPLICIT_PT) -> list[float]:
    """S-GL2's error over that of each PT scheme."""
    schroedinger, *others = (select(runs, scheme=s, h=h)["error"][0] for s in ("s-gl2", *schemes))
    return [schroedinger / error for error in others]


def _beyond_adiabatic(errors: np.ndarray, plan: toy.Plan) -> list[Claim]:
    claims = []
    for delta in plan.deltas:
        runs = select(errors, delta=delta)
        converging, *_ = *stages(select(runs, scheme="s-gl2")), Stage()
        steps = np.unique(runs["h"][runs["h"] <= converging.start])
        what = f"S-GL2's error over PT's, where it converges, delta = {delta:g}"
        claims.append(_above_one(what, [m for h in steps for m in _margins(runs, h)]))
    h = 1 / plan.most_steps_beyond
    for scheme in toy.IMPLICIT_PT:
        margins = [_margins(select(errors, delta=delta), h, [scheme])[0] for delta in plan.deltas]
        what = f"That margin as delta falls, shortest step: {name(scheme)}"
        holds = all(wide > narrow for wide, narrow in pairwise(margins))
        claims.append(Claim(what, "shrinks", ", ".join(f"{m:.3g}" for m in margins), holds))
    return claims


def _savings(runs: np.ndarray, scheme: str) -> list[float]:
    schroedinger = select(runs, scheme="s-gl2")
    own = select(runs, scheme=scheme)
    return [
        run["iterations"] / own["iterations"][own["error"] <= run["error"]].min(initial=inf)
        for run in schroedinger[schroedinger["error"] < 1]
    ]


def _above_one(what: str, ratios: Sequence[float]) -> Claim:
    if not ratios:
        return Claim(what, "> 1", "not measured", False)
    low = f"{np.min(ratios):.3g}"
    high = f"{np.max(ratios):.3g}"
    return Claim(what, "> 1", low if low == high else f"{low} to {high}", bool(np.min(ratios) > 1))


def _norm(errors: np.ndarray) -> Claim:
    runs = select(errors[np.char.endswith(errors["scheme"], "gl2")], failure="")
    drift = (runs["norm_drift"] * runs["h"]).max()
    tolerance = PAPER_SOLVER.tolerance
    what = "Drift of the norm per step, worst GL2 run"
    return Claim(what, f"0 (tolerance {tolerance:g})", f"{drift:.1e}", bool(drift <= tolerance))


def _bookkeeping(folder: Path, errors: np.ndarray, coarsening: str) -> str:
    change = read_table(folder / "references.csv")["change"].max()
    return (
        f"{np.count_nonzero(errors['failure'])} of {len(errors)} runs failed: errors.csv says when "
        f"and why. A reference moves by at most {change:.0e} when its {coarsening}."
    )
