"""Uniform electric fields in atomic units: lasers, tables and kicks, which add up.

An `Envelope` is a shape f(s) of height 1, where s is the time since its `centre`. It is negligible
beyond its `half_width`. Its `integral` is that of f(s) exp(i frequency s) from minus infinity to s.
A smooth one also has a `slope`, which is df/ds.

A `Pulse` is one term of the field, and its `integral` is that of the field from 0 to t. It is on
between the two times of its `span`, around its `centre`, and always a combination of the rows of
its `axes`. Its `frequency` is the carrier's angular frequency. Its `time_scale` is the shortest
time over which it changes wholly: a period, for a long wave.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

NEGLIGIBLE = 1e-6  # of its peak: below this a pulse counts as off
STEPS_PER_TIME_SCALE = 8
STRONGEST_FIELD = 1000  # atomic units: far past where electrons are non-relativistic
_MOST_SAMPLES = 4001  # of a pulse


def _wave_integral(frequency: float, start: float, end: float) -> complex:
    """The integral of exp(i frequency s), also where the frequency vanishes."""
    half_turn = frequency * (end - start) / 2
    sinc = math.sin(half_turn) / half_turn if half_turn else 1.0
    return (end - start) * sinc * cmath.exp(0.5j * frequency * (start + end))


class Gaussian:
    """exp(-s^2 / 2a^2), with fwhm = 2a sqrt(2 ln 2)."""

    def __init__(self, centre: float, fwhm: float) -> None:
        self.centre = centre
        self.time_scale = fwhm
        self._a = fwhm / math.sqrt(8 * math.log(2))
        self.half_width = self._a * math.sqrt(-2 * math.log(NEGLIGIBLE))

    def __call__(self, s: float) -> float:
        return math.exp(-0.5 * (s / self._a) ** 2)

    def slope(self, s: float) -> float:
        return -s / self._a**2 * self(s)

    def integral(self, frequency: float, s: float) -> complex:
        from scipy.special import wofz

        if s > 0:  # Faddeeva's function overflows on this side, so use the symmetry
            whole = self._a * math.sqrt(2 * math.pi) * math.exp(-0.5 * (frequency * self._a) ** 2)
            return whole - self.integral(frequency, -s).conjugate()
        faddeeva = complex(wofz(-(frequency * self._a + 1j * s / self._a) / math.sqrt(2)))
        return self._a * math.sqrt(math.pi / 2) * self(s) * cmath.exp(1j * frequency * s) * faddeeva


class Sin2:
    """One arch of sin^2, `duration` long from foot to foot."""

    def __init__(self, centre: float, duration: float) -> None:
        self.centre = centre
        self.duration = duration
        self.half_width = self.time_scale = duration / 2

    def __call__(self, s: float) -> float:
        return math.cos(math.pi * s / self.duration) ** 2 if abs(s) < self.half_width else 0.0

    def slope(self, s: float) -> float:
        beat = 2 * math.pi / self.duration
        return -beat / 2 * math.sin(beat * s) if abs(s) < self.half_width else 0.0

    def integral(self, frequency: float, s: float) -> complex:
        start = -self.half_width
        beat = 2 * math.pi / self.duration
        end = min(max(s, start), self.half_width)
        waves = ((0.5, frequency), (0.25, frequency + beat), (0.25, frequency - beat))
        return sum(weight * _wave_integral(wave, start, end) for weight, wave in waves)


class Trapezoid:
    """A flat top between two linear ramps, `duration` long with both."""

    def __init__(self, centre: float, duration: float, ramp: float) -> None:
        self.centre = centre
        self.half_width = duration / 2
        self.ramp = self.time_scale = ramp

    def __call__(self, s: float) -> float:
        return min(max((self.half_width - abs(s)) / self.ramp, 0.0), 1.0)

    def integral(self, frequency: float, s: float) -> complex:
        def over_ramp(start: float) -> complex:
            return _wave_integral(frequency, start, min(max(s, start), start + self.ramp))

        # By parts: the slope is constant on each ramp.
        slope = (over_ramp(-self.half_width) - over_ramp(self.half_width - self.ramp)) / self.ramp
        return (self(s) * cmath.exp(1j * frequency * s) - slope) / (1j * frequency)


Envelope = Gaussian | Sin2 | Trapezoid


class Laser:
    """peak f(s) (direction sin(x) - ellipticity minor_direction cos(x)), x = frequency s + phase.

    s is the time since the envelope's centre. A positive ellipticity turns the field from
    `direction` towards `minor_direction`, of which only the perpendicular part counts.
    """

    def __init__(
        self,
        frequency: float,
        peak: float,
        direction: ArrayLike,
        envelope: Envelope,
        phase: float = 0.0,
        ellipticity: float = 0.0,
        minor_direction: ArrayLike | None = None,
    ) -> None:
        self.frequency = frequency
        self.peak = peak
        self.envelope = envelope
        self.direction = unit_vector(direction)
        polarisation = self.direction.astype(complex)
        if ellipticity:
            if minor_direction is None:
                raise ValueError("an elliptical laser needs a minor_direction")
            minor = unit_vector(minor_direction)
            minor = unit_vector(minor - (minor @ self.direction) * self.direction)
            polarisation -= 1j * ellipticity * minor
        self.axes = np.array([polarisation.real, polarisation.imag]) * bool(peak)
        self._amplitude = peak * cmath.exp(1j * phase) * polarisation
        self.centre = envelope.centre
        self.span = (self.centre - envelope.half_width, self.centre + envelope.half_width)
        self.time_scale = min(2 * math.pi / frequency, envelope.time_scale)

    def electric(self, t: float) -> np.ndarray:
        s = t - self.envelope.centre
        return self.envelope(s) * (self._amplitude * cmath.exp(1j * self.frequency * s)).imag

    def integral(self, t: float) -> np.ndarray:
        until = self.envelope.integral
        centre = self.envelope.centre
        wave = until(self.frequency, t - centre) - until(self.frequency, -centre)
        return (self._amplitude * wave).imag


class PotentialLaser(Laser):
    """The envelope shapes A, which therefore ends at zero. The field gains a term in its slope."""

    envelope: Gaussian | Sin2

    def electric(self, t: float) -> np.ndarray:
        s = t - self.envelope.centre
        return super().electric(t) - self.envelope.slope(s) * self._potential_carrier(s)

    def integral(self, t: float) -> np.ndarray:
        start = -self.envelope.centre
        s = t - self.envelope.centre
        before, now = (self.envelope(x) * self._potential_carrier(x) for x in (start, s))
        return before - now

    def _potential_carrier(self, s: float) -> np.ndarray:
        return (self._amplitude * cmath.exp(1j * self.frequency * s)).real / self.frequency


class Tabulated:
    """A cubic spline through rows of (x, y, z) `values` at rising `times`, and zero outside.

    With no `carrier`, its frequency is the one at which it is strongest.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, carrier: float | None = None) -> None:
        from scipy.interpolate import CubicSpline

        self.times = np.array(times, float)
        self.values = np.array(values, float)
        self._spline = CubicSpline(self.times, self.values)
        self._antiderivative = self._spline.antiderivative()
        strengths = np.linalg.norm(self.values, axis=1)
        self.peak = float(strengths.max())
        self.axes = self.values / (self.peak or 1)
        on = np.flatnonzero(strengths >= NEGLIGIBLE * self.peak)
        first = max(on[0] - 1, 0)
        last = min(on[-1] + 1, len(self.times) - 1)
        self.span = (float(self.times[first]), float(self.times[last]))
        length = self.span[1] - self.span[0]

        steepest = np.linalg.norm(self._spline(self.times, 1), axis=1).max()
        self.time_scale = min(length, 2 * math.pi * self.peak / steepest) if steepest else length

        even, spacing = np.linspace(*self.span, max(last - first + 1, 256), retstep=True)
        padded = 1 << (8 * len(even)).bit_length()
        power = sum(abs(np.fft.rfft(axis, padded)) ** 2 for axis in self._spline(even).T)
        strongest = float(2 * np.pi * np.argmax(power) / (padded * spacing))
        # A field that does not oscillate is half a wave.
        self.carrier = carrier
        self.frequency = carrier or strongest or math.pi / length
        weights = strengths**2 * np.gradient(self.times)
        self.centre = float(np.average(self.times, weights=weights if self.peak else None))

    def overshoot(self) -> float:
        """How far the spline strays from straight lines between the rows, over the peak."""
        middles = self._spline((self.times[1:] + self.times[:-1]) / 2)
        straight = (self.values[1:] + self.values[:-1]) / 2
        return float(abs(middles - straight).max() / (self.peak or 1))

    def electric(self, t: float) -> np.ndarray:
        return self._spline(t) if self.times[0] <= t <= self.times[-1] else np.zeros(3)

    def integral(self, t: float) -> np.ndarray:
        start, end = self._antiderivative(np.clip([0, t], self.times[0], self.times[-1]))
        return end - start


Pulse = Laser | Tabulated


class Kick(NamedTuple):
    """The field vector * delta(t - time). A `triplet` one has the other sign for spin down."""

    vector: np.ndarray
    time: float = 0.0
    triplet: bool = False

    @property
    def strength(self) -> float:
        return math.hypot(*self.vector)


class Field:
    """The sum of some pulses, of a `kick` at t = 0, and of other kicks.

    The attribute `kicks` has all that have a strength, and `kick_times` also those that have none.
    """

    def __init__(
        self, pulses: Sequence[Pulse] = (), kick: ArrayLike = (0, 0, 0), kicks: Sequence[Kick] = ()
    ) -> None:
        self.pulses = tuple(pulses)
        self.kick_times = sorted({kick.time for kick in kicks})
        together = {(0.0, False): np.array(kick, float)}
        for vector, time, triplet in kicks:
            together[time, triplet] = together.get((time, triplet), 0) + vector
        self.kick = together[0.0, False]
        self.kicks = [Kick(vector, *key) for key, vector in together.items() if vector.any()]
        self.is_triplet = any(kick.triplet for kick in kicks)

    @property
    def strength(self) -> float:
        """Of the strongest part: a kick's momentum, or a pulse's peak."""
        return max([0, *(k.strength for k in self.kicks), *(abs(p.peak) for p in self.pulses)])

    @property
    def axes(self) -> np.ndarray:
        """Rows that span every direction it takes. Each part's longest has length 1."""
        kicks = (unit_vector(kick.vector) for kick in self.kicks)
        return np.vstack([np.zeros(3), *kicks, *(pulse.axes for pulse in self.pulses)])

    def electric(self, t: float) -> np.ndarray:
        """E(t), without the kicks."""
        return sum((pulse.electric(t) for pulse in self.pulses), np.zeros(3))

    def impulse(self, start: float, end: float, triplet: bool = False) -> np.ndarray:
        """The sum of one kind of kicks from `start` to `end`, both included."""
        due = (k.vector for k in self.kicks if start <= k.time <= end and k.triplet == triplet)
        return sum(due, np.zeros(3))

    def vector_potential(self, t: float) -> np.ndarray:
        """A(t), with E = -dA/dt and A = 0 before the start. It has a kick from its time on."""
        return -sum((pulse.integral(t) for pulse in self.pulses), self.impulse(0, t))

    def splitting(self, t: float) -> np.ndarray:
        """What triplet kicks have added to spin up's A, and taken from spin down's."""
        return -self.impulse(0, t, triplet=True)

    def pulse_times(self) -> np.ndarray:
        """Rising times from 0 on, which sample every pulse that has a strength."""
        samples = [np.empty(0)]
        for pulse in self.pulses:
            start = max(pulse.span[0], 0)
            end = pulse.span[1]
            if pulse.peak and start < end:
                count = min(max(40 * (end - start) / pulse.time_scale, 400), _MOST_SAMPLES)
                samples.append(np.linspace(start, end, round(count)))
        return np.unique(np.concatenate(samples))

    def largest_potential(self, along: np.ndarray | None = None) -> float:
        """The most that |A| reaches, or its part along a unit vector."""
        path = np.reshape([self.vector_potential(t) for t in self.sample_times()], (-1, 3))
        sizes = np.linalg.norm(path, axis=1) if along is None else abs(path @ along)
        return float(sizes.max(initial=0))

    def sample_times(self) -> list[float]:
        """Of the pulses and of the kicks."""
        return [*self.pulse_times(), *self.kick_times]

    def is_on(self, t: float) -> bool:
        return any(pulse.peak and pulse.span[0] < t < pulse.span[1] for pulse in self.pulses)

    def longest_step(self, t: float) -> float:
        """The longest step from t that resolves every pulse that it meets."""
        steps = [
            max(pulse.span[0] - t, pulse.time_scale / STEPS_PER_TIME_SCALE)
            for pulse in self.pulses
            if t < pulse.span[1]
        ]
        return min(steps, default=math.inf)


def unit_vector(vector: ArrayLike) -> np.ndarray:
    components = np.array(vector, float)
    length = math.hypot(*components)
    if length == 0:
        raise ValueError("a direction cannot be the zero vector")
    return components / length
