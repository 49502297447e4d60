"""High-harmonic generation (HHG): the light that a run in a pulse gives off, and its helicities.

The intensity is |w^2 d(w)|^2 for a dipole d, and |w J(w)|^2 for a current density J.
"""

import numpy as np

from pwtd.analysis.medium import Medium
from pwtd.analysis.response import harmonic_amplitude, harmonic_yields
from pwtd.analysis.results import Spectrum
from pwtd.analysis.run import Columns, highest_frequency, warnings_of
from pwtd.analysis.transform import Damping, frequency_grid
from pwtd.analysis.trust import Trust, joint_summary, judge_harmonics
from pwtd.fields import Field, Tabulated
from pwtd.units import EV

_ORDERS = 30  # by default


class Emission:
    """What radiates in a run, up to the frequency `top`. Helicity is counted about `axis`."""

    def __init__(self, run: Medium, applied: Field, max_energy: float | None) -> None:
        self.notes = warnings_of([run]) + run.notes_on_carriers()
        strongest = max(applied.pulses, key=lambda pulse: abs(pulse.peak))
        if isinstance(strongest, Tabulated) and not strongest.carrier:
            self.notes.append(
                "the table has no `carrier`, so orders are counted from the frequency at which it "
                "is strongest, which is too high for a short pulse"
            )
        if applied.kicks:
            self.notes.append("this run has a kick too, whose ringing is part of the spectrum")
        self.signal, self.slow = run.radiating(applied, self.notes)
        self.axis = _axis(run.vector("field"), self.signal - self.signal[0])
        self.fundamental = strongest.frequency
        self.top = highest_frequency([run], max_energy, self.notes, _ORDERS * self.fundamental)
        self.trust = Trust(run, applied)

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
        axis = {f"helicity_axis_{name}": float(x) for name, x in zip("xyz", rounded, strict=True)}
        return axis | joint_summary([self.trust])


def harmonic_spectrum(
    run: Medium, applied: Field, damping: Damping, max_energy: float | None
) -> Spectrum:
    t = run.times
    emitted = Emission(run, applied, max_energy)
    notes = emitted.notes
    fundamental = emitted.fundamental
    w = frequency_grid(emitted.top, min(4 * np.pi / t[-1], fundamental / 2))
    strengths = np.linalg.norm(run.vector("field"), axis=1)
    end = t[np.flatnonzero(strengths > 1e-3 * strengths.max())[-1]]
    is_over = end < t[-1] or all(pulse.span[1] <= 1.001 * t[-1] for pulse in applied.pulses)
    if not is_over:
        notes.append("the field is still on in the last row")
    alone_until = end if is_over and not applied.kicks else None
    dielectric, static = run.linear_response(emitted.slow, w[1:], alone_until, notes)

    amplitude_wc = harmonic_amplitude(t, emitted.signal, w, damping)
    table = {"energy_ev": w / EV, "order": w / fundamental}
    table |= emitted.intensities(w[:, None] ** run.derivatives * amplitude_wc)
    for name, part_tc in _by_origin(run, emitted.signal).items():
        radiated_wc = w[:, None] ** run.derivatives * harmonic_amplitude(t, part_tc, w, damping)
        table[f"intensity_{name}_au"] = emitted.intensities(radiated_wc)["intensity_au"]
    orders = np.arange(1, np.floor(table["order"][-1] - 0.25) + 1)
    peaks = {"order": orders, "energy_ev": orders * fundamental / EV}
    for part in ("", "_plus", "_minus", "_intraband", "_interband"):
        if (intensity := table.get(f"intensity{part}_au")) is not None:
            yields = harmonic_yields(w, intensity, orders * fundamental, fundamental)
            peaks[f"yield{part}_au"] = yields
    verdict, doubts = judge_harmonics(emitted.trust, emitted.signal, fundamental, damping, orders)
    peaks |= verdict
    summary = {"fundamental_ev": fundamental / EV} | static | emitted.summary()
    notes += emitted.trust.grid_notes()
    return Spectrum("harmonics", str(run.folder), table, peaks, summary, notes, dielectric, doubts)


def _by_origin(run: Medium, signal_tc: np.ndarray) -> Columns:
    """Where the run has them. The k-grid's false current, which the signal lacks, is intraband."""
    if not run.has("interband_current"):
        return {}
    interband_tc = run.depth * run.vector("interband_current")
    return {"intraband": signal_tc - interband_tc, "interband": interband_tc}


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
