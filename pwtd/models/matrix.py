"""A `Problem` made of a function that returns H as a matrix."""

from collections.abc import Callable

import numpy as np

from pwtd.dynamics import Matrices, Precondition, Problem, State
from pwtd.errors import InputError
from pwtd.models.signature import Function, Matrix, as_matrix, with_density_matrix

Solve = Callable[[np.ndarray], np.ndarray]


class MatrixProblem(Problem):
    """Orbitals are the columns of an array of this `shape`, flattened."""

    dtype: type = np.complex128

    def __init__(
        self, hamiltonian: Function, shape: tuple[int, ...], epsilon: float, unitary: bool
    ) -> None:
        self.hamiltonian = hamiltonian
        self.shape = shape
        self.epsilon = epsilon
        self.unitary = unitary
        self._nonlinear = with_density_matrix(hamiltonian, shape[0])
        self._shifted: Matrix | None = None
        self._resolvents: dict[complex, Solve] = {}

    def matrix(self, t: float, psi: np.ndarray) -> Matrix:
        orbitals = psi.reshape(self.shape)
        if self._nonlinear:
            h = as_matrix(self._nonlinear(t, orbitals @ orbitals.conj().T))
        else:
            h = as_matrix(self.hamiltonian(t))
        size = self.shape[0]
        if h.shape != (size, size) or h.dtype.kind not in "iufc":
            raise InputError(
                f"hamiltonian must return a dense or sparse {size} x {size} matrix of numbers, "
                f"to match psi0, not {h.dtype} of shape {h.shape}"
            )
        return h

    def act(self, state: State) -> tuple[np.ndarray, Matrix]:
        h = self.matrix(state.time, state.orbitals)
        return (h @ state.orbitals.reshape(self.shape)).ravel(), h

    def interaction(self, t: float, psi: np.ndarray) -> np.ndarray:
        return (self.matrix(t, psi) - self.matrix(t, np.zeros_like(psi))) @ psi

    def overlap(self, a: np.ndarray, b: np.ndarray) -> Matrices:
        return [a.reshape(self.shape).conj().T @ b.reshape(self.shape)]

    def rotate(self, a: np.ndarray, matrices: Matrices) -> np.ndarray:
        return (a.reshape(self.shape) @ matrices[0]).ravel()

    def arrive(self, state: State, h: Matrix) -> State:
        scale = abs(h).max()
        t = state.time
        if not np.isfinite(scale):
            raise InputError(f"hamiltonian is not finite at t = {t:g}")
        if self.unitary and abs(h - h.conj().T).max() > 1e-10 * scale:
            raise InputError(
                f"hamiltonian is not Hermitian at t = {t:g}: pass absorbing=True if that is meant"
            )
        return state

    def preconditioner(
        self, state: State, h: Matrix, levels: Matrices, step: float
    ) -> Precondition:
        """The exact inverse, which is renewed only once H has moved away from it."""
        psi = state.orbitals.reshape(self.shape)
        energy = np.vdot(psi, h @ psi).real / max(np.vdot(psi, psi).real, 1e-300)
        shifted = h - energy * _identity(h)
        if self._shifted is None or abs(shifted - self._shifted).max() * step > self.epsilon:
            self._shifted = shifted
            self._resolvents.clear()
        return self._solve

    def _solve(self, residual: np.ndarray, z: complex) -> np.ndarray:
        assert self._shifted is not None
        if z not in self._resolvents:
            if len(self._resolvents) > 6:  # those of earlier step lengths
                self._resolvents.clear()
            self._resolvents[z] = _factorise(_identity(self._shifted) + 1j * z * self._shifted)
        return self._resolvents[z](residual.reshape(self.shape)).ravel()


def _identity(like: Matrix) -> Matrix:
    if isinstance(like, np.ndarray):
        return np.eye(len(like))
    from scipy.sparse import eye_array

    return eye_array(like.shape[0], format="csr")


def _factorise(matrix: Matrix) -> Solve:
    if isinstance(matrix, np.ndarray):
        return np.linalg.inv(matrix).__matmul__
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc()).solve
