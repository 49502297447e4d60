"""Products of blocks of vectors. Each rank holds some columns of every row: `a_nG`."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from pwtd.linalg.batches import add_combinations, are_small, batch_products
from pwtd.parallel.comm import Comm


def products(a_mG: np.ndarray, b_nG: np.ndarray) -> np.ndarray:
    """This rank's share of <a_m|b_n>."""
    if not (a_mG.size and b_nG.size):
        return np.zeros((len(a_mG), len(b_nG)), complex)
    if a_mG is b_nG and np.iscomplexobj(a_mG):  # half of it mirrors the other half
        upper = get_blas_funcs("herk", (a_mG,))(1, a_mG.T, trans=2).astype(complex)
        return upper + np.triu(upper, 1).conj().T
    return get_blas_funcs("gemm", (b_nG,))(1, a_mG.T, b_nG.T, trans_a=2).astype(complex)


def overlaps(comm: Comm, a: Sequence[np.ndarray], b: Sequence[np.ndarray]) -> list[np.ndarray]:
    """<a_m|b_n> for each pair of blocks, summed over ranks in one message.

    Many small matrices of one shape come as one array.
    """
    if not are_small(a, b):
        shares = list(map(products, a, b))
    elif isinstance(found := batch_products(a, b), list):
        shares = [share.T.astype(complex) for share in found]
    else:
        return cast(list, comm.sum(found.mT.astype(complex, order="C")))
    if comm.size == 1:
        return shares
    flat = comm.sum(np.concatenate([share.ravel() for share in shares]))
    parts = np.split(flat, np.cumsum([share.size for share in shares]))
    return [part.reshape(share.shape) for part, share in zip(parts, shares, strict=False)]


def combine(a_mG: np.ndarray, matrix: np.ndarray, out_nG: np.ndarray, add: bool = False) -> None:
    """out_n = (or +=) sum_m a_m matrix[m, n]. `out_nG` is contiguous, and of a's type."""
    if a_mG.size and out_nG.size:
        gemm = get_blas_funcs("gemm", (out_nG,))
        gemm(1, a_mG.T, matrix, beta=int(add), c=out_nG.T, overwrite_c=True)
    elif not add:
        out_nG[:] = 0


def add_to_each(
    a: Sequence[np.ndarray], matrices: Sequence[np.ndarray], out: Sequence[np.ndarray]
) -> None:
    """As `combine` adds, for each block."""
    if are_small(a, out):
        is_whole = isinstance(matrices, np.ndarray)
        add_combinations(
            cast(np.ndarray, matrices).mT if is_whole else [m.T for m in matrices], a, out
        )
        return
    for a_mG, matrix, out_nG in zip(a, matrices, out, strict=True):
        combine(a_mG, matrix, out_nG, add=True)


def rotated(a_mG: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The same as a new array."""
    out_nG = np.empty((matrix.shape[1], a_mG.shape[1]), a_mG.dtype)
    combine(a_mG, matrix, out_nG)
    return out_nG
