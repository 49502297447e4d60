"""The linear response to a kick: an absorption spectrum, or a dielectric function.

A field k delta(t) excites all frequencies alike, so the response function is the Fourier transform
of the ringing over k: Yabana and Bertsch, Phys. Rev. B 54, 4484 (1996).
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pwtd.analysis.medium import Medium, Ringing
from pwtd.analysis.response import strength_function, susceptibility
from pwtd.analysis.results import Spectrum
from pwtd.analysis.run import SYSTEM, Columns, Run, highest_frequency, warnings_of
from pwtd.analysis.transform import MIN_SAMPLES, Damping, frequency_grid, spline
from pwtd.analysis.trust import Trust, joint_summary, judge_lines
from pwtd.dynamics import SCHEMES
from pwtd.errors import InputError
from pwtd.fields import Field, Kick
from pwtd.units import EV, FS

_FAINTEST = 0.02  # of the highest peak: above every window's side lobes but those of none at all
_NOTED_SHARE = 0.02  # of the static limit
_VIBRATION = 100.0  # about the time for which a force pushes an ion one way
_SIGNALS = ("dipole", "current", "spin_dipole", "spin_current")


def kick_spectrum(
    runs: list[Medium],
    fields: list[Field],
    damping: Damping,
    max_energy: float | None,
    correct_step: bool,
    drude_width: float | None,
) -> Spectrum:
    """Of one run along its kick, or the diagonal and the average of three."""
    kicks = [applied.kicks[0] for applied in fields]
    trusts = [Trust(run, applied, correct_step) for run, applied in zip(runs, fields, strict=True)]
    runs = [run.after(kick.time) for run, kick in zip(runs, kicks, strict=True)]
    medium = runs[0]
    notes = warnings_of(runs) + medium.notes_on_carriers()
    if kicks[0].triplet:
        notes.append("this is the spin's response to a triplet kick, which light does not see")
    duration = min(run.times[-1] for run in runs)
    width = damping.line_width(duration)
    w = frequency_grid(highest_frequency(runs, max_energy, notes), width)
    if damping.broadening and not damping.pade and damping(duration, duration) > 0.02:
        notes.append("the run is too short for so small a broadening: expect ripples")
    if any(run.times[-1] > 1.01 * duration for run in runs):
        notes.append(f"all three runs are cut to the shortest, {duration / FS:.4g} fs")
    if medium.is_metal:
        w = w[1:]  # free electrons make epsilon infinite at 0
    has_drude = medium.ringing(kicks[0]).has_drude
    if drude_width is not None and not has_drude:
        screened = "the induced field leaves no steady current"
        cause = screened if medium.is_metal else "this is no metal"
        notes.append(f"the Drude width is not used, since {cause}")

    ringings = []
    grid_errors = []
    folded = 0.0
    for run, kick, trust in zip(runs, kicks, trusts, strict=True):
        whole = run.ringing(kick).along_kick()
        notes += [f"{run.folder} is unphysical: {cause}" for cause in run.unphysical(whole)]
        folded = max(folded, _folded_share(run, whole, trust.step))
        rows = max(int(np.sum(run.times <= 1.001 * duration)), MIN_SAMPLES)
        ringing = run.ringing(kick, correct_step)
        ringings.append((ringing if len(runs) == 3 else ringing.along_kick()).first(rows))
        false = [
            replace(ringing, signal=current[-len(run.times) :], respond=susceptibility)
            for current in trust.subgrid_signals()
        ]
        grid_errors.append([each.along_kick().first(rows).function(w, damping) for each in false])
    if folded > _NOTED_SHARE:
        share = f"{folded:.0%}" if folded < 1 else "more than its size"
        notes.append(
            f"the static limit may be wrong by {share}, since {medium.steps.scheme} at this step "
            "makes the highest lines ring slowly: leave out `scheme` and `step`, or take pt-cn"
        )
    notes += dict.fromkeys(note for trust in trusts for note in trust.grid_notes())

    functions = _by_suffix(kicks, [ringing.function(w, damping) for ringing in ringings])
    statics = _by_suffix(kicks, [ringing.static_limit() for ringing in ringings])
    collisions = width if drude_width is None else drude_width
    table, summary = medium.kick_response(w, functions, statics, ringings[0], collisions)
    summary["line_width_ev"] = float(width / EV)
    if has_drude:
        summary["drude_width_ev"] = float(collisions / EV)

    lines, strengths = _peaks(w, functions[""])
    errors = list(np.mean(grid_errors, axis=0)) if all(grid_errors) else []
    verdict, doubts = judge_lines(trusts, w, functions[""].imag, errors, lines, folded)
    peaks = {"energy_ev": lines / EV, medium.peak_column: strengths} | verdict
    if (threshold := medium.ionisation_threshold) is not None:
        summary["ionisation_threshold_ev"] = threshold / EV
        peaks["above_threshold"] = (lines > threshold).astype(float)
    summary |= joint_summary(trusts)
    label = str(medium.folder) if len(runs) == 1 else "average of three directions"
    table = {"energy_ev": w / EV} | table
    return Spectrum(medium.kind, label, table, peaks, summary, notes, untrusted=doubts)


def _by_suffix(kicks: list[Kick], responses: list[np.ndarray]) -> Columns:
    """Three kicks give a third of the tensor's trace, and its diagonal."""
    if len(kicks) == 1:
        return {"": responses[0]}
    directions = [kick.vector / kick.strength for kick in kicks]
    diagonal = np.einsum("ir,r...i->i...", np.linalg.inv(directions), responses)
    return dict(zip(("", "_xx", "_yy", "_zz"), (diagonal.mean(0), *diagonal), strict=True))


def _folded_share(run: Medium, ringing: Ringing, step: float) -> float:
    """The share of the static limit that may be false, under the Gauss rule of two stages.

    It makes a line far above 1 / h ring slowly, at 12 / (w h^2), which adds f (w h^2 / 12)^2. The
    lines' mean energy is 4 T / 3 N, by the sum rule of Vinti, Phys. Rev. 41, 432 (1932).
    """
    if SCHEMES[run.steps.scheme].stages < 2 or not run.ground_state or run.is_metal:
        return 0.0
    electrons = run.column("electrons")[0]
    kinetic = run.ground_state.get("kinetic_energy_ha", electrons * run.electrons.cutoff / 12)
    false = electrons * (4 * kinetic / (3 * electrons) * step**2 / 12) ** 2
    false *= run.folding * run.per_cell
    return false / max(abs(float(ringing.static_limit())) - false, false / 10)


def refuse_own_motion(run: Medium, kick: Kick) -> None:
    """Ions that would move with no kick too add their own dipole, which no kick's size scales."""
    if run.steps.ions == "fixed":
        return
    if not run.settings.velocities().any():
        force = np.max(np.abs((run.ground_state or {}).get("forces_ha_per_bohr", np.inf)))
        ringing = run.after(kick.time).ringing(kick).along_kick()
        whole = ringing.static_limit()
        half = ringing.first(max(len(ringing.times) // 2, MIN_SAMPLES)).static_limit()
        if force * _VIBRATION < kick.strength or abs(whole - half) < _NOTED_SHARE * abs(whole):
            return
    raise InputError(
        f"{run.folder}: its ions move by themselves, and that motion would pass for the response "
        "to the kick. Run the input again with `--set field=none --output unkicked.out`, and then "
        f"subtract that: `pwtd spectrum {run.folder} --unkicked unkicked.out`"
    )


def less_unkicked(run: Medium, unkicked: Run) -> Medium:
    """The run without the motion that its system has with no field."""
    if unkicked.is_model or unkicked.field().strength:
        raise InputError(f"unkicked: {unkicked.folder} must be a run with no field")
    for key in (*SYSTEM, "absorber", "ions"):
        ours, theirs = (r.input.get(key, r.input["propagation"].get(key)) for r in (run, unkicked))
        if ours != theirs:
            raise InputError(f"unkicked: {unkicked.folder} and {run.folder} differ in `{key}`")
    t = run.times
    if len(unkicked.times) < MIN_SAMPLES or unkicked.times[-1] < t[-1] * (1 - 1e-9):
        needed = f"{t[-1] / FS:.4g} fs, in {MIN_SAMPLES} rows or more"
        raise InputError(f"unkicked: {unkicked.folder} must reach {needed}")
    names = [f"{name}_{axis}_au" for name in _SIGNALS for axis in "xyz"]
    own = {
        name: run.columns[name] - spline(unkicked.times, unkicked.columns[name])(t)
        for name in names
        if name in run.columns and name in unkicked.columns
    }
    return replace(run, columns=run.columns | own)


def _peaks(w: np.ndarray, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their frequencies, on an even grid, and their areas between the minima beside them."""
    absorptive = alpha.imag
    strength = strength_function(w, alpha)
    floor = _FAINTEST * max(strength.max(), 0)
    # A line is symmetric in Im alpha, and leans to the blue once multiplied by the frequency.
    rises = np.diff(absorptive) > 0
    tops = 1 + np.flatnonzero(rises[:-1] & ~rises[1:] & (strength[1:-1] > floor))
    prominences = np.array([min(_drop(absorptive[i::-1]), _drop(absorptive[i:])) for i in tops])
    tops = tops[2 / np.pi * w[tops] * prominences > floor / 2]
    below, top, above = (absorptive[tops + offset] for offset in (-1, 0, 1))
    vertex = (above - below) / (2 * (2 * top - above - below))

    fences = [0, *tops, len(w)]
    edges = [a + int(np.argmin(abs(strength[a:b]))) for a, b in pairwise(fences)]
    areas = [np.trapezoid(strength[a : b + 1], w[a : b + 1]) for a, b in pairwise(edges)]
    return w[tops] + vertex * (w[1] - w[0]), np.array(areas)


def _drop(curve: np.ndarray) -> float:
    """How far a curve falls from its start before it first climbs above it."""
    return curve[0] - curve[np.maximum.accumulate(curve) <= curve[0]].min()
