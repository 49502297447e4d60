"""The equations of the meta-GGAs that no spline holds. Their parameters `p` are libxc's.

Sources: Tao, Perdew, Staroverov and Scuseria, Phys. Rev. Lett. 91, 146401 (2003), with its revision
in 103, 026403 (2009); and Zhao and Truhlar, J. Chem. Phys. 125, 194101 (2006).
"""

from collections.abc import Callable, Sequence
from math import log, pi
from typing import Any, NamedTuple

from pwtd.hamiltonian.terms.mgga.autodiff import CBRT, EXP, LOG1P, SQRT, STEP, Value

Parameters = dict[str, float]
_FERMI = (6 * pi**2) ** (1 / 3)  # one spin's Fermi wave number over the cube root of its density
_GAMMA = (1 - log(2)) / pi**2
_PW92 = (  # A, alpha and four betas: without spin, with one spin, and of the spin stiffness
    (0.0310907, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294),
    (0.01554535, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517),
    (0.0168869, 0.11125, 10.357, 3.6231, 0.88026, 0.49671),
)


class Spin(NamedTuple):
    """`sigma` is its gradient squared, and `mixed` that gradient times the other spin's.

    `lift` is added to both taus in z. Where a lone orbital is flat, that would be 0 / 0.
    """

    rho: Value
    sigma: Value
    mixed: Value
    tau: Value
    lift: Value

    @property
    def exchange(self) -> Value:
        """The uniform gas's."""
        return -3 / (4 * pi) * _FERMI * self.rho * self.rho.of(CBRT)

    @property
    def x2(self) -> Value:
        return self.sigma * (1 / self.rho / self.rho.of(CBRT)) ** 2

    @property
    def t(self) -> Value:
        """tau over the uniform gas's."""
        return self.tau / uniform_tau(self.rho)

    @property
    def z(self) -> Value:
        """One orbital's tau over the true one."""
        return (self.sigma / (8 * self.rho) + self.lift) / (self.tau + self.lift)


def uniform_tau(rho: Value) -> Value:
    """Of one spin."""
    return 0.3 * _FERMI**2 * rho * rho.of(CBRT) ** 2


def _series(coefficients: Sequence[float], x: Any) -> Any:
    first, *rest = coefficients
    return first + x * _series(rest, x) if rest else first


def _named(p: Parameters, stem: str) -> list[float]:
    return [value for name, value in p.items() if name.rstrip("0123456789") == stem]


def _radius(n: Value) -> Value:
    return (3 / (4 * pi)) ** (1 / 3) / n.of(CBRT)


def _spin_mean(zeta: Any, power: int) -> Any:
    """Of (1 + zeta) and (1 - zeta), each to the `power` / 3."""
    roots = (x.of(CBRT) if isinstance(x, Value) else x ** (1 / 3) for x in (1 + zeta, 1 - zeta))
    return sum(root**power for root in roots) / 2


def _uniform_correlation(n: Value, zeta: Any) -> Value:
    """For each electron: Perdew and Wang, Phys. Rev. B 45, 13244 (1992)."""
    r = _radius(n)
    none, full, stiffness = (
        -2 * a * (1 + alpha * r) * (1 / (2 * a * _series([0, *betas], r.of(SQRT)))).of(LOG1P)
        for a, alpha, *betas in _PW92
    )
    f = (_spin_mean(zeta, 4) - 1) / (_spin_mean(1, 4) - 1)
    curvature = 4 / 9 / (2 ** (1 / 3) - 1)
    return none * (1 - f * zeta**4) + full * f * zeta**4 - stiffness * f * (1 - zeta**4) / curvature


def _pbe_correlation(p: Parameters, n: Value, zeta: Any, sigma: Value) -> Value:
    """For each electron. Where beta is not a parameter, it is that of the revised TPSS."""
    beta = p.get("_beta") or 0.06672455060314922 * (1 + 0.1 * _radius(n)) / (
        1 + 0.1778 * _radius(n)
    )
    uniform = _uniform_correlation(n, zeta)
    phi = _spin_mean(zeta, 2)
    t2 = sigma / n / n / n.of(CBRT) / (16 / pi * (3 * pi**2) ** (1 / 3) * phi**2)
    most = (-uniform / (_GAMMA * phi**3)).of(EXP) - 1
    y = beta / _GAMMA * t2 / most
    return uniform + _GAMMA * phi**3 * (most * (y * (1 + y) / (1 + y * (1 + y)))).of(LOG1P)


def _tpss_exchange(p: Parameters, *spins: Spin) -> Value:
    def one(spin: Spin) -> Value:
        b, c, e, kappa, mu = (p[name] for name in ("_b", "_c", "_e", "_kappa", "_mu"))
        s2 = spin.x2 / (4 * _FERMI**2)
        z = spin.z
        mu_ge = 10 / 81
        alpha = spin.t - 5 / 3 * s2
        q = 9 / 20 * (alpha - 1) / (1 + b * alpha * (alpha - 1)).of(SQRT) + 2 / 3 * s2
        x = (
            (mu_ge + c * z ** round(p["_BLOC_a"]) / (1 + z**2) ** 2) * s2
            + 146 / 2025 * q**2
            - 73 / 405 * q * (((0.6 * z) ** 2 + s2**2) / 2 + 1e-30).of(SQRT)
            + mu_ge**2 / kappa * s2**2
            + 2 * e**0.5 * mu_ge * (0.6 * z) ** 2
            + e * mu * s2**3
        ) / (1 + e**0.5 * s2) ** 2
        return spin.exchange * (1 + kappa - kappa / (1 + x / kappa))

    return one(spins[0]) + one(spins[1])


def _tpss_correlation(p: Parameters, up: Spin, down: Spin) -> Value:
    n = up.rho + down.rho
    sigma = up.sigma + 2 * up.mixed + down.sigma
    zeta = (up.rho - down.rho) / n
    lift = up.lift + down.lift
    z = (sigma / (8 * n) + lift) / (up.tau + down.tau + lift)
    slope2 = (
        (1 - zeta) ** 2 * up.sigma - 2 * (1 - zeta**2) * up.mixed + (1 + zeta) ** 2 * down.sigma
    )
    xi2 = slope2 / (2 * (3 * pi**2) ** (1 / 3) * n * n.of(CBRT)) ** 2
    steep = (1 / (1 + zeta).of(CBRT) ** 4 + 1 / (1 - zeta).of(CBRT) ** 4) / 2
    c = _series(_named(p, "_C0_c"), zeta**2) * (1 / (1 + xi2 * steep)) ** 4
    both = _pbe_correlation(p, n, zeta, sigma)
    alone = both
    for spin in up, down:
        above = _pbe_correlation(p, spin.rho, 1, spin.sigma) - both
        alone += spin.rho / n * (above.of(STEP) * above)
    each = both * (1 + c * z**2) - (1 + c) * z**2 * alone
    return n * each * (1 + p["_d"] * each * z**3)


def _van_voorhis(alpha: float, d: Sequence[float], *spins: Spin) -> Any:
    """The factor h of Van Voorhis and Scuseria."""
    x2 = sum(s.x2 for s in spins)
    z = sum(0.6 * _FERMI**2 * (s.t - 1) for s in spins)
    per_gamma = 1 / (1 + alpha * (x2 + z))
    a = x2 * per_gamma
    b = z * per_gamma
    return per_gamma * (d[0] + a * (d[1] + d[3] * a + d[4] * b) + b * (d[2] + d[5] * b))


def _m06_exchange(p: Parameters, *spins: Spin) -> Value:
    def one(spin: Spin) -> Value:
        kappa = 0.804
        mu = 0.2195149727645171
        s2 = spin.x2 / (4 * _FERMI**2)
        pbe = 1 + kappa - kappa / (1 + mu * s2 / kappa)
        f = _series(_named(p, "_a"), 2 / (1 + spin.t) - 1)
        return spin.exchange * (pbe * f + _van_voorhis(0.00186726, _named(p, "_d"), spin))

    return one(spins[0]) + one(spins[1])


def _m06_correlation(p: Parameters, up: Spin, down: Spin) -> Value:
    def factor(kind: str, *spins: Spin) -> Value:
        u = 1 - 1 / (1 + p[f"_gamma_{kind}"] * sum(spin.x2 for spin in spins))
        h = _van_voorhis(p[f"_alpha_{kind}"], _named(p, f"_d{kind}"), *spins)
        return _series(_named(p, f"_c{kind}"), u) + h

    n = up.rho + down.rho
    same = [spin.rho * _uniform_correlation(spin.rho, 1) for spin in (up, down)]
    opposite = n * _uniform_correlation(n, (up.rho - down.rho) / n) - sum(same)
    parts = (
        e * factor("ss", spin) * (1 - spin.z) for e, spin in zip(same, (up, down), strict=True)
    )
    return opposite * factor("ab", up, down) + sum(parts)


FORMS: dict[str, Callable[[Parameters, Spin, Spin], Value]] = {
    **dict.fromkeys(("mgga_x_tpss", "mgga_x_revtpss", "mgga_x_modtpss"), _tpss_exchange),
    **dict.fromkeys(("mgga_c_tpss", "mgga_c_revtpss"), _tpss_correlation),
    **dict.fromkeys(("mgga_x_m06_l", "mgga_x_revm06_l"), _m06_exchange),
    **dict.fromkeys(("mgga_c_m06_l", "mgga_c_revm06_l"), _m06_correlation),
}
