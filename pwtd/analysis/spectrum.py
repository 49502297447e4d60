"""From the folders of runs to the spectrum that suits their field and their system."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pwtd.analysis import optics, response
from pwtd.analysis.peaks import absorption_peaks, harmonic_yields
from pwtd.analysis.run import Columns, Run, read_runs
from pwtd.analysis.transform import MIN_SAMPLES, Damping, transform
from pwtd.dynamics import SCHEMES
from pwtd.errors import InputError
from pwtd.fields import Field
from pwtd.units import ANGSTROM, EV, FS, SPEED_OF_LIGHT

_KICK_RANGE = 30 * EV
_HARMONIC_RANGE = 30  # orders
_MAX_POINTS = 20_000
_FAINT = 1e-3  # pulses with this share of a kick's impulse do not show in its spectrum
_SUM_RULE = 1.2  # times the electrons; nonlocal pseudopotentials bend the rule a little
_STATIC = Damping("polynomial")  # flat at t = 0, so that it biases the static limit least


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Columns and keys carry their units in their names."""

    kind: str  # "absorption", "dielectric" or "harmonics"
    label: str
    table: Columns
    peaks: Columns
    summary: dict[str, float]
    notes: list[str] = field(default_factory=list)
    dielectric: Columns = field(default_factory=dict)  # a crystal's, within a pulse's bandwidth


def spectra(
    folders: str | Path | Sequence[str | Path],
    damping: Damping | None = None,
    max_energy: float | None = None,
    correct_step: bool = True,
    drude_width: float | None = None,
) -> list[Spectrum]:
    """A spectrum for each run, or the average of one system's kicks in three directions.

    `drude_width` is the collision rate of a metal's free electrons. The default is a line's width.
    """
    if drude_width is not None and not 0 <= drude_width < math.inf:
        raise InputError("drude_width: it must not be negative")
    if max_energy is not None and not 0 < max_energy < math.inf:
        raise InputError("max_energy: it must be positive")
    damping = damping or Damping()
    runs = read_runs(folders)
    fields = [_usable_field(run) for run in runs]
    options = damping, max_energy, correct_step, drude_width
    if _are_three_directions(runs, fields):
        return [_after_kicks(runs, fields, *options)]
    found = [
        _after_pulse(run, applied, damping, max_energy)
        if applied.pulses
        else _after_kicks([run], [applied], *options)
        for run, applied in zip(runs, fields, strict=True)
    ]
    if len({spectrum.kind for spectrum in found}) > 1:
        kinds = ", ".join(f"{spectrum.label} gives {spectrum.kind}" for spectrum in found)
        raise InputError(f"these runs give spectra of different kinds ({kinds}): take each alone")
    if len(runs) == 3 and not fields[0].pulses:
        found[-1].notes.append("not averaged: that takes one system and independent directions")
    return found


def _usable_field(run: Run) -> Field:
    if run.is_model:
        raise InputError(f"{run.folder}: a model has no spectrum; `pwtd plot` draws it")
    if len(run.times) < MIN_SAMPLES or run.times[0] != 0:
        raise InputError(f"{run.folder}: a spectrum needs {MIN_SAMPLES} rows or more, from t = 0")
    asked, t = run.field(), run.times
    pulses = [p for p in asked.pulses if p.peak and p.span[0] < t[-1] and p.span[1] > 0]
    # Pulses may also cancel, or reach into the run with no more than the end of a tail.
    impulse = np.trapezoid(np.linalg.norm(run.vector("field"), axis=1), t) if pulses else 0
    applied = Field(pulses if impulse > _FAINT * np.linalg.norm(asked.kick) else (), asked.kick)
    if not (applied.pulses or applied.kick.any()):
        raise InputError(f"{run.folder}: no field has acted in this run, so it has no spectrum")
    return applied


def _are_three_directions(runs: list[Run], fields: list[Field]) -> bool:
    if len(runs) != 3 or any(applied.pulses for applied in fields):
        return False
    systems = [(run.input.get("structure"), run.input.get("electrons")) for run in runs]
    directions = [applied.kick / np.linalg.norm(applied.kick) for applied in fields]
    return systems.count(systems[0]) == 3 and abs(np.linalg.det(directions)) > 0.05


def _frequencies(top: float, line_width: float) -> np.ndarray:
    """An even grid from 0, round in eV, with ten points or more to a line."""
    spacing = 10.0 ** math.floor(math.log10(min(line_width / 10, top / 500) / EV)) * EV
    return np.linspace(0, top, min(round(top / spacing), _MAX_POINTS) + 1)


def _top(runs: list[Run], max_energy: float | None, default: float, notes: list[str]) -> float:
    nyquist = min(math.pi / float(np.median(np.diff(run.times))) for run in runs)
    if max_energy is not None and max_energy > nyquist:
        notes.append(f"the time step resolves energies only up to {nyquist / EV:.3g} eV")
    return min(max_energy or default, nyquist)


def _warnings_of(runs: list[Run]) -> list[str]:
    """Each once, with the runs that gave it."""
    return [
        f"{', '.join(str(run.folder) for run in runs if warning in run.warnings)} warned: {warning}"
        for warning in dict.fromkeys(warning for run in runs for warning in run.warnings)
    ]


def _unphysical(run: Run, kick: np.ndarray, midpoint: bool) -> list[str]:
    """What no ground state can give. It is judged under fixed windows, which do not overshoot."""
    t, strength = run.times, float(np.linalg.norm(kick))
    signal = run.vector("current" if run.is_crystal else "dipole") @ kick / strength
    respond = response.susceptibility if run.is_crystal else response.polarizability
    found = []
    if optics.is_metal(run):
        if response.drude_weight(t, signal, strength, midpoint) <= 0:
            found.append("its Drude weight is negative. Try a longer run and more `kpoints`")
    elif (static := respond(t, signal, strength, 0, _STATIC, midpoint).real[0]) < 0:
        found.append(
            f"its dielectric constant, {1 + 4 * np.pi * static:.3g}, is below 1. "
            "Try a longer run and more `kpoints`"
            if run.is_crystal
            else f"its static polarizability, {static:.3g} au, is negative. A molecule needs "
            "vacuum around it, a crystal needs `kpoints`, and moving ions must start at rest "
            "in equilibrium"
        )
    if not run.is_crystal and "electrons" in run.columns:
        w = _frequencies(_top([run], None, _KICK_RANGE, []), Damping().line_width(t[-1]))
        alpha = respond(t, signal, strength, w, Damping(), midpoint)
        total, electrons = 2 / np.pi * np.trapezoid(w * alpha.imag, w), run.column("electrons")[0]
        if total > _SUM_RULE * electrons:
            found.append(
                f"its oscillator strengths add up to {total:.3g}, more than its {electrons:.4g} "
                "electrons. Add vacuum, and check that every electron is bound"
            )
    return [f"{run.folder} is unphysical: {cause}" for cause in found]


def _after_kicks(
    runs: list[Run],
    fields: list[Field],
    damping: Damping,
    max_energy: float | None,
    correct_step: bool,
    drude_width: float | None,
) -> Spectrum:
    notes = _warnings_of(runs) + optics.notes_on_carriers(runs[0])
    duration = min(run.times[-1] for run in runs)
    width = damping.line_width(duration)
    w = _frequencies(_top(runs, max_energy, _KICK_RANGE, notes), width)
    if damping.broadening and not damping.pade and damping(duration, duration) > 0.02:
        notes.append("the run is too short for so small a broadening: expect ripples")
    if any(run.times[-1] > 1.01 * duration for run in runs):
        notes.append(f"all three runs are cut to the shortest, {duration / FS:.4g} fs")

    is_crystal, is_metal = runs[0].is_crystal, optics.is_metal(runs[0])
    if is_metal:
        w = w[1:]  # free electrons make epsilon infinite at 0
    elif drude_width is not None:
        notes.append("the Drude width is not used, since this is no metal")
    respond = response.susceptibility if is_crystal else response.polarizability
    responses, statics, directions = [], [], []
    for run, applied in zip(runs, fields, strict=True):
        rows = max(np.count_nonzero(run.times <= 1.001 * duration), MIN_SAMPLES)
        strength = float(np.linalg.norm(applied.kick))
        directions.append(applied.kick / strength)
        signal = run.vector("current" if is_crystal else "dipole")[:rows]
        signal = signal if len(runs) == 3 else signal @ directions[0]
        scheme = (run.input.get("propagation") or {}).get("scheme")
        shifted = scheme in SCHEMES and SCHEMES[scheme].rings_like_midpoint
        midpoint = correct_step and shifted
        responses.append(respond(run.times[:rows], signal, strength, w, damping, midpoint))
        # What stands for a metal's static limit is its Drude weight.
        statics.append(
            response.drude_weight(run.times[:rows], signal, strength, midpoint)[None]
            if is_metal
            else respond(run.times[:rows], signal, strength, 0, _STATIC, midpoint).real
        )
        notes += _unphysical(run, applied.kick, shifted)

    def by_suffix(values: list[np.ndarray]) -> Columns:
        if len(runs) == 1:
            return {"": values[0]}
        diagonal = np.einsum("ir,rwi->iw", np.linalg.inv(directions), values)
        return dict(zip(("", "_xx", "_yy", "_zz"), (diagonal.mean(0), *diagonal), strict=True))

    table, summary = {"energy_ev": w / EV}, dict[str, float]()
    functions, collisions = by_suffix(responses), width if drude_width is None else drude_width
    for suffix, (static,) in by_suffix(statics).items():
        function = functions[suffix] + (optics.drude(w, static, collisions) if is_metal else 0)
        table |= (optics.columns if is_crystal else _absorption_columns)(w, function, suffix)
        if is_metal:
            summary |= optics.metal_summary(table, static, suffix)
        elif is_crystal:
            summary[f"dielectric_constant{suffix}"] = float(1 + 4 * np.pi * static)
        else:
            summary[f"static_polarizability{suffix}_au"] = float(static)
    peaks = absorption_peaks(w, functions[""].imag)
    if is_crystal:
        peaks["oscillator_strength_per_bohr3"] = peaks.pop("oscillator_strength")
    else:
        summary["oscillator_strength_in_range"] = float(
            np.trapezoid(table["strength_per_ev"], w / EV)
        )
    summary["line_width_ev"] = float(width / EV)
    if is_metal:
        summary["drude_width_ev"] = float(collisions / EV)
    label = str(runs[0].folder) if len(runs) == 1 else "average of three directions"
    return Spectrum(
        "dielectric" if is_crystal else "absorption", label, table, peaks, summary, notes
    )


def _absorption_columns(w: np.ndarray, alpha: np.ndarray, suffix: str) -> Columns:
    cross_section = 4 * np.pi * w / SPEED_OF_LIGHT * alpha.imag
    return {
        f"polarizability{suffix}_real_au": alpha.real,
        f"polarizability{suffix}_imag_au": alpha.imag,
        f"cross_section{suffix}_angstrom2": cross_section / ANGSTROM**2,
        f"strength{suffix}_per_ev": 2 / np.pi * w * alpha.imag * EV,
    }


def _after_pulse(run: Run, applied: Field, damping: Damping, max_energy: float | None) -> Spectrum:
    t = run.times
    notes = _warnings_of([run]) + optics.notes_on_carriers(run)
    fundamental = max(applied.pulses, key=lambda pulse: abs(pulse.peak)).frequency
    top = _top([run], max_energy, _HARMONIC_RANGE * fundamental, notes)
    w = _frequencies(top, min(4 * np.pi / t[-1], fundamental / 2))
    summary, dielectric = {"fundamental_ev": fundamental / EV}, {}
    if applied.kick.any():
        notes.append("this run has a kick too, whose ringing is part of the spectrum")
    strengths = np.linalg.norm(run.vector("field"), axis=1)
    end = t[np.flatnonzero(strengths > 1e-3 * strengths.max())[-1]]
    is_over = end < t[-1] or all(pulse.span[1] <= 1.001 * t[-1] for pulse in applied.pulses)
    if not is_over:
        notes.append("the field is still on in the last row")

    if optics.is_metal(run):  # its current in step with A is no artefact
        signal, power = run.vector("current"), 2
        if is_over and not applied.kick.any():
            direction = np.linalg.svd(run.vector("field"), full_matrices=False)[2][0]
            dielectric = _within_bandwidth(run, signal, direction, w[1:], end)
            notes.append("the dielectric function holds only if the pulse is weak")
    elif run.is_crystal:
        time_scale = max(min(pulse.time_scale for pulse in applied.pulses), t[-1] / len(t))
        potential = run.vector("vector_potential")
        slow = response.fit_slow_response(t, run.vector("current"), potential, time_scale)
        if slow.susceptibility is not None:
            summary["dielectric_constant"] = 1 + 4 * np.pi * slow.susceptibility
            summary["dielectric_constant_uncertainty"] = 4 * np.pi * slow.uncertainty
            if is_over and not applied.kick.any():
                dielectric = _within_bandwidth(run, slow.linear_current, slow.direction, w[1:], end)
        else:
            notes.append(
                "the pulse is too fast or too strong to give the dielectric function, and the "
                "spurious current is fitted only roughly: do not rely on the first harmonic"
            )
        signal, power = slow.current, 2
    else:
        signal, power = run.vector("dipole"), 4

    intensity_wc = w[:, None] ** power * response.harmonic_intensity(t, signal, w, damping)
    table = {"energy_ev": w / EV, "order": w / fundamental, "intensity_au": intensity_wc.sum(1)}
    table |= {f"intensity_{axis}_au": intensity_wc[:, i] for i, axis in enumerate("xyz")}
    peaks = harmonic_yields(table["order"], table["intensity_au"], fundamental)
    return Spectrum("harmonics", str(run.folder), table, peaks, summary, notes, dielectric)


def _within_bandwidth(
    run: Run, linear_current: np.ndarray, direction: np.ndarray, w: np.ndarray, end: float
) -> Columns:
    """sigma = J(w) / E(w), where the pulse has strength. Ringing is damped after its `end`."""
    t = run.times
    after = np.maximum(t - end, 0)
    window = Damping("cosine")(after, after[-1] or 1)
    series = (np.stack([linear_current, run.vector("field")]) @ direction).T
    current, electric = transform(t, series * window[:, None], w).T
    band = (abs(electric) > 0.1 * abs(electric).max()) & (w * t[-1] > 2 * np.pi)
    chi = 1j * current[band] / (w[band] * electric[band])
    return {"energy_ev": w[band] / EV} | optics.columns(w[band], chi, "")
