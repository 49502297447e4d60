"""The error e(h, epsilon) of a run, and what is read from curves of it."""

from dataclasses import dataclass
from math import nan

import numpy as np

from pwtd.dynamics import Propagator, Solver, State
from pwtd.errors import ConvergenceError
from pwtd.models import Model
from pwtd.studies.references import Reference

_CHUNK = 500  # states held at a time


def measure(
    model: Model, scheme: str, steps: int, solver: Solver, reference: Reference
) -> dict[str, float | str]:
    """A table row for a run to t = 1. Its error is the largest |u_n - u(t_n)| of all steps."""
    propagator = Propagator(model, scheme, State(model.ground_state()), 1 / steps, solver=solver)
    exact = reference.in_gauge_of(scheme)
    times = np.linspace(0, 1, steps + 1)
    error = norm_drift = 0.0
    failure = ""
    try:
        for first in range(1, steps + 1, _CHUNK):
            chunk = times[first : first + _CHUNK]
            states = np.empty((len(chunk), len(propagator.psi)), complex)
            for state, t in zip(states, chunk.tolist(), strict=True):
                propagator.advance(t)
                state[:] = propagator.psi
            error = max(error, np.linalg.norm(states - exact(chunk), axis=1).max())
            norm_drift = max(norm_drift, abs(np.linalg.norm(states, axis=1) - 1).max())
    except ConvergenceError as cause:
        error = norm_drift = nan
        failure = f"at t = {propagator.time:g}, {cause}"
    return {
        "scheme": scheme,
        "h": 1 / steps,
        "error": error,
        "norm_drift": norm_drift,
        "iterations": propagator.iterations,
        "failure": failure,
    }


def power(x: np.ndarray, y: np.ndarray) -> float:
    """p in the least-squares fit of y = c x^p."""
    if len(x) < 2 or not np.isfinite(y).all():
        return nan
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def order(runs: np.ndarray) -> float:
    """The power of h in the error of the two shortest steps."""
    shortest = np.sort(runs, order="h")[:2]
    return power(shortest["h"], shortest["error"])


@dataclass(frozen=True)
class Stage:
    """The steps between which an error falls faster than h."""

    start: float = nan  # the longest: the paper's turning point
    end: float = nan


def stages(runs: np.ndarray) -> list[Stage]:
    """The stages of convergence, from the shortest steps up to the first run that failed."""
    runs = np.sort(runs, order="h")
    runs = runs[np.logical_and.accumulate(np.isfinite(runs["error"]))]
    if len(runs) < 2:
        return []
    log_h = np.log(runs["h"])
    excess = np.diff(np.log(runs["error"])) / np.diff(log_h) - 1
    middles = (log_h[1:] + log_h[:-1]) / 2
    i = np.flatnonzero((excess[1:] > 0) != (excess[:-1] > 0))
    crossings = middles[i] + np.diff(middles)[i] * excess[i] / (excess[i] - excess[i + 1])
    edges = np.exp([*log_h[:1][excess[:1] > 0], *crossings, *log_h[-1:][excess[-1:] > 0]])
    return [Stage(start, end) for end, start in edges.reshape(-1, 2)]


def error_at(runs: np.ndarray, h: float) -> float:
    runs = np.sort(runs, order="h")
    return float(np.exp(np.interp(np.log(h), np.log(runs["h"]), np.log(runs["error"]))))
