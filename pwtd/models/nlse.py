"""A nonlinear Schroedinger equation in one dimension, in a well that moves."""

from functools import cached_property, lru_cache
from math import exp, isfinite

import numpy as np

from pwtd.dynamics import Matrices, Precondition, State
from pwtd.errors import ConvergenceError, InputError
from pwtd.models.model import Model

_LENGTH = 50.0
_BINDING = 0.5  # a typical distance from the orbital's energy to the continuum


def well_centre(t: float) -> float:
    return 25 + 1.5 * exp(-25 * (t - 0.1) ** 2) + exp(-25 * (t - 0.5) ** 2)


class Nlse(Model):
    """H = -(1/2) d^2/dx^2 + V(x, t) + g |psi|^2, in central differences on a periodic grid.

    The state is psi(x) sqrt(spacing), so that its l2 norm is the integral's.
    """

    def __init__(self, epsilon: float = 0.0025, g: float = 2.5, points: int = 2000) -> None:
        super().__init__(epsilon)
        if not isfinite(g):
            raise InputError(f"g must be a finite number, not {g!r}")
        self.g = float(g)
        self.x, spacing = np.linspace(0, _LENGTH, points, endpoint=False, retstep=True)
        self._coupling = self.g / spacing
        self._hopping = 1 / (2 * spacing**2)
        kinetic = 2 * self._hopping * (1 - np.cos(2 * np.pi * np.fft.fftfreq(points)))
        # A step comes back to the same few times and lengths.
        self._well = lru_cache(4)(self.well)
        self._free_resolvent = lru_cache(4)(lambda z: 1 / (1 + 1j * z * (kinetic + _BINDING)))

    def well(self, t: float) -> np.ndarray:
        return -np.exp(-0.1 * (self.x - well_centre(t)) ** 2)

    def apply(self, t: float, psi: np.ndarray) -> np.ndarray:
        periodic = np.concatenate((psi[-1:], psi, psi[:1]))
        slope = periodic[1:] - periodic[:-1]  # differences first: they round less
        h_psi = slope[:-1] - slope[1:]
        h_psi *= self._hopping
        h_psi += (self._well(t) + self._mean_field(psi)) * psi
        return h_psi

    def interaction(self, t: float, psi: np.ndarray) -> np.ndarray:
        return self._mean_field(psi) * psi

    def preconditioner(self, state: State, t: float, levels: Matrices, step: float) -> Precondition:
        return lambda residual, z: np.fft.ifft(np.fft.fft(residual) * self._free_resolvent(z))

    def ground_state(self) -> np.ndarray:
        return self._ground_state.astype(complex)

    def observe(self, t: float, psi: np.ndarray) -> dict[str, float]:
        self.own_applications += 1
        density = abs(psi) ** 2
        counted_twice = self._mean_field(psi) @ density / 2
        return {
            "norm": float(np.sqrt(density.sum())),
            "energy": float(np.vdot(psi, self.apply(t, psi)).real - counted_twice),
            "centre": float(self.x @ density / density.sum()),
        }

    def spectrum_ends(self) -> tuple[float, float]:
        """The well's depth, the grid's kinetic energy and a mean field of up to twice its start."""
        mean_field = 2 * self._mean_field(self._ground_state)
        return -1 + min(mean_field.min(), 0), 4 * self._hopping + max(mean_field.max(), 0)

    def _mean_field(self, psi: np.ndarray) -> np.ndarray:
        return self._coupling * (psi.real**2 + psi.imag**2)

    @cached_property
    def _ground_state(self) -> np.ndarray:
        """By inverse iteration on H[psi], shifted to be positive."""
        from scipy.linalg import solveh_banded

        well = self.well(0.0)
        beside = np.full(len(self.x), -self._hopping)
        psi = -well / np.linalg.norm(well)
        for _ in range(5000):
            h_psi = self.apply(0.0, psi)
            residual = h_psi - (psi @ h_psi) * psi
            if np.linalg.norm(residual) < 1e-11:
                return psi
            # Only the correction is solved for, so the matrix can do without its periodic corners.
            potential = well + self._mean_field(psi)
            diagonal = potential - min(potential.min(), -1) + 2 * self._hopping
            psi = psi - solveh_banded([beside, diagonal], residual)
            psi /= np.linalg.norm(psi)
        raise ConvergenceError(f"the NLSE's ground state was not found for g = {self.g:g}")
