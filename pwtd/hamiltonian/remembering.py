"""A cache for what changes only with the ions or the vector potential."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def remembering(build: Callable[..., T]) -> Callable[..., T]:
    """A function of small arrays that keeps two results: PT-GL4 goes between two times.

    Keyword arguments are objects that never change.
    """

    @lru_cache(2)
    def by_value(*keys: tuple[bytes, tuple[int, ...]], **fixed: object) -> T:
        return build(*(np.frombuffer(data).reshape(shape) for data, shape in keys), **fixed)

    return lambda *arrays, **fixed: by_value(
        *((a.astype(float).tobytes(), a.shape) for a in arrays), **fixed
    )
