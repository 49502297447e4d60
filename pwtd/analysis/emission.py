"""The light that a run in a laser pulse gives off, and its two helicities."""

from dataclasses import dataclass

import numpy as np

from pwtd.analysis import optics
from pwtd.analysis.response import SlowResponse, fit_slow_response
from pwtd.analysis.run import Columns, Run, warnings_of
from pwtd.fields import Field, Tabulated


@dataclass(frozen=True, eq=False)
class Emission:
    """What radiates is the `signal` after so many `derivatives` in time."""

    signal: np.ndarray
    derivatives: int
    fundamental: float
    axis: np.ndarray  # about which helicity is counted
    slow: SlowResponse | None  # of an insulating crystal
    notes: list[str]

    def intensities(self, amplitude_c: np.ndarray) -> Columns:
        """From the integral of the radiated field times exp(iwt), with its components last."""
        parts = abs(amplitude_c) ** 2
        across = parts.sum(axis=-1) - abs(amplitude_c @ self.axis) ** 2
        spin = 2 * np.cross(amplitude_c.real, amplitude_c.imag) @ self.axis
        return {
            "intensity_au": parts.sum(axis=-1),
            **{f"intensity_{axis}_au": parts[..., i] for i, axis in enumerate("xyz")},
            "intensity_plus_au": np.maximum(across + spin, 0) / 2,
            "intensity_minus_au": np.maximum(across - spin, 0) / 2,
        }

    def summary(self) -> dict[str, float]:
        rounded = self.axis.round(6) + 0.0
        return {f"helicity_axis_{name}": float(x) for name, x in zip("xyz", rounded, strict=True)}


def emission(run: Run, applied: Field) -> Emission:
    notes = warnings_of([run]) + optics.notes_on_carriers(run)
    t = run.times
    strongest = max(applied.pulses, key=lambda pulse: abs(pulse.peak))
    slow = None
    if isinstance(strongest, Tabulated) and not strongest.carrier:
        notes.append(
            "the table has no `carrier`, so orders are counted from the frequency at which it is "
            "strongest, which is too high for a short pulse"
        )
    if applied.kicks:
        notes.append("this run has a kick too, whose ringing is part of the spectrum")
    signal = run.signal
    # A metal's current in step with A is real, and with feedback the run has removed it.
    if run.is_crystal and not optics.is_metal(run) and not run.has("polarization"):
        time_scale = max(min(pulse.time_scale for pulse in applied.pulses), t[-1] / len(t))
        slow = fit_slow_response(t, signal, run.vector("vector_potential"), time_scale)
        cause = "the pulse is too fast or too strong to give the dielectric function"
        if not run.kgrid:  # an older run, whose false current is known only through this fit
            signal = slow.current
            cause += (
                ", and the false current is fitted only roughly: do not rely on the first harmonic"
            )
        notes += [cause] * (slow.susceptibility is None)
    axis = _axis(run.vector("field"), signal - signal[0])
    return Emission(signal, 1 if run.is_crystal else 2, strongest.frequency, axis, slow, notes)


def _axis(field_tc: np.ndarray, signal_tc: np.ndarray) -> np.ndarray:
    """The normal of the field's plane. A linear field leaves the plane to the response."""
    weighted = [share * x / (abs(x).max() or 1) for share, x in ((1, field_tc), (1e-3, signal_tc))]
    rows = np.vstack([*weighted, np.diag([3e-6, 2e-6, 1e-6])])  # and else to the axes
    normal = np.linalg.svd(rows, full_matrices=False)[2][-1]
    return normal * np.sign(normal[abs(normal).round(6).argmax()])


def is_helical(plus: np.ndarray, minus: np.ndarray) -> bool:
    """Whether the two helicities differ enough to show."""
    strong = plus + minus > 1e-6 * np.max(plus + minus)
    return bool(np.any(strong & (abs(plus - minus) > 0.1 * (plus + minus))))
