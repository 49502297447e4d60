"""The lowest eigenpairs by LOBPCG: Knyazev, SIAM J. Sci. Comput. 23, 517 (2001)."""

from collections.abc import Callable
from math import ceil

import numpy as np
from scipy.linalg import eigh

from pwtd.errors import ConvergenceError
from pwtd.linalg.blocks import combine, products
from pwtd.parallel.comm import Comm
from pwtd.timing import timed

Operator = Callable[[np.ndarray], np.ndarray]

_SMALL_GROUP = 42  # rows, whose matrices of three times that size cost next to nothing
_MOST_GROUPS = 8  # more would save little, and give many ranks too few rows to share
_TURN = 6  # steps; a group can get only so far until the rest have moved too


def group_size(rows: int) -> int:
    """The most rows that `lobpcg` improves at once."""
    return ceil(rows / min(ceil(rows / _SMALL_GROUP), _MOST_GROUPS))


@timed("eigensolver")
def lobpcg(
    apply: Operator,
    preconditioner: Operator,
    x_nG: np.ndarray,
    comm: Comm,
    tolerances: np.ndarray,
    max_iterations: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the rows of x in place, until each residual's norm is within its tolerance.

    Groups of rows take turns, each staying orthogonal to the rest, and then all are rotated
    together. So no matrix is larger than rows by rows, or than a small group's. For some rows of
    x, `preconditioner` gives the factors of their residuals. Returns eigenvalues and those norms.
    """
    h_x_nG = apply(x_nG)
    size = group_size(len(x_nG))
    groups = [slice(first, first + size) for first in range(0, len(x_nG), size)]
    while True:
        values = _diagonalise(x_nG, h_x_nG, comm)
        norms = _norms(_residuals(x_nG, h_x_nG, values), comm)
        if (norms <= tolerances).all() or not max_iterations:
            return values, norms
        steps = 0
        most = min(max_iterations, _TURN) if len(groups) > 1 else max_iterations
        for group in groups:
            others = [rows for rows in (x_nG[: group.start], x_nG[group.stop :]) if len(rows)]
            own = x_nG[group], h_x_nG[group], values[group], tolerances[group]
            steps = max(steps, _improve(apply, preconditioner, comm, *own, others, most))
        max_iterations -= max(steps, 1)


def _diagonalise(x_nG: np.ndarray, h_x_nG: np.ndarray, comm: Comm) -> np.ndarray:
    """Rayleigh-Ritz on x, in place. Returns the eigenvalues."""
    gram, h_matrix = _matrices(x_nG, x_nG, h_x_nG, comm)
    values, vectors = eigh(h_matrix, gram, check_finite=False)
    for rows in (x_nG, h_x_nG):
        combine(rows.copy(), vectors, rows)
    return values


def _improve(
    apply: Operator,
    preconditioner: Operator,
    comm: Comm,
    x_nG: np.ndarray,
    h_x_nG: np.ndarray,
    values: np.ndarray,
    tolerances: np.ndarray,
    others: list[np.ndarray],
    most_steps: int,
) -> int:
    """Improve Ritz vectors x and H x in place, orthogonally to `others`. Returns the steps taken.

    Knyazev's locally optimal block method: Rayleigh-Ritz on x, the last changes p and the
    preconditioned residuals w. A row that has converged gets no w; one with an infinite tolerance
    always does.
    """
    n = start = len(x_nG)
    basis, h_basis = np.empty((2, 3 * n, x_nG.shape[1]), x_nG.dtype)  # rows: x, p, w
    x = basis[:n]
    h_x = h_basis[:n]
    x[:] = x_nG
    h_x[:] = h_x_nG
    scratch = x_nG
    steps = 0
    while steps < most_steps:
        residuals = _residuals(x, h_x, values, out=scratch)
        # The part along the others is left for the next rotation. It matters only late in a turn.
        if steps > _TURN // 2:
            _project_out(others, residuals, comm)
        unconverged = _norms(residuals, comm) > tolerances
        active = np.flatnonzero(unconverged | np.isinf(tolerances))
        # Rows without a tolerance take at least one step, for a group may have no other kind.
        if not (unconverged.any() if steps else len(active)):
            break
        end = start + len(active)
        w = np.take(residuals, active, axis=0, out=basis[start:end], mode="clip")
        w *= preconditioner(x[active])
        _project_out(others, w, comm)
        h_basis[start:end] = apply(w)
        gram, h_columns = _matrices(basis[:end], basis[n:end], h_basis[n:end], comm)
        values, vectors = _ritz(values, gram, h_columns, x.dtype)
        start = n + len(active)
        steps = steps + 1
        for rows in (basis, h_basis):
            combine(rows[n:end], vectors[n:], scratch)
            np.take(scratch, active, axis=0, out=rows[n:start], mode="clip")
            combine(rows[:n], vectors[:n], scratch, add=True)
            rows[:n] = scratch
    x_nG[:] = x
    h_x_nG[:] = h_x
    return steps


def _residuals(
    x_nG: np.ndarray, h_x_nG: np.ndarray, values: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    out = np.multiply(x_nG, -values[:, None].astype(x_nG.real.dtype), out=out)
    out += h_x_nG
    return out


def _norms(r_nG: np.ndarray, comm: Comm) -> np.ndarray:
    return np.sqrt(comm.sum(np.vecdot(r_nG, r_nG).real.astype(float)))


def _project_out(others: list[np.ndarray], w_nG: np.ndarray, comm: Comm) -> None:
    for rows in others:
        combine(rows, -comm.sum(products(rows, w_nG)), w_nG, add=True)


def _ritz(
    values: np.ndarray, gram: np.ndarray, h_columns: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenpairs among Ritz vectors x and further rows, given those rows' columns.

    Directions that are lost in rounding are left out. That must not touch x, so the further rows
    are first made orthogonal to it.
    """
    n = len(values)
    along_x = gram[:n]
    scale = 1 / np.sqrt(gram[n:].diagonal().real + 1e-300)
    s, u = np.linalg.eigh(scale[:, None] * (gram[n:] - along_x.conj().T @ along_x) * scale)
    kept = s > np.sqrt(np.finfo(dtype).eps)
    new = scale[:, None] * u[:, kept] / np.sqrt(s[kept])
    orthonormal = np.hstack([np.eye(len(gram), n), np.vstack([-along_x @ new, new])])
    h_matrix = np.hstack([np.vstack([np.diag(values), h_columns[:n].conj().T]), h_columns])
    values, vectors = np.linalg.eigh(orthonormal.conj().T @ h_matrix @ orthonormal)
    return values[:n], orthonormal @ vectors[:, :n]


def _matrices(a_mG: np.ndarray, b_nG: np.ndarray, h_b_nG: np.ndarray, comm: Comm) -> np.ndarray:
    """<a|b> and <a|H|b>, in one message."""
    both = comm.sum(np.stack([products(a_mG, b_nG), products(a_mG, h_b_nG)]))
    if not np.isfinite(both).all():
        raise ConvergenceError("the eigensolver's vectors are not finite")
    return both
