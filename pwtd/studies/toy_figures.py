"""The toy study's figures, from its tables."""

from pathlib import Path

import numpy as np

from pwtd.studies.convergence import error_at
from pwtd.studies.drawing import BLUE, GREEN, ORANGE, error_curves, panels, power_law
from pwtd.studies.report import read_table, select
from pwtd.studies.toy import EXPLICIT, IMPLICIT_PT, SYMPLECTIC, Plan, at_fixed_step


def draw(folder: Path, plan: Plan) -> None:
    errors = read_table(folder / "errors.csv")
    turns = read_table(folder / "turning_points.csv")
    _levels(folder)
    _errors(folder, plan, select(errors, delta=1), turns)
    _powers(folder, plan, errors, turns)
    _orbitals(folder)
    _beyond_adiabatic(folder, plan, errors)


def _levels(folder: Path) -> None:
    table = read_table(folder / "levels.csv")
    with panels(folder / "levels.png") as pair:
        for axes, delta in zip(pair, np.unique(table["delta"])[::-1], strict=True):
            levels = select(table, delta=delta)
            axes.plot(levels["time"], levels["upper"], color=ORANGE, label=r"$\lambda_2$")
            axes.plot(levels["time"], -levels["upper"], color=BLUE, label=r"$\lambda_1$")
            axes.set(xlabel="$t$", ylabel="Eigenvalue", title=rf"$\delta = {delta:g}$")


def _errors(folder: Path, plan: Plan, errors: np.ndarray, turns: np.ndarray) -> None:
    with (
        panels(folder / "errors.png", rows=2) as both_gauges,
        panels(folder / "errors_pt.png") as pt_alone,
    ):
        for i, epsilon in enumerate(plan.shown):
            runs = select(errors, epsilon=epsilon)
            title = rf"$\epsilon = {epsilon:g}$"
            error_curves(both_gauges[i], runs, EXPLICIT, title)
            error_curves(both_gauges[2 + i], runs, SYMPLECTIC, title)
            error_curves(pt_alone[i], runs, IMPLICIT_PT, title)
            turn = select(turns, epsilon=epsilon)[0]
            steps = [turn["s_start"], turn["pt_first_start"], turn["pt_second_start"]]
            heights = [
                error_at(select(runs, scheme=scheme, failure=""), h)
                for scheme, h in zip(("s-gl2", "pt-ham-gl2", "pt-ham-gl2"), steps, strict=True)
            ]
            both_gauges[2 + i].plot(steps, heights, "k*", fillstyle="full", ms=7, label="$h_T$")


def _powers(folder: Path, plan: Plan, errors: np.ndarray, turns: np.ndarray) -> None:
    with panels(folder / "powers.png") as pair:
        for axes, schemes in zip(pair, (EXPLICIT, SYMPLECTIC), strict=True):
            for scheme in schemes:
                power_law(axes, *at_fixed_step(errors, plan, scheme), scheme)
            axes.set(ylabel=r"$e(h, \epsilon)$", title=f"$h = {1 / plan.fixed_steps:.2g}$")
    epsilon = turns["epsilon"]
    with panels(folder / "turning_points.png") as (steps, plateau):
        power_law(steps, epsilon, turns["pt_first_start"], "pt-ham-gl2", ", first")
        steps.lines[-1].set_linestyle("--")
        power_law(steps, epsilon, turns["s_start"], "s-gl2")
        power_law(steps, epsilon, turns["pt_second_start"], "pt-ham-gl2", ", second")
        steps.set_ylabel("Turning point $h_T$")
        power_law(plateau, epsilon, turns["plateau"], "pt-ham-gl2")
        plateau.set_ylabel("Height of the plateau")


def _orbitals(folder: Path) -> None:
    table = read_table(folder / "orbitals.csv")
    t = table["time"]
    with panels(folder / "orbitals.png", rows=2) as every:
        for entry, axes in enumerate(every[:2], 1):
            axes.plot(t, table[f"psi_{entry}"], color=ORANGE, lw=0.6, label="Schrödinger")
            axes.plot(t, table[f"phi_{entry}"], color=BLUE, label="PT")
            axes.set(ylabel=f"Real part of entry {entry}", ylim=(-1.1, 1.5))
        every[2].plot(t, table["phi_1_lower"], color=BLUE, label=r"along $\lambda_1$")
        every[2].plot(t, table["phi_1_upper"], color=GREEN, label=r"along $\lambda_2$")
        every[2].set_ylabel("Real part of entry 1, PT")
        every[3].plot(t, table["excited_population"], color=BLUE)
        every[3].set_ylabel("Excited population")
        for axes in every:
            axes.set(xlabel="$t$", xlim=(0, 1))


def _beyond_adiabatic(folder: Path, plan: Plan, errors: np.ndarray) -> None:
    cases = [(delta, SYMPLECTIC) for delta in plan.deltas] + [(plan.deltas[-1], IMPLICIT_PT)]
    with panels(folder / "beyond_adiabatic.png", rows=2) as every:
        for axes, (delta, schemes) in zip(every, cases, strict=True):
            error_curves(axes, select(errors, delta=delta), schemes, rf"$\delta = {delta:g}$")
