"""Two levels that sweep through an avoided crossing."""

from math import atan2, cos, hypot, sin

import numpy as np

from pwtd.dynamics import Matrices, Precondition, State
from pwtd.models.model import Model, positive

CROSSING = 0.5  # the time t0 at which the gap is least


class Toy(Model):
    """H(t) = [[t - t0, delta], [delta, t0 - t]]."""

    def __init__(self, epsilon: float = 0.002, delta: float = 1.0) -> None:
        super().__init__(epsilon)
        self.delta = positive("delta", delta)

    def apply(self, t: float, psi: np.ndarray) -> np.ndarray:
        s = float(t) - CROSSING
        a, b = psi.tolist()
        return np.array([s * a + self.delta * b, self.delta * a - s * b])

    def interaction(self, t: float, psi: np.ndarray) -> np.ndarray:
        return np.zeros(2, complex)

    def preconditioner(self, state: State, t: float, levels: Matrices, step: float) -> Precondition:
        def solve(residual: np.ndarray, z: complex) -> np.ndarray:
            excited = self.eigenvectors(t + step / 2)[1]
            gap = 2 * self.level(t + step / 2)
            return residual + (1 / (1 + 1j * z * gap) - 1) * (excited @ residual) * excited

        return solve

    def level(self, t: float) -> float:
        """The upper eigenvalue. The lower one is its negative."""
        return hypot(t - CROSSING, self.delta)

    def eigenvectors(self, t: float) -> np.ndarray:
        """The lower and the upper one, a row each: real, and smooth in t."""
        angle = atan2(self.delta, t - CROSSING) / 2
        return np.array([[sin(angle), -cos(angle)], [cos(angle), sin(angle)]])

    def ground_state(self) -> np.ndarray:
        return self.eigenvectors(0.0)[0].astype(complex)

    def observe(self, t: float, psi: np.ndarray) -> dict[str, float]:
        lower, upper = (abs(self.eigenvectors(t) @ psi) ** 2).tolist()
        return {
            "norm": (lower + upper) ** 0.5,
            "energy": self.level(t) * (upper - lower),
            "excited_population": upper,
        }

    def spectrum_ends(self) -> tuple[float, float]:
        return -self.level(0.0), self.level(0.0)
