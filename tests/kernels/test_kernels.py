"""The compiled sums, against NumPy in double precision."""

import numpy as np
import pytest

from pwtd.kernels import combination, row_products
from tests.systems import from_reference, reference

pytestmark = pytest.mark.usefixtures("each_build")
TYPES = [np.float32, np.float64, np.complex64, np.complex128]


def rows(dtype, count, length):
    parts = np.random.default_rng([count, length]).normal(size=(count, 2 * length))
    is_complex = np.issubdtype(dtype, np.complexfloating)
    return (parts.view(complex) if is_complex else parts[:, :length]).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("length", [0, 5, 128, 5051])
@pytest.mark.parametrize("count, vectors", [(0, 1), (4, 1), (5, 2), (6, 3)])
def test_products_are_summed_in_double_precision(dtype, length, count, vectors):
    a, b = rows(dtype, count, length), rows(dtype, vectors, length)
    expected = a.astype(complex).conj() @ b.astype(complex).T
    assert row_products(a, b) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("length", [0, 5, 128, 5051])
def test_a_combination_may_replace_one_of_its_blocks(dtype, length):
    blocks, matrix = [rows(dtype, count, length) for count in (2, 0, 3)], rows(dtype, 2, 5)
    matrix[0, :2] = 0, 3
    expected = pytest.approx(matrix @ np.vstack(blocks), abs=100 * float(np.finfo(dtype).eps))
    assert combination(matrix, *blocks) == expected
    combination(matrix, *blocks, out=blocks[0])
    assert blocks[0] == expected


def test_a_row_with_no_factor_is_not_read():
    block = rows(np.complex64, 2, 20_000)
    block[1] = np.nan
    assert combination(np.array([[2j, 0]]), block)[0] == pytest.approx(2j * block[0])


def test_every_build_gives_the_energy_of_pw_x():
    energy = from_reference("silicon").ground_state().summary["total_energy_ha"]
    theirs = reference("silicon")["quantum_espresso"]["total_energy"]
    assert energy == pytest.approx(theirs, abs=1e-5)
