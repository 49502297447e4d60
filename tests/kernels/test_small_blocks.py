"""The loops over many small blocks, against NumPy."""

import numpy as np
import pytest

from pwtd.hamiltonian.reduced.local_operator import MatrixSum
from pwtd.kernels import loops
from pwtd.linalg.batches import add_combinations, batch_products

pytestmark = [
    pytest.mark.usefixtures("each_build"),
    pytest.mark.parametrize("dtype", [np.complex64, np.complex128]),
    pytest.mark.parametrize("m, n", [(1, 1), (4, 3), (5, 6)]),
]


def noise(dtype, *shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).view(complex)[..., 0].astype(dtype)


def near(expected, dtype):
    return pytest.approx(expected, abs=1000 * float(np.finfo(dtype).eps))


def test_products_and_combinations(dtype, m, n):
    a, b, c = noise(dtype, 20, m, 24), 2j * noise(dtype, 20, n, 24), noise(dtype, 20, n, m)
    assert batch_products(a, b) == near(b @ a.conj().mT, dtype)
    expected = b + c @ a
    add_combinations(c, a, b)
    assert b == near(expected, dtype)


def test_blocks_may_differ_in_their_rows_and_have_any_width(dtype, m, n):
    shapes = [(m + k % 2, n + k % 3, width) for k, width in enumerate([0, 1, 3, 8, 13, 37])]
    a = [noise(dtype, rows, width) for rows, _, width in shapes]
    b = [2j * noise(dtype, rows, width) for _, rows, width in shapes]
    c = batch_products(a, b)
    for c_nm, a_mG, b_nG in zip(c, a, b, strict=True):
        assert c_nm == near(b_nG @ a_mG.conj().T, dtype)
    c = [c_nm / 30 for c_nm in c]
    expected = [b_nG + c_nm @ a_mG for c_nm, a_mG, b_nG in zip(c, a, b, strict=True)]
    add_combinations(c, a, b)
    for b_nG, right in zip(b, expected, strict=True):
        assert b_nG == near(right, dtype)


@pytest.mark.parametrize("reals", [1, 2])
def test_each_block_has_its_own_sum_of_matrices(dtype, m, n, reals):
    matrices, factors = noise(dtype, 4, 16, 16).real, noise(dtype, 5, m).real
    parts = list(zip(matrices, factors, strict=False))
    total = MatrixSum(parts[:reals], parts[reals:], factors[4])
    units = np.where(np.arange(4) < reals, 1, 1j)
    h = np.einsum("t,tk,tij->kij", units, factors[:4], matrices) + factors[
        4, :, None, None
    ] * np.eye(16)
    x = noise(dtype, m, n, 16)
    total.apply(x, out := np.empty_like(x))
    assert out == near(x @ h.mT, dtype)
    assert total.matrix(m - 1) == near(h[-1], dtype)


def test_dividing_by_modes_is_exact_on_them(dtype, m, n):
    u = np.ascontiguousarray(np.linalg.qr(noise(dtype, 3, 16, m))[0].mT)
    levels, diagonal = (np.ascontiguousarray(noise(dtype, 3, size).real) for size in (m, 16))
    shifts, x, z = np.linspace(0, 1, 3 * n).reshape(3, n), noise(dtype, 3, n, 16), 0.7 + 0.1j
    along = x @ u.conj().mT
    on_modes, on_rest = (1 + 1j * z * (e[:, None] - shifts[..., None]) for e in (levels, diagonal))
    expected = (along / on_modes) @ u + (x - along @ u) / on_rest
    loops.divide_by_modes(levels.dtype, 3, 16, m, u, levels, diagonal, n, shifts, z.real, z.imag, x)
    assert x == near(expected, dtype)
