import numpy as np
import pytest

from pwtd.linalg.lanczos import highest_eigenvalue
from pwtd.linalg.lobpcg import group_size, lobpcg
from pwtd.parallel.comm import Comm

RANDOM = np.random.default_rng(1)
NOISE = RANDOM.normal(size=(200, 400)).view(complex)
DIAGONAL = np.repeat(np.arange(100.0), 2)
MATRIX = np.diag(DIAGONAL) + 0.02 * (NOISE + NOISE.conj().T)


@pytest.mark.parametrize("rows, wanted", [(6, 6), (66, 62), (66, 10)])
@pytest.mark.parametrize("dtype, tolerance", [(np.complex64, 1e-3), (np.complex128, 1e-10)])
def test_lobpcg_finds_lapacks_lowest(dtype, tolerance, rows, wanted):
    x, matrix = NOISE[:rows].astype(dtype), MATRIX.T.astype(dtype)
    tolerances = np.where(np.arange(rows) < wanted, tolerance, np.inf)
    values, norms = lobpcg(
        lambda v: v @ matrix, lambda _: 1 / (DIAGONAL + 1), x, Comm(), tolerances, 99
    )
    assert (norms <= tolerances).all()
    assert values[:wanted] == pytest.approx(np.linalg.eigvalsh(MATRIX)[:wanted], abs=tolerance)
    assert abs(x @ matrix - values[:, None] * x)[:wanted].max() < tolerance
    assert abs(x.conj() @ x.T - np.eye(rows)).max() < 100 * np.finfo(dtype).eps


def test_no_matrix_is_larger_than_rows_by_rows():
    assert all(3 * group_size(rows) <= max(rows, 126) for rows in range(1, 5000))


def test_the_highest_eigenvalue_is_bounded_closely_from_above():
    exact = np.linalg.eigvalsh(MATRIX)[-1]
    assert exact <= highest_eigenvalue(lambda v: v @ MATRIX.T, NOISE[:1], Comm()) < 1.02 * exact
