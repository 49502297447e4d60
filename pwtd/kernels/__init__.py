"""The compiled loops of kernels.c, in the build that suits this processor."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import Any, cast

import numpy as np

from pwtd.errors import PwtdError

VECTOR_BYTES = 32
_BUILDS = {  # and the instructions that each needs
    "avx512": ("AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW"),
    "avx2": ("AVX2", "FMA3"),
    "generic": (),
}
_FEW = 20_000  # numbers, for which a call into C costs more than it saves
_Address = ctypes.c_char * 0  # several times quicker to make than an array's own `ctypes.data`


def usable_builds() -> list[Path]:
    """Those that were made and that this processor can run, the fastest first."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    usable = (name for name, needs in _BUILDS.items() if all(map(features.get, needs)))
    return [path for name in usable for path in Path(__file__).parent.glob(f"_{name}.*so")]


@cache
def library() -> ctypes.CDLL:
    if not (builds := usable_builds()):
        raise PwtdError("pwtd's compiled loops are not built: run `make` or `pip install .`")
    return ctypes.CDLL(str(builds[0]))


@cache
def _function(name: str, real_bytes: int) -> Callable[..., float]:
    function = getattr(library(), f"{name}_f{8 * real_bytes}")
    function.restype = ctypes.c_double
    return function


def call(name: str, real: np.dtype, *arguments: Any) -> float:
    """Run a kernel in the precision of `real`. Arrays and structures go by address."""
    return _function(name, real.itemsize)(*map(_to_c, arguments))


def bound(name: str, real: np.dtype, *arguments: Any) -> Callable[..., float]:
    """A kernel with its first arguments converted once. The rest must be C's, or small integers."""
    return partial(_function(name, real.itemsize), *map(_to_c, arguments))


def _to_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        array: Any = argument  # NumPy's types call it a buffer only from Python 3.12
        return _Address.from_buffer(array)  # which refuses one that is not contiguous
    if isinstance(argument, ctypes.Structure):
        return ctypes.byref(argument)
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    return None if argument is None else ctypes.c_int64(argument)


def addresses(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Of arrays that must be contiguous."""
    return np.array([ctypes.addressof(_Address.from_buffer(cast(Any, x))) for x in arrays], np.intp)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    return aligned_empty(shape, dtype, np.zeros)


def aligned_empty(shape: tuple[int, ...], dtype: Any, allocate: Any = np.empty) -> np.ndarray:
    """An array that starts on a cache line."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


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
    arguments = parts, parts * rows.shape[1], len(rows), rows, len(vectors), vectors, dots
    call("row_products", real, *arguments)
    return dots


def row_dots(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The same with one vector."""
    return row_products(rows, vector[None])[:, 0]


def combination(matrix: np.ndarray, *blocks: np.ndarray, out: Any = None) -> np.ndarray:
    """matrix @ the rows of all `blocks`, in their type and in one pass. `out` may be a block."""
    dtype, length = blocks[0].dtype, blocks[0].shape[1]
    if matrix.shape[1] * length < _FEW:
        rows = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        return np.matmul(matrix.astype(dtype, copy=False), rows, out=out)
    out = np.empty((len(matrix), length), dtype) if out is None else out
    assert all(block.dtype == dtype and block.shape[1] == length for block in (*blocks, out))
    arrays = np.array([(ctypes.addressof(_to_c(block)), len(block)) for block in blocks])
    factors, reals = np.array(matrix, np.result_type(dtype, 1j), order="C"), as_real(out[0])
    call("combination", reals.dtype, reals.size, len(blocks), arrays, *factors.shape, factors, out)
    return out


def as_real(array: np.ndarray) -> np.ndarray:
    """A flat real view, whose dot product is the real part of the complex one."""
    return array.reshape(-1).view(array.real.dtype)


def real_dot(a: np.ndarray, b: np.ndarray) -> float:
    """Re sum(conj(a) b) for arrays of one type, summed in double precision."""
    return float(row_dots(as_real(a)[None], as_real(b))[0])
