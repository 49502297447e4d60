"""A crystal's polarisation P acting back on the vector potential: A gains a, with a'' = beta J.

beta is 4 pi for the induced field (Bertsch, Iwata, Rubio and Yabana, Phys. Rev. B 62, 7998, 2000),
and -alpha for the long-range kernel (Sun, Lee, Kononov, Schleife and Ullrich, Phys. Rev. Lett. 127,
077401, 2021).

a and a' = beta P follow the orbitals in the state's flat array, on every rank. So each scheme
steps them, and solves for them, together with the orbitals.
"""

from dataclasses import replace

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.kohn_sham.levels import GroundBands

_WEIGHT = 0.2  # of a, against the orbitals' norm
_NUDGE, _RESIDUAL = 3e-4, 1e-8  # of A, and of the bands there, for the spurious current


class Feedback:
    """`spurious` has the columns of C and then J0, for a finite k-grid's false current C A + J0."""

    size = 6

    def __init__(self, hamiltonian: Hamiltonian, beta: float, spurious: np.ndarray) -> None:
        setup = hamiltonian.setup
        self.beta, self._volume = beta, setup.grid.volume
        self._c, self._j0 = spurious[:, :3], spurious[:, 3]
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
        """The current density, without its spurious part."""
        return h.current() / self._volume - self._c @ h.given.drive.vector_potential - self._j0

    def energy(self, state: State, h: FrozenHamiltonian) -> float:
        """With it, the energy changes by the applied field's work on `current`."""
        p, a = self.polarisation(state), h.given.drive.vector_potential
        return float(self._volume * ((self.beta * p @ p + a @ self._c @ a) / 2 + a @ self._j0))

    def write_force(self, state: State, h: FrozenHamiltonian, out: np.ndarray) -> None:
        """i times the derivative in time, as the orbitals have H Phi."""
        rates = np.append(self.motion(state)[1], self.beta * self.current(h))
        out[-self.size :] = 1j * self._scale * rates

    def precondition(self, residual: np.ndarray, z: complex) -> None:
        """In place, as if the electrons were free."""
        a, rate = residual[-self.size :].reshape(2, 3)
        a[:] = (a + z * rate) / (1 + z**2 * self._stiffness)
        rate -= z * self._stiffness * a


def spurious_current(hamiltonian: Hamiltonian, ground: np.ndarray) -> np.ndarray:
    """C and J0, from the ground state's bands at a small A. It needs H in double precision.

    Only the directions that symmetry keeps are filled in, since A stays along those. J0 arises
    where the levels at k and -k differ, as in a magnet with spin-orbit coupling.
    """
    setup, space, bands = hamiltonian.setup, hamiltonian.space, GroundBands(hamiltonian, ground)
    shares, axes = np.linalg.eigh(space.symmetry.vector(np.eye(3)) if space.symmetry else np.eye(3))
    finer = [_RESIDUAL / np.sqrt(f) for f in bands.fillings]

    def current_at(a: np.ndarray) -> np.ndarray:
        found, drive = bands.levels(), Drive(vector_potential=a)
        # A meta-GGA feels that current's own flow.
        for _ in range(6 if setup.options.is_meta and setup.options.has_energy else 1):
            found.solve(drive, finer)
            state = State(np.concatenate([part.ravel() for part in bands.filled(found.basis())]))
            h = hamiltonian.build(state, setup.first_positions, drive)
            found.density = replace(bands.density, j_r=h.given.density.j_r)
        return h.current() / setup.grid.volume

    c, j0 = np.zeros((3, 3)), current_at(np.zeros(3))
    for axis in axes.T[shares > 0.5]:
        c += np.outer(current_at(_NUDGE * axis) - j0, axis) / _NUDGE
    return np.column_stack([(c + c.T) / 2, j0])
