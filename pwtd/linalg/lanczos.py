"""A bound on the largest eigenvalue of a Hermitian operator."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from pwtd.kernels import real_dot
from pwtd.parallel.comm import Comm


def highest_eigenvalue(apply: Callable, start: np.ndarray, comm: Comm, steps: int = 40) -> float:
    """By Lanczos, with its remaining error added, to be safe."""
    diagonal = []
    beside = []
    v = start / sqrt(comm.sum(real_dot(start, start)))
    last = 0 * start
    beta = 0.0
    for _ in range(steps):
        w = apply(v) - beta * last
        diagonal.append(float(comm.sum(real_dot(v, w))))
        w -= diagonal[-1] * v
        beta = sqrt(comm.sum(real_dot(w, w)))
        beside.append(beta)
        if beta < 1e-6:
            break
        last = v
        v = w / beta
    values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))
    return float(values[-1] + beta * abs(vectors[-1, -1]))
