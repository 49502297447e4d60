"""Splines of a meta-GGA without spin, for one that is a short sum of products, as r2SCAN is.

With alpha = (tau - tau_W) / (tau_uniform + eta tau_W), it is e = sum_k w_k(alpha) e_k(rho, sigma).
Each e_k is the functional at one alpha, and has a GGA's table. All numbers come from libxc, and
native/xc_meta.h reads them.
"""

from functools import cache

import numpy as np

from pwtd import native
from pwtd.hamiltonian.libxc import Functional
from pwtd.hamiltonian.xc_points import Arrays, from_libxc
from pwtd.hamiltonian.xc_table import Unpolarised

_ETA, _ALPHAS, _CELLS = 1e-3, (0.0, 1.0, 10.0), 2048  # the cells are even in alpha / (1 + alpha)
_UNIFORM = 0.3 * (3 * np.pi**2) ** (2 / 3)
_TABLE_ERROR = 5e-6  # in the potential, relative


class _AtAlpha(Functional):
    """A meta-GGA's energy at a fixed alpha, which is a GGA's."""

    def __init__(self, xc: str, alpha: float | np.ndarray) -> None:
        super().__init__(xc)
        self._alpha = alpha

    def evaluate(self, *ingredients: np.ndarray) -> tuple[np.ndarray, ...]:
        rho, sigma = ingredients
        single = sigma / (8 * rho)
        tau = single + self._alpha * (_UNIFORM * rho ** (5 / 3) + _ETA * single)
        return super().evaluate(rho, sigma, 0 * rho, np.maximum(tau, 1e-20))[:1]


class MetaTable:
    """It is called as `from_libxc` is. `weights` has each w_k at the edges of the cells."""

    def __init__(self, xc: str, weights: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline

        self._functional = Functional(xc)
        self._tables = [Unpolarised(_AtAlpha(xc, alpha), (1, 1)) for alpha in _ALPHAS]
        cubics = CubicSpline(np.arange(len(weights)), np.pad(weights, [(0, 0), (0, 1)])).c
        rising = cubics[::-1].swapaxes(0, 1)
        self._cubics = {np.dtype(t): np.ascontiguousarray(rising, t) for t in ("f4", "f8")}

    def __call__(self, rho_r: Arrays, gradient_r: Arrays, v_r: Arrays, tau_r: Arrays) -> float:
        rho, v, tau, *gradient = arrays = [
            f.reshape(-1) for f in (*rho_r, *v_r, *tau_r, *gradient_r)
        ]
        real = rho.dtype
        tables = np.frombuffer(bytearray().join(bytes(t.layout(real)) for t in self._tables), "u1")
        vectors, rest = divmod(rho.size, native.VECTOR_BYTES // rho.itemsize)
        splines = tables, self._cubics[real], _CELLS, _ETA
        energy = native.call("meta_from_tables", real, *splines, vectors, *arrays)
        v[v.size - rest :] = np.nan  # the kernel takes whole vectors
        if (beyond := np.isnan(v)).any():
            parts = [[f[beyond] for f in each] for each in ([rho], gradient, [v], [tau])]
            energy += from_libxc(self._functional, *parts)
            for f, part in zip((*gradient, v, tau), (*parts[1], *parts[2], *parts[3]), strict=True):
                f[beyond] = part
        return energy

    def error(self) -> float:
        """The largest relative difference from libxc's potential, over densities of matter."""
        random, points = np.random.default_rng(0), 2048
        rho = 10 ** random.uniform(-5, 2, points)
        g = random.uniform(-1, 1, (3, points)) * random.uniform(0, 30, points) * rho ** (4 / 3)
        tau = (g**2).sum(axis=0) / (8 * rho) + random.exponential(4, points) * rho ** (5 / 3)
        ours, theirs = (np.vstack([0 * rho, tau, g]) for _ in range(2))
        self([rho], list(ours[2:]), [ours[0]], [ours[1]])
        from_libxc(self._functional, [rho], list(theirs[2:]), [theirs[0]], [theirs[1]])
        weights = np.vstack([rho, rho ** (5 / 3), abs(g)]) / rho ** (4 / 3)
        return float(np.max(abs(ours - theirs) * weights))


@cache
def checked_meta_table(xc: str) -> MetaTable | None:
    """None for a functional that is no such sum."""
    rho, s = (x.reshape(-1, 1) for x in np.meshgrid([1e-4, 1e-2, 1], [0.5, 3, 10, 30]))
    y = np.arange(_CELLS) / _CELLS

    def energies(alphas: np.ndarray) -> np.ndarray:
        given = (np.repeat(x, len(alphas), axis=0) for x in (rho, s**2 * rho ** (8 / 3)))
        (e,) = _AtAlpha(xc, np.tile(alphas, len(rho))[:, None]).evaluate(*given)
        return e.reshape(len(rho), -1) / rho ** (4 / 3)

    basis, wanted = energies(np.array(_ALPHAS)), energies(y / (1 - y))
    weights = np.linalg.lstsq(basis, wanted)[0]
    if not abs(basis @ weights - wanted).max() < _TABLE_ERROR:
        return None
    table = MetaTable(xc, weights.T)
    return table if table.error() < _TABLE_ERROR else None
