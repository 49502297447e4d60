"""What a spectrum is taken over: the field that has acted in a run, and the frequencies."""

import math
from collections.abc import Sequence

import numpy as np

from pwtd.analysis.run import Run
from pwtd.analysis.transform import MIN_SAMPLES
from pwtd.errors import InputError
from pwtd.fields import Field
from pwtd.units import EV

KICK_RANGE = 30 * EV
HARMONIC_RANGE = 30  # orders
_MAX_POINTS = 20_000
_FAINT = 1e-3  # pulses with this share of a kick's impulse do not show in its spectrum


def acting_field(run: Run) -> Field:
    """It has pulses, or else just one kick."""
    if run.is_model:
        raise InputError(f"{run.folder}: a model has no spectrum; `pwtd plot` draws it")
    if len(run.times) < MIN_SAMPLES or run.times[0] != 0:
        raise InputError(f"{run.folder}: a spectrum needs {MIN_SAMPLES} rows or more, from t = 0")
    asked = run.field()
    t = run.times
    pulses = [p for p in asked.pulses if p.peak and p.span[0] < t[-1] and p.span[1] > 0]
    kicks = [kick for kick in asked.kicks if kick.time < t[-1]]
    # Pulses may also cancel, or reach into the run with no more than the end of a tail.
    impulse = np.trapezoid(np.linalg.norm(run.vector("field"), axis=1), t) if pulses else 0
    if impulse > _FAINT * sum(kick.strength for kick in kicks):
        return Field(pulses, kicks=kicks)
    if not kicks:
        raise InputError(f"{run.folder}: no field has acted in this run, so it has no spectrum")
    if len(kicks) > 1:
        raise InputError(
            f"{run.folder}: its {len(kicks)} kicks ring together, and a spectrum is that of one. "
            "`pwtd pump-probe` takes them apart"
        )
    if len(run.after(kicks[0].time).times) < MIN_SAMPLES:
        raise InputError(
            f"{run.folder}: a spectrum needs {MIN_SAMPLES} rows or more after the kick"
        )
    return Field(kicks=kicks)


def frequencies(top: float, line_width: float) -> np.ndarray:
    """An even grid from 0, round in eV, with ten points or more to a line."""
    spacing = 10.0 ** math.floor(math.log10(min(line_width / 10, top / 500) / EV)) * EV
    return np.linspace(0, top, min(round(top / spacing), _MAX_POINTS) + 1)


def highest_frequency(
    runs: Sequence[Run], max_energy: float | None, default: float, notes: list[str]
) -> float:
    if max_energy is not None and not 0 < max_energy < math.inf:
        raise InputError("max_energy: it must be positive")
    nyquist = min(math.pi / float(np.median(np.diff(run.times))) for run in runs)
    if max_energy is not None and max_energy > nyquist:
        notes.append(f"the time step resolves energies only up to {nyquist / EV:.3g} eV")
    asked = (run.setting(lambda s: s.propagation and s.propagation.max_energy) for run in runs)
    return min(max_energy or max(default, *(energy or 0 for energy in asked)), nyquist)
