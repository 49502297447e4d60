"""The toy study's runs. They leave CSV tables, from which its figures and claims are made."""

from dataclasses import dataclass
from functools import cache
from math import exp, pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from pwtd.dynamics import Propagator, Solver, State
from pwtd.models import PAPER_SOLVER, Toy
from pwtd.studies.convergence import Stage, error_at, measure, stages
from pwtd.studies.references import Reference, by_dop853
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
    write_columns(
        folder / "orbitals.csv", _orbitals(Toy(epsilon, delta), reference(epsilon, delta))
    )
    write_rows(folder / "landau_zener.csv", [_crossing(Toy(epsilon, d)) for d in plan.deltas])
    write_rows(
        folder / "levels.csv",
        [
            {"delta": d, "time": t, "upper": Toy(delta=d).level(t)}
            for d in (1, 0.02)
            for t in np.linspace(0, 1, 201)
        ],
    )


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


def _crossing(toy: Toy) -> dict[str, Any]:
    solver = Solver(tolerance=1e-10)
    propagator = Propagator(
        toy, "pt-gl4", State(toy.ground_state()), toy.epsilon / 2, solver=solver
    )
    while propagator.time < 1:
        propagator.advance(1)
    return {
        "delta": toy.delta,
        "excited_population": toy.observe(1, propagator.psi)["excited_population"],
        "landau_zener": exp(-pi * toy.delta**2 / toy.epsilon),
    }
