"""An LDA or a GGA for a magnetization m that may point anywhere, from its form for two spins.

Two spins have the size s = |m|. For a GGA, s's gradient has a part t along the density's gradient
and a part r across it. Here t is the length of the vector T = (grad n . grad m) / |grad n|, and
t^2 + r^2 is the sum of all squares in grad m, as in Scalmani and Frisch, J. Chem. Theory Comput. 8,
2193 (2012). They give t the sign of m . T, which makes the energy jump. Instead, the energies of
both signs are averaged with the weights (1 + c) / 2 and (1 - c) / 2, where c is the cosine between
m and T. That is the same for parallel spins, and is smooth everywhere, also where m vanishes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pwtd import kernels
from pwtd.kernels import loops
from pwtd.xc.pointwise import EMPTY, Arrays

_FLOOR = 1e-5  # of n, under each length. The energy depends on their squares, so it moves by 1e-10.
_CHUNK = 4000  # points, which stay in the cache and, being no power of 2, do not clash there


def noncollinear(
    collinear: Callable[..., float], rho_r: Arrays, gradient_r: Arrays, v_r: Arrays
) -> float:
    """As `from_libxc`, for the density and m's three components."""
    energy = 0.0
    points = rho_r[0].size
    if not gradient_r:
        for part in (slice(start, start + _CHUNK) for start in range(0, points, _CHUNK)):
            energy += _local(collinear, *([f.reshape(-1)[part] for f in fs] for fs in (rho_r, v_r)))
        return energy
    addresses = kernels.addresses([*rho_r, *gradient_r, *v_r])
    convert = partial(loops.spinor_sides, rho_r[0].dtype, addresses, _FLOOR, EMPTY)
    for start in range(0, points, _CHUNK):
        count = min(_CHUNK, points - start)
        rows = list(sides := np.empty((11, 2 * count)))  # as in kernels/xc_spinors.h
        convert(False, start, count, sides)
        collinear(rows[:2], rows[2:8], rows[8:10], e_r=rows[10])
        energy += convert(True, start, count, sides)
    return energy


def _local(collinear: Callable[..., float], rho_r: Arrays, v_r: Arrays) -> float:
    n = rho_r[0].astype(float)
    m = np.array(rho_r[1:], float)
    s = np.sqrt(np.einsum("ap,ap->p", m, m) + (_FLOOR * np.maximum(n, EMPTY)) ** 2)
    up, down = np.empty((2, len(n)))
    energy = collinear([(n + s) / 2, (n - s) / 2], [], [up, down])
    for out, values in zip(v_r, [(up + down) / 2, *((up - down) / (2 * s) * m)], strict=True):
        out[:] = values
    return energy
