"""Runge-Kutta rules for dPhi/dt = f(t, Phi), where f = F / (i epsilon) and F is a gauge's.

Phi and F are flat arrays. The source is Hairer, Lubich and Wanner, Geometric Numerical
Integration, chapter II.1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from pwtd.dynamics.problem import Precondition
from pwtd.kernels import combination


class Equation(NamedTuple):
    """One step, of length h from Phi at t, where F is `f_start`."""

    force: Callable[..., np.ndarray]  # of t and Phi, and perhaps what stands in for `act`
    precondition: Precondition  # the problem's, for an implicit rule
    t: float
    h: float
    k: complex  # h / (i epsilon)
    phi: np.ndarray
    f_start: np.ndarray


@dataclass(frozen=True)
class ExplicitRule:
    change: Callable[[Equation], np.ndarray]
    order: int
    error_constant: float  # times theta^(order + 1): a step's error in a turn by theta
    stability: float  # the largest stable h |eigenvalue| / epsilon


class ImplicitRule:
    """Stages Z_i = h (start f(t, Phi) + sum_j a_ij f(t + c_j h, Phi + Z_j)), a row each.

    The step is Phi(t + h) = Phi + sum_i d_i Z_i. A rule that can choose its step has a `roughness`:
    from h f at both ends and the stages, a vector whose squared length, over that of the step
    itself, is the relative error. That error shrinks as h^order.
    """

    stability = inf

    def __init__(
        self,
        a: list[list[float]],
        d: list[float],
        order: int,
        error_constant: float,
        start: float = 0.0,
        roughness: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.a = np.array(a)
        self.d = np.array(d)
        self.start = start
        self.order = order
        self.error_constant = error_constant
        self.roughness = roughness
        self.c = start + self.a.sum(axis=1)
        self.b = self.d @ self.a  # the quadrature's weights
        self.b_start = start * self.d.sum()
        self.ends_on_stage = d == [1]  # its one stage is the step's end
        self.eigenvalues, self.eigenvectors = np.linalg.eig(self.a)
        self.inverse_eigenvectors = np.linalg.inv(self.eigenvectors)

    def change(self, z: np.ndarray) -> np.ndarray:
        return z[0] if self.ends_on_stage else combination(self.d[None], z)[0]


def _rk4_change(step: Equation) -> np.ndarray:
    """Phi(t + h) - Phi(t) by the classical rule."""
    force, _, t, h, k, phi, f1 = step
    f2 = force(t + h / 2, phi + k / 2 * f1)
    f3 = force(t + h / 2, phi + k / 2 * f2)
    f4 = force(t + h, phi + k * f3)
    return k / 6 * (f1 + 2 * (f2 + f3) + f4)


def _trapezoid_roughness(start: np.ndarray, end: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A turn by the angle theta has the error theta^2 / 12, and this is h^2 Phi'' / sqrt(12)."""
    return (end - start) / sqrt(12)


def _gauss4_roughness(start: np.ndarray, end: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A turn by the angle theta has the error theta^4 / 720, and this is h^3 Phi''' / sqrt(720)."""
    return (start + end - 2 * sqrt(3) * (z[1] - z[0])) * (6 / sqrt(720))


RK4 = ExplicitRule(_rk4_change, order=4, error_constant=1 / 120, stability=2 * sqrt(2))
MIDPOINT = ImplicitRule([[1 / 2]], [2], order=2, error_constant=1 / 12)
TRAPEZOID = ImplicitRule(
    [[1 / 2]], [1], order=2, error_constant=1 / 12, start=1 / 2, roughness=_trapezoid_roughness
)
GAUSS4 = ImplicitRule(
    [[1 / 4, 1 / 4 - sqrt(3) / 6], [1 / 4 + sqrt(3) / 6, 1 / 4]],
    [-sqrt(3), sqrt(3)],
    order=4,
    error_constant=1 / 720,
    roughness=_gauss4_roughness,
)
