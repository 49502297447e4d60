"""From the folders of runs to the spectrum that suits their field and their system."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pwtd.analysis import optics, response
from pwtd.analysis.emission import emission
from pwtd.analysis.peaks import absorption_peaks, harmonic_yields
from pwtd.analysis.ringing import (
    NOTED_SHARE,
    STATIC,
    folded_share,
    less_unkicked,
    refuse_own_motion,
    ringing_of,
    unphysical,
)
from pwtd.analysis.run import Columns, Run, read_run, read_runs, warnings_of
from pwtd.analysis.scope import (
    HARMONIC_RANGE,
    KICK_RANGE,
    acting_field,
    frequencies,
    highest_frequency,
)
from pwtd.analysis.transform import MIN_SAMPLES, Damping, transform
from pwtd.analysis.trust import Trust, joint_summary, judge_harmonics, judge_lines
from pwtd.errors import InputError
from pwtd.fields import Field
from pwtd.units import ANGSTROM, EV, FS, SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Columns and keys carry their units in their names."""

    kind: str  # "absorption", "dielectric", "layer" or "harmonics"
    label: str
    table: Columns
    peaks: Columns
    summary: dict[str, float]
    notes: list[str] = field(default_factory=list)
    dielectric: Columns = field(default_factory=dict)  # a crystal's, within a pulse's bandwidth
    untrusted: list[str] = field(default_factory=list)  # why some peaks are, and the cure


def spectra(
    folders: str | Path | Sequence[str | Path],
    damping: Damping | None = None,
    max_energy: float | None = None,
    correct_step: bool = True,
    drude_width: float | None = None,
    unkicked: str | Path | None = None,
) -> list[Spectrum]:
    """A spectrum for each run, or the average of one system's kicks in three directions.

    `drude_width` is the collision rate of a metal's free electrons. The default is a line's width.
    `unkicked` is a run with no field, whose motion is subtracted.
    """
    if drude_width is not None and not 0 <= drude_width < math.inf:
        raise InputError("drude_width: it must not be negative")
    damping = damping or Damping()
    runs = read_runs(folders)
    fields = [acting_field(run) for run in runs]
    if unkicked:
        still = read_run(unkicked)
        runs = [less_unkicked(run, still) for run in runs]
    for run, applied in zip(runs, fields, strict=True):
        if not unkicked and not applied.pulses:
            refuse_own_motion(run.after(applied.kicks[0].time), applied.kicks[0])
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


def _feedback(run: Run) -> tuple[bool, object]:
    return run.has_induced_field, (run.input.get("propagation") or {}).get("lrc")


def _are_three_directions(runs: list[Run], fields: list[Field]) -> bool:
    if len(runs) != 3 or any(applied.pulses for applied in fields):
        return False
    kicks = [applied.kicks[0] for applied in fields]
    systems = [
        (run.input.get("structure"), run.input.get("electrons"), kick.triplet, _feedback(run))
        for run, kick in zip(runs, kicks, strict=True)
    ]
    directions = [kick.vector / kick.strength for kick in kicks]
    return systems.count(systems[0]) == 3 and abs(np.linalg.det(directions)) > 0.05


def _after_kicks(
    runs: list[Run],
    fields: list[Field],
    damping: Damping,
    max_energy: float | None,
    correct_step: bool,
    drude_width: float | None,
) -> Spectrum:
    notes = warnings_of(runs) + optics.notes_on_carriers(runs[0])
    kicks = [applied.kicks[0] for applied in fields]
    trusts = [Trust(*pair, correct_step) for pair in zip(runs, fields, strict=True)]
    runs = [run.after(kick.time) for run, kick in zip(runs, kicks, strict=True)]
    if kicks[0].triplet:
        notes.append("this is the spin's response to a triplet kick, which light does not see")
    duration = min(run.times[-1] for run in runs)
    width = damping.line_width(duration)
    w = frequencies(highest_frequency(runs, max_energy, KICK_RANGE, notes), width)
    if damping.broadening and not damping.pade and damping(duration, duration) > 0.02:
        notes.append("the run is too short for so small a broadening: expect ripples")
    if any(run.times[-1] > 1.01 * duration for run in runs):
        notes.append(f"all three runs are cut to the shortest, {duration / FS:.4g} fs")

    is_crystal = runs[0].is_crystal
    is_metal = optics.is_metal(runs[0])
    _, respond, has_drude = ringing_of(runs[0], kicks[0])
    is_slab = runs[0].is_slab
    is_screened = runs[0].has_induced_field and not kicks[0].triplet
    if is_metal:
        w = w[1:]  # free electrons make epsilon infinite at 0
    if drude_width is not None and not has_drude:
        cause = "the induced field leaves no steady current" if is_metal else "this is no metal"
        notes.append(f"the Drude width is not used, since {cause}")
    responses = []
    statics = []
    directions = []
    grid_errors = []
    folded = 0.0
    for run, kick, trust in zip(runs, kicks, trusts, strict=True):
        rows = max(np.count_nonzero(run.times <= 1.001 * duration), MIN_SAMPLES)
        strength = kick.strength
        signal = ringing_of(run, kick)[0][:rows]
        directions.append(kick.vector / strength)
        signal = signal if len(runs) == 3 else signal @ directions[0]
        midpoint = correct_step and run.rings_like_midpoint
        responses.append(respond(run.times[:rows], signal, strength, w, damping, midpoint))
        # What stands for a metal's static limit is its Drude weight.
        statics.append(
            response.drude_weight(run.times[:rows], signal, strength, midpoint)[None]
            if has_drude
            else respond(run.times[:rows], signal, strength, 0, STATIC, midpoint).real
        )
        notes += unphysical(run, kick)
        folded = max(folded, folded_share(run, kick, trust.step))
        series = (
            error[-len(run.times) :][:rows] @ directions[-1] for error in trust.subgrid_signals()
        )
        options = strength, w, damping, midpoint
        grid_errors.append([response.susceptibility(run.times[:rows], j, *options) for j in series])

    def by_suffix(values: list[np.ndarray]) -> Columns:
        if len(runs) == 1:
            return {"": values[0]}
        diagonal = np.einsum("ir,rwi->iw", np.linalg.inv(directions), values)
        return dict(zip(("", "_xx", "_yy", "_zz"), (diagonal.mean(0), *diagonal), strict=True))

    table = {"energy_ev": w / EV}
    summary = dict[str, float]()
    columns = _COLUMNS[_kind(runs[0])]
    functions = by_suffix(responses)
    collisions = width if drude_width is None else drude_width
    for suffix, (static,) in by_suffix(statics).items():
        function = functions[suffix] + (optics.drude(w, static, collisions) if has_drude else 0)
        table |= columns(w, optics.unscreened(function) if is_screened else function, suffix)
        if has_drude:
            summary |= optics.drude_summary(static, suffix, is_slab)
        elif not is_metal:
            summary |= _static(
                runs[0], optics.unscreened(static) if is_screened else static, suffix
            )
        if is_screened or (is_metal and not is_slab):
            summary |= optics.plasmon(table, suffix)
    peaks = absorption_peaks(w, functions[""].imag)
    lines = peaks["energy_ev"] * EV
    threshold = runs[0].ionisation_threshold
    errors = list(np.mean(grid_errors, axis=0)) if all(grid_errors) else []
    verdict, doubts = judge_lines(trusts, w, functions[""].imag, errors, lines, folded)
    if folded > NOTED_SHARE:
        share = f"{folded:.0%}" if folded < 1 else "more than its size"
        notes.append(
            f"the static limit may be wrong by {share}, since {runs[0].scheme} at this step makes "
            "the highest lines ring slowly: leave out `scheme` and `step`, or take pt-cn"
        )
    if is_crystal:
        peaks[f"oscillator_strength_per_bohr{3 - is_slab}"] = peaks.pop("oscillator_strength")
    else:
        summary["oscillator_strength_in_range"] = float(
            np.trapezoid(table["strength_per_ev"], w / EV)
        )
    summary["line_width_ev"] = float(width / EV)
    if has_drude:
        summary["drude_width_ev"] = float(collisions / EV)
    peaks |= verdict
    if threshold is not None:
        summary["ionisation_threshold_ev"] = threshold / EV
        peaks["above_threshold"] = (lines > threshold).astype(float)
    summary |= joint_summary(trusts)
    notes += dict.fromkeys(note for trust in trusts for note in trust.grid_notes())
    label = str(runs[0].folder) if len(runs) == 1 else "average of three directions"
    return Spectrum(_kind(runs[0]), label, table, peaks, summary, notes, untrusted=doubts)


def _kind(run: Run) -> str:
    return "layer" if run.is_slab else "dielectric" if run.is_crystal else "absorption"


def _static(run: Run, value: float | np.ndarray, suffix: str) -> dict[str, float]:
    if run.is_slab:
        return {f"static_polarizability{suffix}_angstrom": float(value / ANGSTROM)}
    if run.is_crystal:
        return {f"dielectric_constant{suffix}": float(1 + 4 * np.pi * value)}
    return {f"static_polarizability{suffix}_au": float(value)}


def _absorption_columns(w: np.ndarray, alpha: np.ndarray, suffix: str) -> Columns:
    cross_section = 4 * np.pi * w / SPEED_OF_LIGHT * alpha.imag
    return {
        f"polarizability{suffix}_real_au": alpha.real,
        f"polarizability{suffix}_imag_au": alpha.imag,
        f"cross_section{suffix}_angstrom2": cross_section / ANGSTROM**2,
        f"strength{suffix}_per_ev": 2 / np.pi * w * alpha.imag * EV,
    }


_COLUMNS = {
    "absorption": _absorption_columns,
    "dielectric": optics.columns,
    "layer": optics.layer_columns,
}


def _after_pulse(run: Run, applied: Field, damping: Damping, max_energy: float | None) -> Spectrum:
    t = run.times
    emitted = emission(run, applied)
    notes = emitted.notes
    fundamental = emitted.fundamental
    slow = emitted.slow
    top = highest_frequency([run], max_energy, HARMONIC_RANGE * fundamental, notes)
    w = frequencies(top, min(4 * np.pi / t[-1], fundamental / 2))
    summary = {"fundamental_ev": fundamental / EV}
    dielectric = {}
    strengths = np.linalg.norm(run.vector("field"), axis=1)
    end = t[np.flatnonzero(strengths > 1e-3 * strengths.max())[-1]]
    is_over = end < t[-1] or all(pulse.span[1] <= 1.001 * t[-1] for pulse in applied.pulses)
    if not is_over:
        notes.append("the field is still on in the last row")
    if optics.is_metal(run) and not run.has("polarization") and is_over and not applied.kicks:
        direction = np.linalg.svd(run.vector("field"), full_matrices=False)[2][0]
        dielectric = _within_bandwidth(run, emitted.signal, direction, w[1:], end)
        notes.append("the dielectric function holds only if the pulse is weak")
    elif slow and slow.susceptibility is not None:
        summary |= (static := _static(run, slow.susceptibility, ""))
        (name,) = static
        scale = 1 / ANGSTROM if run.is_slab else 4 * np.pi
        summary[f"{name}_uncertainty"] = scale * slow.uncertainty
        if is_over and not applied.kicks:
            dielectric = _within_bandwidth(run, slow.linear_current, slow.direction, w[1:], end)

    amplitude_wc = response.harmonic_amplitude(t, emitted.signal, w, damping)
    table = {"energy_ev": w / EV, "order": w / fundamental}
    table |= emitted.intensities(w[:, None] ** emitted.derivatives * amplitude_wc)
    peaks = harmonic_yields(table["order"], table["intensity_au"], fundamental)
    for sense in ("plus", "minus"):
        own = harmonic_yields(table["order"], table[f"intensity_{sense}_au"], fundamental)
        peaks[f"yield_{sense}_au"] = own["yield_au"]
    trust = Trust(run, applied)
    verdict, doubts = judge_harmonics(trust, emitted, damping, peaks["order"])
    peaks |= verdict
    summary |= emitted.summary() | joint_summary([trust])
    notes += trust.grid_notes()
    return Spectrum("harmonics", str(run.folder), table, peaks, summary, notes, dielectric, doubts)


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
    return {"energy_ev": w[band] / EV} | _COLUMNS[_kind(run)](w[band], chi, "")
