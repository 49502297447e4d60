"""A crystal's polarisation P acting back on the vector potential: A gains a, with a'' = beta J.

beta is 4 pi for the induced field (Bertsch, Iwata, Rubio and Yabana, Phys. Rev. B 62, 7998, 2000),
and -alpha for the long-range kernel (Sun, Lee, Kononov, Schleife and Ullrich, Phys. Rev. Lett. 127,
077401, 2021).

a and a' = beta P follow the orbitals in the state's flat array, on every rank. So each scheme
steps them, and solves for them, together with the orbitals.
"""

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.linalg.interpolation import Interpolant
from pwtd.tddft.false_current import false_energy

_WEIGHT = 0.2  # of a, against the orbitals' norm


class Feedback:
    """The first row of `false` is the k-grid's false current, which must not drive a."""

    size = 6

    def __init__(self, hamiltonian: Hamiltonian, beta: float, false: Interpolant | None) -> None:
        setup = hamiltonian.setup
        self.beta, self._volume = beta, setup.grid.volume
        self._false = false
        self._scale = _WEIGHT * np.sqrt(sum(setup.space.bands) / setup.space.layout.world.size)
        self._stiffness = max(beta, 0) * setup.electrons / self._volume

    def joined(self, psi: np.ndarray, motion: list[list[float]] | None = None) -> np.ndarray:
        """The orbitals with this a and a', which are 0 by default."""
        return np.append(psi, self._scale * np.ravel(motion or np.zeros(self.size)))

    def motion(self, state: State) -> np.ndarray:
        """a and a'."""
        return state.orbitals[-self.size :].real.astype(float).reshape(2, 3) / self._scale

    def polarisation(self, state: State) -> np.ndarray:
        return self.motion(state)[1] / self.beta

    def current(self, h: FrozenHamiltonian) -> np.ndarray:
        """The current density, without its false part."""
        false = self._false(h.given.drive.vector_potential)[0] if self._false else 0
        return h.current() / self._volume - false

    def energy(self, state: State, h: FrozenHamiltonian) -> float:
        """With it, the energy changes by the applied field's work on `current`."""
        p, a = self.polarisation(state), h.given.drive.vector_potential
        false = false_energy(self._false, a) if self._false else 0
        return float(self._volume * (self.beta * p @ p / 2 - false))

    def write_force(self, state: State, h: FrozenHamiltonian, out: np.ndarray) -> None:
        """i times the derivative in time, as the orbitals have H Phi."""
        rates = np.append(self.motion(state)[1], self.beta * self.current(h))
        out[-self.size :] = 1j * self._scale * rates

    def precondition(self, residual: np.ndarray, z: complex) -> None:
        """In place, as if the electrons were free."""
        a, rate = residual[-self.size :].reshape(2, 3)
        a[:] = (a + z * rate) / (1 + z**2 * self._stiffness)
        rate -= z * self._stiffness * a
