"""Converged solutions of the models, at any time in [0, 1] and in both gauges."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from pwtd.dynamics import SCHEMES, Propagator, Solver, State
from pwtd.models import Model

Path = Callable[[np.ndarray], np.ndarray]  # from times to states, a row each


@dataclass(frozen=True)
class Reference:
    schroedinger: Path
    parallel_transport: Path

    def in_gauge_of(self, scheme: str) -> Path:
        return self.parallel_transport if SCHEMES[scheme].gauge.transports else self.schroedinger

    def distance(self, other: "Reference") -> float:
        """The largest distance from another reference, in either gauge."""
        times = np.linspace(0, 1, 998)  # these fall between the steps of both
        misses = (
            self.schroedinger(times) - other.schroedinger(times),
            self.parallel_transport(times) - other.parallel_transport(times),
        )
        return max(float(np.linalg.norm(miss, axis=1).max()) for miss in misses)


def by_dop853(model: Model, tolerance: float) -> Reference:
    """For a model that is not stiff. It shares no code with the schemes.

    The gauges differ by the phase theta = integral of <H> / epsilon, which is solved for too.
    """

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        psi = y[:-1]
        h_psi = model.apply(t, psi)
        energy = np.vdot(psi, h_psi).real / np.vdot(psi, psi).real
        return np.concatenate((-1j * h_psi, [energy])) / model.epsilon

    start = np.append(model.ground_state(), 0)
    solution = solve_ivp(
        slope, (0, 1), start, "DOP853", dense_output=True, rtol=tolerance, atol=tolerance
    ).sol

    def parallel_transport(times: np.ndarray) -> np.ndarray:
        y = solution(times)
        return (y[:-1] * np.exp(1j * y[-1].real)).T

    return Reference(lambda times: solution(times)[:-1].T, parallel_transport)


def tight_propagator(model: Model, step: float) -> Propagator:
    solver = Solver(tolerance=1e-10)
    return Propagator(model, "pt-gl4", State(model.ground_state()), step, solver=solver)


def by_gl4(model: Model, steps: int) -> Reference:
    """For a stiff model: PT-GL4, with a quintic spline between its steps."""
    propagator = tight_propagator(model, 1 / steps)
    times = np.linspace(0, 1, steps + 1)
    states = [propagator.psi]
    for t in times[1:]:
        propagator.advance(t)
        states.append(propagator.psi)
    energies = [np.vdot(s, model.apply(t, s)).real for t, s in zip(times, states, strict=True)]
    theta = make_interp_spline(times, np.array(energies) / model.epsilon, k=5).antiderivative()
    phi = make_interp_spline(times, states, k=5)
    return Reference(lambda t: phi(t) * np.exp(-1j * (theta(t) - theta(0)))[:, None], phi)
