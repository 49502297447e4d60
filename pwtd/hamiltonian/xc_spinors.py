"""An LDA or a GGA for a magnetization m that may point anywhere, from its form for two spins.

Two spins have the size s = |m|. For a GGA, s's gradient has a part t along the density's gradient
and a part r across it. Here t is the length of the vector T = (grad n . grad m) / |grad n|, and
t^2 + r^2 is the sum of all squares in grad m, as in Scalmani and Frisch, J. Chem. Theory Comput. 8,
2193 (2012). They give t the sign of m . T, which makes the energy jump. Instead, the energies of
both signs are averaged with the weights (1 + c) / 2 and (1 - c) / 2, where c is the cosine between
m and T. That is the same for parallel spins, and is smooth everywhere, also where m vanishes.
"""

from collections.abc import Callable

import numpy as np

from pwtd.hamiltonian.xc_points import EMPTY, Arrays

_FLOOR = 1e-5  # of n, under each length. The energy depends on their squares, so it moves by 1e-10.
_CHUNK = 2**12  # points at a time, so that the temporaries stay in the cache


def noncollinear(
    collinear: Callable[..., float], rho_r: Arrays, gradient_r: Arrays, v_r: Arrays
) -> float:
    """As `from_libxc`, for the density and m's three components."""
    energy = 0.0
    for start in range(0, rho_r[0].size, _CHUNK):
        rho, gradient, v = (
            [array.reshape(-1)[start : start + _CHUNK] for array in arrays]
            for arrays in (rho_r, gradient_r, v_r)
        )
        given = np.array([*rho, *gradient], float)
        e, *slopes = (_gga if gradient else _lda)(collinear, given)
        for out, values in zip((*v, *gradient), np.vstack(slopes), strict=True):
            out[:] = values
        energy += e
    return energy


def _length(squared: np.ndarray, n: np.ndarray) -> np.ndarray:
    return np.sqrt(squared + (_FLOOR * np.maximum(n, EMPTY)) ** 2)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ap,ap->p", a, b)


def _lda(collinear: Callable[..., float], given: np.ndarray) -> tuple:
    n, m = given[0], given[1:]
    s = _length(_dot(m, m), n)
    up, down = v = np.zeros((2, len(n)))
    return (
        collinear([(n + s) / 2, (n - s) / 2], [], list(v)),
        (up + down) / 2,
        (up - down) / (2 * s) * m,
    )


def _gga(collinear: Callable[..., float], given: np.ndarray) -> tuple:
    n, m, grad_n, grad_m = given[0], given[1:4], given[4:7], given[7:].reshape(3, 3, -1)
    s, g = _length(_dot(m, m), n), _length(_dot(grad_n, grad_n), n)
    along = np.einsum("xp,axp->ap", grad_n, grad_m) / g
    t2 = _dot(along, along)
    t, r = _length(t2, n), _length(abs(_dot(given[7:], given[7:]) - t2), n)
    c, sides = _dot(m, along) / (s * t), []
    for sign in 1, -1:
        e, up, down = out = np.zeros((3, len(n)))
        f = np.array([g + sign * t, r, 0 * r, g - sign * t, -r, 0 * r]) / 2
        collinear([(n + s) / 2, (n - s) / 2], list(f), list(out[1:]), e_r=e)
        sides.append(
            np.array([2 * e, up + down, up - down, f[0] + f[3], sign * (f[0] - f[3]), f[1] - f[4]])
            / 2
        )
    odd = (sides[0][0] - sides[1][0]) / 2
    e, e_n, e_s, e_g, e_t, e_r = (1 + c) / 2 * sides[0] + (1 - c) / 2 * sides[1]
    by_m = m * (e_s - odd * c / s) / s + odd / (s * t) * along
    by_along = along * ((e_t - odd * c / t) / t - e_r / r) + odd / (s * t) * m
    by_grad_n = grad_n * (e_g - _dot(by_along, along) / g) + np.einsum(
        "ap,axp->xp", by_along, grad_m
    )
    by_grad_m = e_r / r * grad_m + by_along[:, None] * grad_n / g
    return float(e.sum()), e_n, by_m, by_grad_n / g, by_grad_m.reshape(9, -1)
