"""Splines of a meta-GGA that is a short sum of products, as those of SCAN's family are.

It is e = sum_k w_k(alpha) e_k(rho, sigma), where each e_k is like a GGA, and alpha is
(tau - tau_W) / (tau_uniform + eta tau_W) as kernels/xc_split.h has it. All numbers come from libxc.
"""

from functools import cache

import numpy as np

from pwtd.xc.parts import Parts
from pwtd.xc.splines import Split, reduced

_SOFTENINGS = (1e-3, 0.0), (0.0, 0.0), (0.0, 1e-4)  # eta and least_tau: r2SCAN's, SCAN's, rSCAN's
_X = np.linspace(0, 1, 2049)
_ALPHAS = _X / (1 + 1e-12 - _X)
_NEGLIGIBLE = 1e-9  # against the largest term
_MOST_TERMS = 15
_TABLE_ERROR = 5e-6  # in the potential, relative


class _AtAlpha(Parts):
    """A meta-GGA's energy at a fixed alpha, which is a GGA's. Each spin has its share of tau."""

    def __init__(self, meta: Parts, softening: tuple[float, float], alpha: float) -> None:
        self._meta = meta
        self._softening = softening
        self._alpha = alpha

    def energy(self, *ingredients: np.ndarray) -> np.ndarray:
        rho, sigma = ingredients
        eta, least_tau = self._softening
        spins = rho.shape[1]
        total = rho.sum(axis=1, keepdims=True)
        spin = ((spins * rho / total) ** (5 / 3)).mean(axis=1, keepdims=True)
        uniform = spin * (0.3 * (3 * np.pi**2) ** (2 / 3) * total ** (5 / 3) + least_tau)
        single = sigma[:, ::2] / (8 * rho)
        tau = single + self._alpha * (uniform * rho / total + eta * single)
        return self._meta.energy(rho, sigma, 0 * rho, np.maximum(tau, 1e-40))


def _over_alpha(
    meta: Parts, softening: tuple[float, float], u: np.ndarray, v: np.ndarray, every: int
) -> np.ndarray:
    """f without spin, with a row for each pair of u and v, and a column for some of the alphas."""
    u, v, alphas = (x.reshape(-1, 1) for x in np.meshgrid(u, v, _ALPHAS[::every], indexing="ij"))
    f = reduced(_AtAlpha(meta, softening, alphas), u, v, [np.ones(1)])
    return f.reshape(-1, len(_ALPHAS[::every]))


class MetaTable(Split):
    has_tau = True
    _powers = 18
    _steps = (0.4, 0.05)
    _far = 16

    def __init__(self, functional: Parts, spins: int, softening: tuple[float, float]) -> None:
        self.spins = spins
        self.softening = softening
        super().__init__(functional, (1, 1))

    def _terms(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Parts]]:
        """Exchange's weights are singular vectors. Correlation's goes from alpha = 1 to 0."""
        exchange, correlation = self._functional.split()
        softening = self.softening
        u = np.zeros(1)
        _, sizes, weights = np.linalg.svd(_over_alpha(exchange, softening, u, v[::16], 1), False)
        weights = weights[sizes >= _NEGLIGIBLE * sizes[0]][:_MOST_TERMS].T
        terms = np.linalg.lstsq(weights[::16], _over_alpha(exchange, softening, u, v, 16).T)[0].T
        (f,) = _over_alpha(correlation, softening, u, np.ones(1), 1)
        f -= f[len(f) // 2]
        ends: list[Parts] = [_AtAlpha(correlation, softening, alpha) for alpha in (1, 0)]
        padding = (0, 0), (1, -(1 + terms.shape[1]) % 8)
        terms = np.pad(terms, padding)
        weights = np.pad(weights, padding)
        weights[:, 0] = f / (f[0] or 1)
        return terms, weights, ends


@cache
def checked_meta_table(xc: str, spins: int) -> MetaTable | None:
    """None for a functional that is no such sum."""
    functional = Parts(xc)
    u = np.array([-9.0, -4, 0])
    v = np.arange(-2.0, 6)
    samples = {each: _over_alpha(functional, each, u, v, 32) for each in _SOFTENINGS}
    terms, softening = min(
        (np.linalg.matrix_rank(f, rtol=_NEGLIGIBLE), s) for s, f in samples.items()
    )
    if terms > _MOST_TERMS:
        return None
    table = MetaTable(functional, spins, softening)
    return table if table.error() < _TABLE_ERROR else None
