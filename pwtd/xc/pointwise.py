"""The exchange-correlation energy point by point, from libxc."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from pwtd.xc.parts import Parts

EMPTY = 1e-11  # a lower density has no energy
# In the vacuum a gradient is mostly noise, to which a GGA responds sharply. So |grad rho|^2 is
# multiplied by 1 / (1 + (FADE / rho)^4): the smooth form of the cut that other codes make at 1e-6.
FADE = 3e-6
LEAST_SPIN = 1e-6  # of the total density
_BOUNDED = 1e-4  # de/dsigma of a scarce spin, whose enhancement has come to its limit
_CHUNK = 2**14  # points at a time, so that the temporaries stay small

Arrays = Sequence[np.ndarray]
Part = np.ndarray | None


def from_libxc(
    functional: Parts,
    rho_r: Arrays,
    gradient_r: Arrays,
    v_r: Arrays,
    tau_r: Arrays = (),
    laplacian_r: Arrays = (),
    *,
    e_r: Part = None,
    fade_density: float = FADE,
) -> float:
    """Write de/drho to `v_r`, replace each gradient by de/d(gradient), and return the sum of e.

    There is one array for each spin and, for a GGA, three gradients for each spin. A meta-GGA's
    further ingredients are also replaced by e's derivatives. `e_r` gets each point's e.
    """
    energy = 0.0
    for start in range(0, rho_r[0].size, _CHUNK):
        parts = (
            [array.reshape(-1)[start : start + _CHUNK] for array in arrays]
            for arrays in (rho_r, gradient_r, v_r, tau_r, laplacian_r, [] if e_r is None else [e_r])
        )
        energy += _chunk_from_libxc(functional, fade_density, *parts)
    return energy


def _chunk_from_libxc(
    functional: Parts,
    fade_density: float,
    rho_r: Arrays,
    gradient_r: Arrays,
    v_r: Arrays,
    tau_r: Arrays,
    laplacian_r: Arrays,
    each_r: Arrays,
) -> float:
    filled = sum(rho_r) >= EMPTY
    signed = np.array([spin[filled] for spin in rho_r], float)
    spins = len(signed)
    total = signed.sum(axis=0)
    # A core's ripples can take one spin to zero and below, where a GGA's potential diverges.
    # From just above zero the energy goes on as a straight line, so the potential is continuous.
    rho = np.maximum(signed, LEAST_SPIN * total)
    g = np.zeros((spins, 3, len(total)))
    for row, component in zip(g.reshape(3 * spins, len(total)), gradient_r, strict=False):
        row[:] = component[filled]
    pairs = [(0, 0), (0, 1), (1, 1)][: 2 * spins - 1]
    fade = 1 / (1 + (fade_density / total) ** 4)
    sigma = fade * np.array([(g[a] * g[b]).sum(axis=0) for a, b in pairs])
    if tau_r:
        tau, curvature = ([f[filled] for f in each] or 0 * rho for each in (tau_r, laplacian_r))
        e, v, v_sigma, *further = _meta(
            functional, rho, sigma, np.array(tau), np.array(curvature), fade
        )
    else:
        e, v_rho, v_sigma = functional.evaluate(rho.T, sigma.T)
        v = v_rho.T
        further = [np.empty(0)] * 2
    v = v + (v_sigma.T * sigma).sum(axis=0) * 4 * (1 - fade) / total
    e += (v * (signed - rho)).sum(axis=0)
    flux = np.zeros_like(g)
    for (a, b), v_ab in zip(pairs, fade * v_sigma.T, strict=True):
        flux[a] += v_ab * g[b]
        flux[b] += v_ab * g[a]
    outputs = (
        (each_r, [e]),
        (v_r, v),
        (gradient_r, np.concatenate(flux)),
        *zip((tau_r, laplacian_r), further, strict=True),
    )
    for out, values in chain.from_iterable(zip(*pair, strict=False) for pair in outputs):
        out[...] = 0
        out[filled] = values
    return float(e.sum())


def _meta(
    functional: Parts,
    rho: np.ndarray,
    sigma: np.ndarray,
    tau: np.ndarray,
    laplacian: np.ndarray,
    fade: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """e and its derivatives by rho, the faded sigma, tau and the Laplacian.

    tau fades into the uniform gas's. Only rounding or mixing can take it below sigma / 8 rho.
    """
    uniform = 0.3 * np.cbrt(3 * len(rho) * np.pi**2 * rho) ** 2 * rho
    excess = np.maximum(fade * tau, sigma[::2] / (8 * rho)) - fade * uniform
    given = rho, sigma, fade * laplacian, uniform + excess
    e, v, v_sigma, v_laplacian, v_tau = (x.T for x in functional.evaluate(*(x.T for x in given)))
    by_fade = (v_tau * excess + v_laplacian * fade * laplacian).sum(axis=0)
    v += (1 - fade) * (v_tau * 5 / 3 * uniform / rho + 4 * by_fade / rho.sum(axis=0))
    return e, v, v_sigma.T, fade * v_tau, fade * v_laplacian


def fading(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor that rises smoothly from 0 to 1 around x = 1, and its slope."""
    return x**2 / np.sqrt(1 + x**4), 2 * x / (1 + x**4) ** 1.5


def has_no_bound(functional: Parts) -> bool:
    """Whether e goes on changing with a spin's own gradient where that spin runs out.

    Becke's exchange and the correlation of Lee, Yang and Parr do. The total gradient's share is
    the same for both spins, and is taken out.
    """
    rho = np.array([[1e-2, 1e-8]])
    sigma = np.array([[1e-4, 0, 1e-4]])
    _, mixed, own = functional.evaluate(rho, sigma)[2][0]
    return not abs(own - mixed / 2) < _BOUNDED


def with_scarce_spin(
    points: Callable[..., float], rho_r: Arrays, gradient_r: Arrays, v_r: Arrays, e_r: Part = None
) -> float:
    """As `points`, but each spin's gradient also fades with its own density.

    Its factor is f + (1 - f) (1 - zeta^2)^2, so that equal spins are the same as no spin.
    """
    up, down = spins = [np.maximum(rho, 0, dtype=float) for rho in rho_r]
    total = up + down + EMPTY**2
    zeta = (up - down) / total
    even = (1 - zeta**2) ** 2
    fades, slopes = zip(*(fading(rho / FADE) for rho in spins), strict=True)
    factors = [f + (1 - f) * even for f in fades]
    given = [g.copy() for g in gradient_r]
    for number, g in enumerate(gradient_r):
        g *= factors[number // 3]
    energy = points(rho_r, gradient_r, v_r, e_r=e_r)
    by_factors = [sum(given[n] * gradient_r[n] for n in range(3 * s, 3 * s + 3)) for s in (0, 1)]
    by_even = (1 - fades[0]) * by_factors[0] + (1 - fades[1]) * by_factors[1]
    by_zeta = -4 * zeta * (1 - zeta**2) * by_even
    for v, sign, slope, by_factor in zip(v_r, (1, -1), slopes, by_factors, strict=True):
        v += (1 - even) * slope / FADE * by_factor + by_zeta * (sign - zeta) / total
    for number, flux in enumerate(gradient_r):
        flux *= factors[number // 3]
    return energy
