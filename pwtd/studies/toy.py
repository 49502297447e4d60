"""The toy study. Its runs leave CSV tables, from which its figures and claims are made."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import exp, pi, sqrt
from pathlib import Path

import numpy as np
from tqdm import tqdm

from pwtd.models import PAPER_SOLVER, Toy
from pwtd.studies.convergence import Stage, error_at, measure, stages
from pwtd.studies.drawing import BLUE, GREEN, ORANGE, error_curves, panels, power_law
from pwtd.studies.references import Reference, by_dop853, tight_propagator
from pwtd.studies.report import read_table, select, write_columns, write_rows

EXPLICIT = ("s-rk4", "pt-rk4")
SYMPLECTIC = ("s-gl2", "pt-ham-gl2")
IMPLICIT_PT = ("pt-ham-gl2", "pt-gl2", "pt-cn")

Run = tuple[float, float, str, int]  # epsilon, delta, scheme, steps


@dataclass(frozen=True)
class Plan:
    most_steps: dict[float, int]  # for each epsilon, enough to pass the last turning point
    shown: tuple[float, float]  # the epsilons of the error curves; orders come from the first
    fixed_steps: int  # of the runs that give the powers of epsilon
    explicit_epsilons: tuple[float, ...]  # in those runs, errors must lie above the reference's
    symplectic_epsilons: tuple[float, ...]  # and steps below the last turning point
    deltas: tuple[float, float, float]  # beyond the adiabatic regime, at the second shown epsilon
    most_steps_beyond: int


FULL = Plan(
    most_steps={0.04: 221, 0.02: 625, 0.01: 2500, 0.005: 3536, 0.002: 14142},
    shown=(0.01, 0.002),
    fixed_steps=10000,
    explicit_epsilons=(0.02, 0.01, 0.005, 0.002),
    symplectic_epsilons=(0.02, 0.01, 0.005),
    deltas=(0.07, 0.05, 0.03),
    most_steps_beyond=2500,
)
QUICK = Plan(
    most_steps={0.1: 39, 0.07: 55},
    shown=(0.1, 0.07),
    fixed_steps=78,
    explicit_epsilons=(0.1, 0.07),
    symplectic_epsilons=(0.1, 0.07),
    deltas=(0.4, 0.3, 0.2),
    most_steps_beyond=14,
)


def compute(folder: Path, plan: Plan) -> None:
    @cache
    def reference(epsilon: float, delta: float) -> Reference:
        return by_dop853(Toy(epsilon, delta), 1e-13)

    runs = _runs(plan)
    rows = []
    with tqdm(total=sum(run[-1] for run in runs), unit="step", disable=None, leave=False) as bar:
        for epsilon, delta, scheme, steps in runs:
            toy = Toy(epsilon, delta)
            row = measure(toy, scheme, steps, PAPER_SOLVER, reference(epsilon, delta))
            rows.append({"epsilon": epsilon, "delta": delta, **row})
            bar.update(steps)
    write_rows(folder / "errors.csv", rows)
    changes = []
    for epsilon, delta in sorted({run[:2] for run in runs}):
        change = reference(epsilon, delta).distance(by_dop853(Toy(epsilon, delta), 1e-12))
        changes.append({"epsilon": epsilon, "delta": delta, "change": change})
    write_rows(folder / "references.csv", changes)
    errors = read_table(folder / "errors.csv")
    write_rows(folder / "turning_points.csv", [_turning_points(errors, e) for e in plan.most_steps])
    epsilon = plan.shown[1]
    delta = plan.deltas[1]
    orbitals = _orbitals(Toy(epsilon, delta), reference(epsilon, delta))
    write_columns(folder / "orbitals.csv", orbitals)
    write_rows(folder / "landau_zener.csv", [_crossing(Toy(epsilon, d)) for d in plan.deltas])
    points = product((1, 0.02), np.linspace(0, 1, 201))
    levels = [{"delta": d, "time": t, "upper": Toy(delta=d).level(t)} for d, t in points]
    write_rows(folder / "levels.csv", levels)


def at_fixed_step(errors: np.ndarray, plan: Plan, scheme: str) -> tuple[np.ndarray, np.ndarray]:
    """The epsilons, and the errors there, that give a scheme's power of epsilon."""
    epsilons = plan.explicit_epsilons if scheme in EXPLICIT else plan.symplectic_epsilons
    runs = select(errors, scheme=scheme, delta=1, h=1 / plan.fixed_steps)
    runs = runs[np.isin(runs["epsilon"], epsilons)]
    return runs["epsilon"], runs["error"]


def _runs(plan: Plan) -> list[Run]:
    runs: set[Run] = set()

    def add(epsilon: float, delta: float, schemes: tuple[str, ...], counts: list[int]) -> None:
        runs.update((epsilon, delta, scheme, steps) for scheme in schemes for steps in counts)

    for epsilon, most in plan.most_steps.items():
        add(epsilon, 1, SYMPLECTIC, _ladder(most))
    for epsilon in plan.shown:
        most = plan.most_steps[epsilon]
        add(epsilon, 1, IMPLICIT_PT, _thinned(_ladder(most)))
        add(epsilon, 1, EXPLICIT, _thinned(_ladder(max(most, plan.fixed_steps))))
    for epsilon in plan.explicit_epsilons:
        add(epsilon, 1, EXPLICIT, [plan.fixed_steps])
    for epsilon in plan.symplectic_epsilons:
        add(epsilon, 1, SYMPLECTIC, [plan.fixed_steps])
    beyond = _thinned(_ladder(plan.most_steps_beyond))
    for delta in plan.deltas:
        add(plan.shown[1], delta, SYMPLECTIC + IMPLICIT_PT, beyond)
    return sorted(runs)


def _ladder(most: int) -> list[int]:
    """Counts of steps, falling by factors of sqrt(2) from `most` to 3."""
    counts = (round(10000 / sqrt(2) ** k) for k in range(-4, 24))
    return [count for count in counts if count <= most]


def _thinned(ladder: list[int]) -> list[int]:
    """Without every second one of the long runs."""
    return [count for k, count in enumerate(ladder) if k % 2 == 0 or count < 500]


def _turning_points(errors: np.ndarray, epsilon: float) -> dict[str, float]:
    schroedinger, hamiltonian = (
        select(errors, epsilon=epsilon, delta=1, scheme=scheme) for scheme in SYMPLECTIC
    )
    only, *_ = *stages(schroedinger), Stage()
    second, first, *_ = *stages(hamiltonian), Stage(), Stage()
    return {
        "epsilon": epsilon,
        "s_start": only.start,
        "pt_first_start": first.start,
        "pt_first_end": first.end,
        "pt_second_start": second.start,
        "plateau": error_at(hamiltonian, sqrt(first.end * second.start)),
    }


def _orbitals(toy: Toy, reference: Reference) -> dict[str, np.ndarray]:
    """Real parts in both gauges, and the PT orbital's parts along the two eigenvectors."""
    times = np.linspace(0, 1, 2001)
    psi = reference.schroedinger(times)
    phi = reference.parallel_transport(times)
    eigenvectors = np.array([toy.eigenvectors(t) for t in times])
    amplitudes = np.einsum("tnk,tk->tn", eigenvectors, phi)
    lower, upper = (amplitudes * eigenvectors[:, :, 0]).real.T
    return {
        "time": times,
        "psi_1": psi[:, 0].real,
        "psi_2": psi[:, 1].real,
        "phi_1": phi[:, 0].real,
        "phi_2": phi[:, 1].real,
        "phi_1_lower": lower,
        "phi_1_upper": upper,
        "excited_population": abs(amplitudes[:, 1]) ** 2,
    }


def _crossing(toy: Toy) -> dict[str, float]:
    """The excited population at the end, beside Landau and Zener's formula."""
    propagator = tight_propagator(toy, toy.epsilon / 2)
    while propagator.time < 1:
        propagator.advance(1)
    return {
        "delta": toy.delta,
        "excited_population": toy.observe(1, propagator.psi)["excited_population"],
        "landau_zener": exp(-pi * toy.delta**2 / toy.epsilon),
    }


def draw(folder: Path, plan: Plan) -> None:
    errors = read_table(folder / "errors.csv")
    turns = read_table(folder / "turning_points.csv")
    _draw_levels(folder)
    _draw_errors(folder, plan, select(errors, delta=1), turns)
    _draw_powers(folder, plan, errors, turns)
    _draw_orbitals(folder)
    _draw_beyond_adiabatic(folder, plan, errors)


def _draw_levels(folder: Path) -> None:
    table = read_table(folder / "levels.csv")
    with panels(folder / "levels.png") as pair:
        for axes, delta in zip(pair, np.unique(table["delta"])[::-1], strict=True):
            levels = select(table, delta=delta)
            axes.plot(levels["time"], levels["upper"], color=ORANGE, label=r"$\lambda_2$")
            axes.plot(levels["time"], -levels["upper"], color=BLUE, label=r"$\lambda_1$")
            axes.set(xlabel="$t$", ylabel="Eigenvalue", title=rf"$\delta = {delta:g}$")


def _draw_errors(folder: Path, plan: Plan, errors: np.ndarray, turns: np.ndarray) -> None:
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


def _draw_powers(folder: Path, plan: Plan, errors: np.ndarray, turns: np.ndarray) -> None:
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


def _draw_orbitals(folder: Path) -> None:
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


def _draw_beyond_adiabatic(folder: Path, plan: Plan, errors: np.ndarray) -> None:
    cases = [(delta, SYMPLECTIC) for delta in plan.deltas] + [(plan.deltas[-1], IMPLICIT_PT)]
    with panels(folder / "beyond_adiabatic.png", rows=2) as every:
        for axes, (delta, schemes) in zip(every, cases, strict=True):
            error_curves(axes, select(errors, delta=delta), schemes, rf"$\delta = {delta:g}$")
