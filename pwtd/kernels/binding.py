"""Calling kernels.c, in the build that suits this processor."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache, partial
from inspect import signature
from math import prod
from pathlib import Path
from typing import Any, Generic, ParamSpec, cast

import numpy as np
from numpy.typing import DTypeLike

from pwtd.errors import PwtdError

P = ParamSpec("P")
Array = np.ndarray
Table = ctypes.Structure
VECTOR_BYTES = 32
_BUILDS = {  # and the instructions that each needs
    "avx512": ("AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW"),
    "avx2": ("AVX2", "FMA3"),
    "generic": (),
}
_NUMBERS: dict[type, Callable] = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}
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


class Kernel(Generic[P]):
    """Makes a declaration callable. The first argument is the real type of the loop to run."""

    def __init__(self, declaration: Callable[P, None]) -> None:
        self.name = declaration.__name__
        kinds = (each.annotation for each in signature(declaration).parameters.values())
        self.converters = [_NUMBERS.get(kind, _pointer) for kind in kinds]

    def __call__(self, real: np.dtype, /, *arguments: P.args, **_: P.kwargs) -> float:
        return _function(self.name, real.itemsize)(*self._converted(arguments))

    def bound(self, real: np.dtype, *first: object) -> Callable[..., float]:
        """With its first arguments converted once. The rest must be C's, or small integers."""
        return partial(_function(self.name, real.itemsize), *self._converted(first))

    def _converted(self, arguments: tuple[object, ...]) -> list[object]:
        return [to_c(x) for to_c, x in zip(self.converters, arguments, strict=False)]


def _pointer(x: Any) -> object:
    if isinstance(x, np.ndarray):
        return _Address.from_buffer(cast(Any, x))  # which refuses one that is not contiguous
    return None if x is None else ctypes.byref(x)


def addresses(arrays: Sequence[Array]) -> Array:
    """Of arrays that must be contiguous."""
    return np.array([ctypes.addressof(_Address.from_buffer(cast(Any, x))) for x in arrays], np.intp)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return aligned_empty(shape, dtype, np.zeros)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike, allocate: Callable = np.empty) -> Array:
    """An array that starts on a cache line."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
