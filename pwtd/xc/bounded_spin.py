"""Keeps the spin density within the density, where a core's ripples dip below zero.

Otherwise the scarcer spin turns negative there. It then has no energy of which its potential is the
derivative, and minimising the energy stalls.
"""

from collections.abc import Callable

import numpy as np

from pwtd.xc.pointwise import EMPTY, Arrays


def with_bounded_spin(
    points: Callable[..., float], dip_r: np.ndarray, rho_r: Arrays, gradient_r: Arrays, v_r: Arrays
) -> tuple[float, np.ndarray]:
    """As `points`, for two spins or for n and m. Also gives the derivative by the dip's depth w.

    The size s of m is kept up to n - b, and joins n in a parabola at n + b. As b = n w / (n + w),
    nothing changes where there is no dip, or no spin.
    """
    is_collinear = len(rho_r) == 2
    n_r, *m_r = (rho_r[0] + rho_r[1], rho_r[0] - rho_r[1]) if is_collinear else rho_r
    s_r = np.sqrt(sum(component**2 for component in m_r))
    at = np.flatnonzero((s_r * (n_r + dip_r) > n_r**2) & (n_r > EMPTY) & (dip_r > 0))
    n, w, m = (np.array([f.take(at) for f in each], float) for each in ([n_r], [dip_r], m_r))
    s = np.linalg.norm(m, axis=0)
    b = n * w / (n + w)
    x = np.clip((s - n + b) / (2 * b), 0, 1)
    shrink = (np.minimum(s, n + b) - b * x**2) / s

    to_rows = np.array([[0.5, 0.5], [0.5, -0.5]]) if is_collinear else np.eye(4)
    bounded_r = [rho.copy() for rho in rho_r]
    for rho, values in zip(bounded_r, to_rows @ np.vstack([n, shrink * m]), strict=True):
        rho.put(at, values)
    energy = points(bounded_r, gradient_r, v_r)

    by_n, by_m = np.vsplit(to_rows @ np.array([v.take(at) for v in v_r]), [1])
    by_s = (by_m * m).sum(axis=0) / s
    by_b = by_s * (x**2 - x)
    by_n += by_s * x + by_b * (b / n) ** 2
    by_m = shrink * by_m + (1 - x - shrink) * by_s * m / s
    for v, values in zip(v_r, np.linalg.inv(to_rows) @ np.vstack([by_n, by_m]), strict=True):
        v.put(at, values)
    by_dip_r = np.zeros_like(dip_r)
    by_dip_r.put(at, by_b * (b / w) ** 2)
    return energy, by_dip_r
