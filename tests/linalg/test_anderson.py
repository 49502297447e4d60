import numpy as np
import pytest
from scipy.sparse.linalg import gmres

from pwtd.linalg.anderson import Anderson, least_squares

RANDOM = np.random.default_rng(3)
MATRIX = np.eye(8) + 0.3 * RANDOM.normal(size=(8, 8))
B = RANDOM.normal(size=8)


def solve(anderson, residual, x, tolerance=1e-9):
    for count in range(200):
        r = residual(x)
        if np.linalg.norm(r) < tolerance:
            return x, count
        x = x + anderson.correction(r)
    pytest.fail("no convergence")


@pytest.mark.parametrize("step", [1.0, 0.3])
def test_linear_iterates_are_one_plain_step_from_those_of_gmres(step):
    anderson, x = Anderson(10, step), np.zeros(8)
    for _ in range(5):
        x = x + anderson.correction(B - MATRIX @ x)
    best, _ = gmres(MATRIX, B, rtol=0, restart=4, maxiter=1)
    assert x == pytest.approx(best + step * (B - MATRIX @ best), abs=1e-8)


def test_full_history_drops_its_oldest_pair():
    anderson, xs, rs = Anderson(3), [np.zeros(8)], []
    for _ in range(9):
        rs.append(B - MATRIX @ xs[-1])
        xs.append(xs[-1] + anderson.correction(rs[-1]))
    dx, dr = np.diff(xs[-5:-1], axis=0), np.diff(rs[-4:], axis=0)
    weights = np.linalg.lstsq(dr.T, rs[-1])[0]
    assert xs[-1] == pytest.approx(xs[-2] + rs[-1] - weights @ (dx + dr), abs=1e-8)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-9), (np.complex64, 1e-5)])
def test_residual_may_depend_on_the_conjugate(dtype, tolerance):
    root = np.array([[1 + 2j, -1j], [0.5, 2 - 1j]], dtype)
    x, count = solve(
        Anderson(10), lambda x: root - x + 2j * (root - x).conj(), np.zeros_like(root), tolerance
    )
    assert x.dtype == dtype
    assert x == pytest.approx(root, abs=10 * tolerance)
    assert count <= 5


def test_kept_pairs_shorten_the_next_solve_and_forgotten_ones_do_not():
    anderson = Anderson(20)
    _, first = solve(anderson, lambda x: B - MATRIX @ x, np.zeros(8))
    anderson.next_equation()
    x, kept = solve(anderson, lambda x: B[::-1] - MATRIX @ x, np.zeros(8))
    assert x == pytest.approx(np.linalg.solve(MATRIX, B[::-1]), abs=1e-7)
    assert kept <= 3 < first
    anderson.forget()
    assert solve(anderson, lambda x: B - MATRIX @ x, np.zeros(8))[1] == first


def test_a_commuting_matrix_halves_the_iterations():
    stages, b = np.array([[1, -0.2], [2, 1]]), np.array([B, B[::-1]])

    def residual(x):
        return b - x - 0.5 * stages @ x @ MATRIX.T

    exact = np.linalg.solve(np.eye(16) + 0.5 * np.kron(stages, MATRIX), b.ravel())
    x, count = solve(Anderson(20, commuting=stages - np.eye(2)), residual, 0 * b, 1e-11)
    assert x.ravel() == pytest.approx(exact, abs=1e-9)
    assert count <= 10 < 16 <= solve(Anderson(20), residual, 0 * b, 1e-11)[1]


def test_dependent_pairs_still_give_the_best_fit():
    pairs = np.array([B, B, 0 * B])
    weights = least_squares(pairs @ pairs.T, pairs @ B, 1e-13)
    assert weights @ pairs == pytest.approx(B)
