"""A crystal's polarisation P acting back on the vector potential: A gains a, with a'' = beta J.

beta is 4 pi for the induced field (Bertsch, Iwata, Rubio and Yabana, Phys. Rev. B 62, 7998, 2000),
and -alpha for the long-range corrected (LRC) kernel (Sun, Lee, Kononov, Schleife and Ullrich, Phys.
Rev. Lett. 127, 077401, 2021). The state's `induced` has a and a' = beta P, on every rank.
"""

from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from pwtd.dynamics import Induced, State
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.linalg.interpolation import Interpolant
from pwtd.tddft.false_current import false_energy

_WEIGHT = 0.2  # of a, against the orbitals' norm


class InducedField:
    """The first row of `false` is the k-grid's false current, which must not drive a."""

    def __init__(self, setup: Setup, beta: float, false: Interpolant | None) -> None:
        self.beta = beta
        self._volume = setup.grid.volume
        self._false = false
        self._weight = _WEIGHT * sqrt(sum(setup.space.bands) / setup.space.layout.world.size)
        self._stiffness = max(beta, 0) * setup.electrons / self._volume

    def part(self, values: ArrayLike | None = None) -> Induced:
        """Of a state, with this a and a', which are 0 by default."""
        return Induced(np.zeros((2, 3)) if values is None else np.array(values), self._weight)

    def polarisation(self, state: State) -> np.ndarray:
        assert state.induced
        return state.induced.values[1] / self.beta

    def current(self, h: FrozenHamiltonian) -> np.ndarray:
        """The current density, without its false part."""
        false = self._false(h.given.drive.vector_potential)[0] if self._false else 0
        return h.current() / self._volume - false

    def energy(self, state: State, h: FrozenHamiltonian) -> float:
        """With it, the energy changes by the applied field's work on `current`."""
        p = self.polarisation(state)
        false = false_energy(self._false, h.given.drive.vector_potential) if self._false else 0
        return float(self._volume * (self.beta * p @ p / 2 - false))

    def force(self, state: State, h: FrozenHamiltonian) -> np.ndarray:
        """i times its derivative in time, in the state's `vector`, as the orbitals have H Phi."""
        return 1j * self._weight * self.beta * np.append(self.polarisation(state), self.current(h))

    def precondition(self, residual: np.ndarray, z: complex) -> None:
        """The end of a `vector` in place, as if the electrons were free."""
        a, rate = residual[-6:].reshape(2, 3)
        a[:] = (a + z * rate) / (1 + z**2 * self._stiffness)
        rate -= z * self._stiffness * a
