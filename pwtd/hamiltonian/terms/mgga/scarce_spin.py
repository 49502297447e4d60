"""Keeps a meta-GGA smooth where one spin's density runs out and the other's does not."""

from collections.abc import Callable

import numpy as np

from pwtd.xc.pointwise import EMPTY, Arrays, fading

_SCARCE = 1e-3  # of the whole density
_PLENTY = 50  # times that, where the fade is 1 to seven digits


def with_scarce_spin_faded(
    points: Callable[..., float],
    rho_r: Arrays,
    gradient_r: Arrays,
    v_r: Arrays,
    tau_r: Arrays,
    *laplacian_r: Arrays,
) -> float:
    """As `points`, but a spin's gradient has the factor f, and its tau and Laplacian f^2.

    tau fades into the uniform gas's. Without that, the nodes of a lone orbital, such as ripples
    in the tail of lithium's 1s, are cusps of the energy at which every solver stalls.
    """
    total = np.maximum(rho_r[0] + rho_r[1], EMPTY)
    near = [np.flatnonzero(rho < _PLENTY * _SCARCE * total) for rho in rho_r]

    def fade(spin: int, at: np.ndarray) -> Callable[[], None]:
        """Changes the ingredients, and gives what will change their derivatives back."""
        n = total.take(at).astype(float)
        rho = np.maximum(rho_r[spin].take(at), 0, dtype=float)
        x = rho / (_SCARCE * n)
        uniform_per_rho = 0.3 * np.cbrt(6 * np.pi**2 * rho) ** 2
        f, rise = fading(x)
        uniform = uniform_per_rho * rho
        arrays = [tau_r[spin], *(each[spin] for each in laplacian_r)]
        powers = [2] * len(arrays) + [1] * 3
        arrays += gradient_r[3 * spin : 3 * spin + 3]
        given = [array.take(at).astype(float) for array in arrays]
        given[0] -= uniform
        for number, (array, value, power) in enumerate(zip(arrays, given, powers, strict=True)):
            array.put(at, f**power * value + (0 if number else uniform))

        def back() -> None:
            by_tau = tau_r[spin].take(at)
            by_f = np.zeros(len(at))
            for array, value, power in zip(arrays, given, powers, strict=True):
                by_f += power * f ** (power - 1) * value * (slope := array.take(at))
                array.put(at, f**power * slope)
            by_x = by_f * rise
            own = by_x / (_SCARCE * n) + (1 - f**2) * by_tau * 5 / 3 * uniform_per_rho
            for other, v in enumerate(v_r):
                v.put(at, v.take(at) - by_x * x / n + (own if other == spin else 0))

        return back

    backs = [fade(spin, at) for spin, at in enumerate(near)]
    energy = points(rho_r, gradient_r, v_r, tau_r, *laplacian_r)
    for back in backs:
        back()
    return energy
