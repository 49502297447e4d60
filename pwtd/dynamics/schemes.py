"""The schemes. Each is a gauge and a rule, from which all its traits follow."""

from dataclasses import dataclass

import numpy as np

from pwtd.dynamics.gauges import HAMILTONIAN_FORM, PARALLEL_TRANSPORT, SCHROEDINGER, Gauge
from pwtd.dynamics.rules import GAUSS4, MIDPOINT, RK4, TRAPEZOID, ExplicitRule, ImplicitRule

_LEVEL_RATE = 1.2  # Ha: the root of 3 times a typical valence level


@dataclass(frozen=True)
class Scheme:
    gauge: Gauge
    rule: ExplicitRule | ImplicitRule

    @property
    def stages(self) -> int:
        """Those that a step must solve for: none if it is explicit."""
        return len(self.rule.c) if isinstance(self.rule, ImplicitRule) else 0

    @property
    def adaptive(self) -> bool:
        return isinstance(self.rule, ImplicitRule) and self.rule.roughness is not None

    @property
    def rings_like_midpoint(self) -> bool:
        """Whether a weak oscillation of frequency w comes out at (2 / h) atan(w h / 2)."""
        return self.gauge.transports and self.stages == 1

    def frequency_error(self, w: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        """Of Kohn-Sham electrons that ring at w. Without transport, their levels turn too."""
        rate = w if self.gauge.transports else np.hypot(w, _LEVEL_RATE)
        return w * self.rule.error_constant * (rate * step) ** self.rule.order

    def longest_stable_step(self, lowest: float, highest: float) -> float:
        """Over epsilon, for an H whose eigenvalues lie between these."""
        fastest = highest - lowest if self.gauge.transports else max(-lowest, highest)
        return self.rule.stability / fastest


SCHEMES = {
    "pt-cn": Scheme(PARALLEL_TRANSPORT, TRAPEZOID),
    "pt-gl4": Scheme(PARALLEL_TRANSPORT, GAUSS4),
    "pt-gl2": Scheme(PARALLEL_TRANSPORT, MIDPOINT),
    "pt-ham-gl2": Scheme(HAMILTONIAN_FORM, MIDPOINT),
    "pt-rk4": Scheme(PARALLEL_TRANSPORT, RK4),
    "s-gl2": Scheme(SCHROEDINGER, MIDPOINT),
    "s-rk4": Scheme(SCHROEDINGER, RK4),
}
ADAPTIVE = " or ".join(name for name, scheme in SCHEMES.items() if scheme.adaptive)
