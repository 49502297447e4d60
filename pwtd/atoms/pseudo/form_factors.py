"""A pseudopotential's radial Fourier transforms, tabulated once and interpolated."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erf

from pwtd.atoms.pseudo.pseudopotential import Pseudopotential
from pwtd.atoms.pseudo.splines import cubic_spline, evaluate

_SPACING = 0.02  # of the tables, in 1/bohr
_RADIAL_CUT = 10.0  # in bohr, as in Quantum ESPRESSO: r^2 magnifies the noise in a file's tail
_CHUNK = 8192  # values handled at once, so that the temporaries stay in cache

Transform = Callable[..., np.ndarray]  # of a pseudopotential and q; gives (functions, len(q))
Splines = tuple[np.ndarray, float]  # their coefficients, and the nodes' spacing
_splines: dict[tuple[str, Transform, tuple[int, ...]], np.ndarray] = {}


class FormFactors:
    """Functions of an array of q >= 0, of any shape, without the factor 1/volume.

    The tables reach `q_max`, and grow if a larger q is asked for. No value depends on their reach.
    """

    def __init__(self, pseudo: Pseudopotential, q_max: float) -> None:
        self.pseudo = pseudo
        self.q_max = q_max

    def local(self, q: np.ndarray) -> np.ndarray:
        """4 pi int r^2 j0(qr) (V_loc + Z/r) dr, so that V_loc(q) = local(q) - 4 pi Z / q^2."""
        return self._interpolate(_local, q)[0]

    def core_density(self, q: np.ndarray) -> np.ndarray:
        """4 pi int r^2 j0(qr) rho_core dr: zero without a core correction."""
        return self._interpolate(_core_density, q)[0]

    def atomic_density(self, q: np.ndarray) -> np.ndarray:
        """4 pi int r^2 j0(qr) rho_valence dr: about Z at q = 0."""
        return self._interpolate(_atomic_density, q)[0]

    def projectors(self, q: np.ndarray, derivatives: int = 0) -> np.ndarray:
        """4 pi int r^2 j_l(qr) beta_i dr / q^l, of shape (radial projectors, *q.shape).

        Each of the `derivatives` is (1/q) d/dq.
        """
        return self._interpolate(_projectors, q, derivatives)

    def projector_splines(self, reach: float, derivatives: int) -> Splines:
        """Those of `projectors`, up to this q."""
        return self._splines(_projectors, reach, derivatives)

    def orbital_splines(self, l: int, reach: float, derivatives: int) -> Splines:
        """The same for the atom's shell of this l, whose longer tail needs closer nodes."""
        return self._splines(_orbital, reach, l, derivatives, spacing=_SPACING / 4)

    def _interpolate(self, transform: Transform, q: np.ndarray, *which: int) -> np.ndarray:
        q = np.asarray(q, dtype=float)
        spline, spacing = self._splines(transform, q.max(initial=0), *which)
        return evaluate(spline, q.ravel(), spacing).reshape(len(spline), *q.shape)

    def _splines(
        self, transform: Transform, reach: float, *which: int, spacing: float = _SPACING
    ) -> Splines:
        key = (self.pseudo.checksum, transform, which)
        reach = max(self.q_max, reach)
        if key not in _splines or reach / spacing >= _splines[key].shape[-1]:
            nodes = spacing * np.arange(round((math.ceil(reach) + 1) / spacing) + 3)
            table = transform(self.pseudo, nodes, *which)
            _splines[key] = np.ascontiguousarray(cubic_spline(table))
        return _splines[key], spacing


def _bessel_integral(
    pseudo: Pseudopotential, f_ir: np.ndarray, l: int, q: np.ndarray
) -> np.ndarray:
    """int f_i(r) j_l(qr) / q^l dr, by Simpson's rule."""
    count = min(int(np.searchsorted(pseudo.r, _RADIAL_CUT, side="right")) + 1, len(pseudo.r))
    count -= 1 - count % 2  # odd, and at most one point beyond the cut
    weights = np.where(np.arange(count) % 2, 4 / 3, 2 / 3)
    weights[[0, -1]] = 1 / 3
    terms_ir = (np.atleast_2d(f_ir) * pseudo.dr * pseudo.r**l)[:, :count] * weights
    support = np.flatnonzero(terms_ir.any(axis=0))
    terms_ir = terms_ir[:, support]
    r = pseudo.r[support]
    blocks = np.array_split(q, 1 + len(q) * len(r) // _CHUNK)
    return np.hstack([terms_ir @ reduced_bessel(l, np.outer(r, block)) for block in blocks])


def reduced_bessel(l: int, x: np.ndarray) -> np.ndarray:
    """j_l(x) / x^l. SciPy's spherical_jn takes several times as long."""
    x = np.maximum(x, 1e-9)
    value = np.sin(x) / x
    if l == 0:
        return value
    x2 = x**2
    previous = np.cos(x)
    for n in range(l):
        previous, value = value, ((2 * n + 1) * value - previous) / x2
    small = x < 1  # there the recurrence cancels, and the Taylor series is quick
    series = 1.0
    x2 = x2[small]
    for k in range(8, 0, -1):
        series = 1 - series * x2 / (2 * k * (2 * l + 2 * k + 1))
    value[small] = series / math.prod(range(1, 2 * l + 2, 2))
    return value


def _local(pseudo: Pseudopotential, q: np.ndarray) -> np.ndarray:
    # Z/r splits into Z erf(r/a)/r, which leaves a smooth integrand, and a rest with a closed form.
    # Quantum ESPRESSO takes a = 1 bohr, and integrates q = 0 without the split. The rest has died
    # out at 6a, so that value is this function's limit, and q = 0 needs no case of its own.
    r = pseudo.r
    charge = pseudo.valence
    a = min(1.0, r[-1] / 6)
    smooth_r = 4 * np.pi * r * (r * pseudo.local_r + charge * erf(r / a))
    x = np.maximum((q * a / 2) ** 2, 1e-30)
    return _bessel_integral(pseudo, smooth_r, 0, q) - np.pi * charge * a**2 * np.expm1(-x) / x


def _core_density(pseudo: Pseudopotential, q: np.ndarray) -> np.ndarray:
    if pseudo.core_charge_r is None:
        return np.zeros((1, len(q)))
    return _bessel_integral(pseudo, pseudo.core_charge_r, 0, q)


def _atomic_density(pseudo: Pseudopotential, q: np.ndarray) -> np.ndarray:
    if pseudo.valence_charge_r is None:  # a Gaussian of a light atom's size, 1 bohr along each axis
        return pseudo.valence * np.exp(-(q[None] ** 2) / 2)
    return _bessel_integral(pseudo, pseudo.valence_charge_r, 0, q)


def _projectors(pseudo: Pseudopotential, q: np.ndarray, derivatives: int) -> np.ndarray:
    # (1/q) d/dq turns j_l(qr) / q^l into -r j_(l+1)(qr) / q^(l+1).
    f_ir = 4 * np.pi * pseudo.r * pseudo.projectors_ir * (-pseudo.r) ** derivatives
    values = np.empty((len(f_ir), len(q)))
    for l in set(pseudo.angular_momenta):
        channel = np.equal(pseudo.angular_momenta, l)
        values[channel] = _bessel_integral(pseudo, f_ir[channel], l + derivatives, q)
    return values


def _orbital(pseudo: Pseudopotential, q: np.ndarray, l: int, derivatives: int) -> np.ndarray:
    f_r = 4 * np.pi * pseudo.r * pseudo.shell(l).orbital_r * (-pseudo.r) ** derivatives
    return _bessel_integral(pseudo, f_r, l + derivatives, q)
