"""Products of many small blocks at once, which BLAS would take slowly and one at a time.

The blocks are a list of contiguous arrays, or else one array `a_kni` if they have one shape.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from pwtd.kernels import addresses, loops

Blocks = Sequence[np.ndarray] | np.ndarray
_MANY = 4
_MOST_ROWS = 16
_MOST_WIDTH = 2**13
_CACHED = 2**17  # numbers in a block


def are_small(a: Blocks, b: Blocks) -> bool:
    """Whether these functions are quicker than BLAS, as the first blocks tell."""
    if isinstance(b, np.ndarray):
        return a[0].dtype == b.dtype
    if len(b) < _MANY or len(b[0]) > _MOST_ROWS or b[0].shape[1] > _MOST_WIDTH:
        return False
    return a[0].size <= _CACHED and a[0].dtype == b[0].dtype and b[0].dtype.kind == "c"


def batch_products(a_kmi: Blocks, b_kni: Blocks) -> np.ndarray:
    """<a_m|b_n>, indexed [k, n, m]. Where their shapes differ, it is a list of matrices."""
    table, size = _pairs(a_kmi, b_kni)
    out = np.empty(size, b_kni[0].dtype)
    loops.block_products(out.real.dtype, len(table), table, out)
    shapes = table[:, 2:0:-1]
    if (shapes == shapes[0]).all():
        return out.reshape(len(table), *shapes[0])
    return cast(np.ndarray, list(map(np.reshape, np.split(out, table[1:, 3]), shapes.tolist())))


def add_combinations(c_knm: Blocks, a_kmi: Blocks, out_kni: Blocks) -> None:
    """out += c @ a."""
    table, size = _pairs(a_kmi, out_kni)
    dtype = out_kni[0].dtype
    is_whole = isinstance(c_knm, np.ndarray)
    c = np.ascontiguousarray(c_knm if is_whole else np.concatenate(c_knm, axis=None), dtype)
    assert c.size == size
    loops.add_to_blocks(c.real.dtype, len(table), table, c)


def _pairs(a: Blocks, b: Blocks) -> tuple[np.ndarray, int]:
    """The table that the loops take, and the size of all matrices."""
    m, width, at_a = _described(a)
    n, same, at_b = _described(b)
    assert a[0].dtype == b[0].dtype and np.array_equal(width, same)
    ends = np.cumsum(m * n)
    return np.column_stack([width, m, n, ends - m * n, at_a, at_b]), int(ends[-1])


def _described(blocks: Blocks) -> np.ndarray:
    """Each one's rows, their width, and its address."""
    described = np.empty((3, len(blocks)), np.int64)
    if isinstance(blocks, np.ndarray):
        described[:2].T[:] = blocks.shape[1:]
        described[2] = addresses([blocks]) + blocks[0].nbytes * np.arange(len(blocks))
    else:
        described[0] = list(map(len, blocks))
        described[1] = [x.shape[1] for x in blocks]
        described[2] = addresses(blocks)
    return described
