"""Sums and combinations of long rows, which NumPy would take slowly or with too few digits."""

import numpy as np

from pwtd.kernels import loops
from pwtd.kernels.binding import addresses

_FEW = 20_000  # numbers, for which a call into C costs more than it saves


def row_products(rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """conj(rows) @ vectors.T for arrays of one type, summed in double precision."""
    real = rows.real.dtype
    if not rows.size or (real == np.float64 and (len(vectors) == 1 or rows.size < _FEW)):
        return (rows @ vectors.conj().T).conj()
    if len(vectors) > 2:  # the loop takes two at a time
        return np.hstack([row_products(rows, vectors[:2]), row_products(rows, vectors[2:])])
    assert vectors.dtype == rows.dtype and len(vectors) in (1, 2)
    parts = rows.itemsize // real.itemsize
    dots = np.zeros((len(rows), len(vectors)), np.result_type(rows, float))
    loops.row_products(
        real, parts, parts * rows.shape[1], len(rows), rows, len(vectors), vectors, dots
    )
    return dots


def combination(
    matrix: np.ndarray, *blocks: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """matrix @ the rows of all `blocks`, in their type and in one pass. `out` may be a block."""
    dtype = blocks[0].dtype
    length = blocks[0].shape[1]
    if matrix.shape[1] * length < _FEW:
        rows = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        return np.matmul(matrix.astype(dtype, copy=False), rows, out=out)
    out = np.empty((len(matrix), length), dtype) if out is None else out
    assert all(block.dtype == dtype and block.shape[1] == length for block in (*blocks, out))
    arrays = np.array([*zip(addresses(blocks), map(len, blocks), strict=True)])
    factors = np.array(matrix, np.result_type(dtype, 1j), order="C")
    reals = as_real(out[0])
    m, n = factors.shape
    loops.combination(reals.dtype, reals.size, len(blocks), arrays, m, n, factors, out)
    return out


def as_real(array: np.ndarray) -> np.ndarray:
    """A flat real view, whose dot product is the real part of the complex one."""
    return array.reshape(-1).view(array.real.dtype)


def real_dot(a: np.ndarray, b: np.ndarray) -> float:
    """Re sum(conj(a) b) for arrays of one type, summed in double precision."""
    return float(row_products(as_real(a)[None], as_real(b)[None])[0, 0])
