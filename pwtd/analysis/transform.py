"""F(w) = int f(t) exp(iwt) dt, from samples at even or uneven times that start at t = 0.

Signals have time as their first axis, and transforms have frequency there.

`midpoint` says that the samples come from the implicit midpoint or Crank-Nicolson rule, under which
a linear system's frequency w rings at (2/h) atan(wh/2). That error can be undone: if exp(iwt) is
stepped by the same rule, the sum of h * mean(f) * mean(exp(iwt)) over the steps is exactly F(w).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import lstsq, toeplitz

from pwtd.errors import InputError
from pwtd.units import EV

MIN_SAMPLES = 8
WINDOWS = ("gaussian", "exponential", "cosine", "polynomial", "none")
_DECAY = math.log(1000)  # by default a window falls to a thousandth
_SAME_STEP = 1e-6  # which allows for the digits of a long run's times
_NODE_SPACING = 0.2  # radians over a piece, for which a spline is good to 1e-8
_PADE_BROADENING = 0.1 * EV
_PADE_SAMPLES = 2001  # the cost grows as the cube of this
_MAX_POINTS = 20_000
FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in standard deviations


@dataclass(frozen=True)
class Damping:
    """How a signal that stops at some time is brought to an end.

    `window` is "gaussian", "exponential", "cosine", "polynomial" or "none". The default is the
    Gaussian after a kick, and the cosine after a laser. `broadening` is a line's full width at
    half maximum in Ha, for a Gaussian or exponential window. `pade` continues the signal for ever
    by a Padé approximant instead, which gives Lorentzian lines. `fit` finds a molecule's lines
    with their errors, and leaves to a window those that have not settled.
    """

    window: str | None = None
    broadening: float | None = None
    pade: bool = False
    fit: bool = False

    def __post_init__(self) -> None:
        if self.window not in (None, *WINDOWS):
            raise InputError(f"window: {self.window!r} is not one of {', '.join(WINDOWS)}")
        if self.pade and self.window not in (None, "exponential"):
            raise InputError(f"window: Padé gives Lorentzian lines, and takes no {self.window} one")
        if self.fit and (self.pade or self.window not in (None, "gaussian")):
            raise InputError("fit: it gives Gaussian lines, and takes no other window, nor Padé")
        if self.broadening is not None:
            if not 1e-4 * EV <= self.broadening <= 100 * EV:
                raise InputError("broadening: it must lie between 0.0001 eV and 100 eV")
            if self.window not in (None, "gaussian", "exponential"):
                raise InputError(f"broadening: the window {self.window!r} has no width to set")

    def line_width(self, duration: float) -> float:
        """The full width at half maximum of a sharp line, in Ha, after so many atomic units."""
        if self.broadening or self.pade:
            return self.broadening or _PADE_BROADENING
        widths = {"exponential": 2 * _DECAY, "cosine": 2 * math.pi, "polynomial": 6.6, "none": 3.8}
        return widths.get(self.window or "", 4 * math.sqrt(math.log(2) * _DECAY)) / duration

    def __call__(self, t: np.ndarray, duration: float) -> np.ndarray:
        """The window, which falls from 1 at t = 0."""
        x = t / duration
        width = self.line_width(duration)
        match self.window:
            case "exponential":
                return np.exp(-width * t / 2)
            case "cosine":
                return np.cos(np.pi * x / 2) ** 2
            case "polynomial":
                return 1 - x**3 * (10 - 15 * x + 6 * x**2)
            case "none":
                return np.ones_like(x)
        return np.exp(-((width * t / FWHM) ** 2) / 2)


def spline(times: np.ndarray, signal: np.ndarray) -> BSpline:
    """Quintic, because long steps leave only a few samples a period."""
    return make_interp_spline(times, signal, k=5)


def means(samples: np.ndarray) -> np.ndarray:
    """The mean of each step's two ends."""
    return (samples[1:] + samples[:-1]) / 2


def damped_transform(
    times: np.ndarray, signal: np.ndarray, frequencies: np.ndarray, damping: Damping, midpoint: bool
) -> np.ndarray:
    signal_tc = signal.reshape(len(times), -1)
    window_t = damping(times, times[-1])[:, None]
    if damping.pade:
        z = frequencies + 0.5j * damping.line_width(times[-1])
        result = _pade_transform(times, signal_tc, z, midpoint)
    elif midpoint:
        result = _midpoint_transform(times, means(window_t) * means(signal_tc), frequencies)
    else:
        result = transform(times, window_t * signal_tc, frequencies)
    return result.reshape(len(frequencies), *signal.shape[1:])


def transform(times: np.ndarray, signal_tc: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Simpson's rule, on an even grid that is finer than the samples."""
    side = math.ceil(math.sqrt(4 * len(times))) | 1
    t, spacing = np.linspace(times[0], times[-1], side**2, retstep=True)
    weights = np.where(np.arange(side**2) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1
    terms_abc = (spline(times, signal_tc)(t) * weights[:, None]).reshape(side, side, -1)
    # With t = t_a + t_b, the sum needs few exponentials and one product of matrices.
    coarse_wa = np.exp(1j * np.outer(frequencies, t[::side]))
    fine_wb = np.exp(1j * np.outer(frequencies, t[:side] - t[0]))
    sums = [((coarse_wa @ terms_ab) * fine_wb).sum(1) for terms_ab in terms_abc.transpose(2, 0, 1)]
    return spacing / 3 * np.column_stack(sums)


def _midpoint_transform(
    times: np.ndarray, means_tc: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """Piece by piece. A short piece's transform is smooth, so a few frequencies give the rest."""
    steps = np.diff(times)
    size = math.ceil(math.sqrt(len(times)))
    count = MIN_SAMPLES + math.ceil(size * steps.max() * np.ptp(frequencies) / _NODE_SPACING)
    is_sparse = count < len(frequencies) and np.ptp(frequencies) > 0
    w = np.linspace(frequencies.min(), frequencies.max(), count) if is_sparse else frequencies

    def everywhere(values: np.ndarray) -> np.ndarray:
        return spline(w, values)(frequencies) if is_sparse else values

    total_wc = np.zeros((len(frequencies), means_tc.shape[1]), complex)
    phase = np.zeros(len(w))
    known = np.empty(0)
    for first in range(0, len(steps), size):
        h = steps[first : first + size]
        if h.shape != known.shape or not np.allclose(h, known, _SAME_STEP, 0):
            known = h
            half_wt = np.outer(w, h / 2)
            ends_wt = ((1 + 1j * half_wt) / (1 - 1j * half_wt)).cumprod(axis=1)
            waves_wt = h * ends_wt / (1 + 1j * half_wt)
            turn = 2 * np.arctan(half_wt).sum(axis=1)
        piece_wc = everywhere(waves_wt @ means_tc[first : first + size])
        total_wc += np.exp(1j * everywhere(phase))[:, None] * piece_wc
        phase += turn
    return total_wc


def _pade_transform(
    times: np.ndarray, signal_tc: np.ndarray, z: np.ndarray, midpoint: bool
) -> np.ndarray:
    """For a signal that starts from zero, at complex frequencies z."""
    steps = np.diff(times)
    if steps[-1] < 0.99 * steps[-2]:  # a short last step lands on the duration
        times = times[:-1]
        signal_tc = signal_tc[:-1]
        steps = steps[:-1]
    t, spacing = np.linspace(0, times[-1], min(len(times), _PADE_SAMPLES), retstep=True)
    if z.real.max() * spacing > math.pi and not (midpoint and len(t) == len(times)):
        raise InputError(
            f"max_energy: Padé keeps {len(t)} samples of this run, "
            f"which reach only {math.pi / spacing / EV:.3g} eV"
        )
    h = math.sqrt((steps**3).sum() / times[-1]) if midpoint else 0.0  # sets the mean phase error
    ringing = 2 / h * np.arctan(z * h / 2) if midpoint else z
    curve = spline(times, signal_tc)
    sums = [_pade_sum(series, np.exp(1j * ringing * spacing)) for series in curve(t).T]
    euler_maclaurin = (spacing**2 - h**2) / 12 * curve(0, 1)
    return (spacing * np.column_stack(sums) + euler_maclaurin) / (1 + (z * h / 2) ** 2)[:, None]


def _pade_sum(series: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The sum of series[n] u^n to infinity, as a ratio of two polynomials."""
    # Half the samples would fit exactly, noise included. A third leaves equations to spare.
    order = len(series) // 3
    recurrence = toeplitz(series[order:-1], series[order:0:-1])
    solution = lstsq(recurrence, -series[order + 1 :], cond=1e-12, lapack_driver="gelsy")[0]
    denominator = np.concatenate([[1], solution])
    numerator = np.convolve(series, denominator)[: order + 1]
    return np.polyval(numerator[::-1], u) / np.polyval(denominator[::-1], u)


def frequency_grid(top: float, line_width: float) -> np.ndarray:
    """An even grid from 0, round in eV, with ten points or more to a line."""
    spacing = 10.0 ** math.floor(math.log10(min(line_width / 10, top / 500) / EV)) * EV
    return np.linspace(0, top, min(round(top / spacing), _MAX_POINTS) + 1)
