"""The last digits of a ground state, by moving the orbitals themselves."""

from collections.abc import Iterator

import numpy as np

from pwtd.dynamics import State
from pwtd.dynamics.gauges import restored
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kernels import real_dot
from pwtd.scf.eigenstates import inverse_kinetic
from pwtd.timing import timed


class ConjugateResidual:
    """Drives H[Phi] Phi - Phi (Phi* H Phi) to zero, at one application an iteration.

    That is the speed of the orbitals in the parallel transport gauge: what is left of it is all
    that moves when there is no field. It finds the nearest stationary state, so it starts close.
    """

    def __init__(self, hamiltonian: Hamiltonian, psi: np.ndarray, drive: Drive = NO_DRIVE) -> None:
        self.hamiltonian = hamiltonian
        self._space = hamiltonian.space
        self._drive = drive
        self.psi = psi.astype(hamiltonian.grid.complex)

    def errors(self) -> Iterator[float]:
        """Iterate, yielding the root mean square over bands of the residual of `psi`.

        This is the method of conjugate residuals, with differences for the Hessian's products.
        The residual is the energy's gradient, so its Jacobian is symmetric, and stays so with the
        preconditioner's root on each side. Then one old direction does the work of all.
        """
        least, error = self._visit()  # the scaled residual that is predicted at the best point
        yield error
        root = np.sqrt(self._preconditioner())
        least *= root
        direction = np.zeros_like(least)
        response = np.zeros_like(least)
        squared = np.inf
        while True:
            with timed("eigensolver"):
                trial = self._tangent(-root * least)
                self.psi += trial
            change, error = self._visit()
            yield error
            with timed("eigensolver"):
                change *= root
                change -= least
                beta = -self._weighted_dot(change, response) / squared
                direction = trial + beta * direction
                response = change + beta * response
                del change
                squared = self._weighted_dot(response, response) or np.inf
                alpha = -self._weighted_dot(least, response) / squared
                least += alpha * response
                self.psi += alpha * direction - trial

    def filled(self) -> np.ndarray:
        return self.psi

    def held_bands(self) -> None:
        """As an `Scf` with fixed occupations, it has the system's own."""

    def eigenstates(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """`psi` turned so that H is diagonal, and each channel's eigenvalues."""
        values, vectors = zip(*map(np.linalg.eigh, self._energies), strict=True)
        return self._space.rotate(self.psi, vectors), self._space.by_channel(values)

    def _visit(self) -> tuple[np.ndarray, float]:
        """Make `psi` orthonormal. Gives its residual, in single precision, and its error."""
        space = self._space
        vars(self).pop("h", None)  # its arrays are freed before the next are made
        self.psi = psi = restored(space, State(self.psi)).orbitals
        residual, self.h = self.hamiltonian.act(
            State(psi), self.hamiltonian.setup.first_positions, self._drive
        )
        self._energies = self._project_out(psi, residual)
        squared = space.layout.world.sum(real_dot(residual, residual))
        return residual.astype(np.complex64, copy=False), float(np.sqrt(squared / sum(space.bands)))

    def _preconditioner(self) -> np.ndarray:
        """A factor for each coefficient."""
        pairs = zip(self.h.diagonal_G, self._space.split(self.psi), strict=True)
        pool = self._space.layout.pool
        return np.concatenate([inverse_kinetic(pool, *pair).ravel() for pair in pairs])

    def _tangent(self, change: np.ndarray) -> np.ndarray:
        """Take out, in place, what only turns the orbitals among themselves."""
        self._project_out(self.psi.astype(change.dtype, copy=False), change)
        return change

    def _project_out(self, psi: np.ndarray, a: np.ndarray) -> list[np.ndarray]:
        """a -= psi <psi|a>. Returns those overlaps."""
        overlaps = self._space.overlap(psi, a)
        self._space.subtract_rotated(a, psi, overlaps)
        return overlaps

    def _weighted_dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self._space.layout.world.sum(self._space.weighted_dot(a, b)))
