"""Products of many small blocks of one shape, `a_kni`. The length of i is a multiple of 8."""

import numpy as np

from pwtd.kernels import loops

MULTIPLE = 8


def batch_products(a_kmi: np.ndarray, b_kni: np.ndarray) -> np.ndarray:
    """<a_m|b_n>, indexed [k, n, m]."""
    blocks, n, width = b_kni.shape
    assert a_kmi.dtype == b_kni.dtype and a_kmi.shape[::2] == (blocks, width)
    out = np.empty((blocks, n, a_kmi.shape[1]), b_kni.dtype)
    loops.block_products(out.real.dtype, blocks, width, a_kmi.shape[1], a_kmi, n, b_kni, out)
    return out


def add_combinations(c_knm: np.ndarray, a_kmi: np.ndarray, out_kni: np.ndarray) -> None:
    """out += c @ a."""
    blocks, m, width = a_kmi.shape
    n = out_kni.shape[1]
    assert a_kmi.dtype == out_kni.dtype and c_knm.shape == (blocks, n, m)
    c_knm = np.ascontiguousarray(c_knm, out_kni.dtype)
    loops.add_to_blocks(out_kni.real.dtype, blocks, width, m, a_kmi, n, c_knm, out_kni)
