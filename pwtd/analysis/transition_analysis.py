"""What a kick's absorption at one energy is made of: its transitions, and its induced density."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.experiment import acting_field, medium_of
from pwtd.analysis.response import polarizability
from pwtd.analysis.results import Picture
from pwtd.analysis.run import Columns, Run, highest_frequency, read_run, warnings_of
from pwtd.analysis.style import FONT_SIZE, colour_map, new_figure, style
from pwtd.analysis.transform import MIN_SAMPLES, Damping
from pwtd.analysis.trust import Trust, joint_summary
from pwtd.errors import InputError
from pwtd.io.formats import cube
from pwtd.io.samples import Arrays
from pwtd.units import EV, FS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MUCH_MISSING = 0.03
_PRINTED = 8  # transitions
_AT_ONCE = 2000  # the same
_BLUR = 0.15  # eV: the standard deviation of a transition's spot on the map


def transitions(
    folder: str | Path, energy: float, damping: Damping | None = None, correct_step: bool = True
) -> Picture:
    """The Kohn-Sham transitions that make up a kick's absorption at `energy`, in Ha.

    The `Picture`'s table has the weight of each pair of bands, and its `cube` the induced density.
    `damping` and `correct_step` are those of `spectra`. The run needs `output.transitions`.
    Under MPI, call it on every rank. Only rank 0 gets the `cube`.
    """
    run = medium_of(read_run(folder))
    damping = damping or Damping()
    data = run.samples("transitions")
    applied = acting_field(run)
    kick = applied.kicks[0]
    if damping.pade:
        raise InputError("pade: its fit to a sum is not the sum of its fits, so take a window")
    times = data["time_fs"] * FS
    rows = run.after(kick.time)
    if not math.isclose(times[0], kick.time, rel_tol=1e-9) or len(times) < MIN_SAMPLES:
        raise InputError(f"{run.folder}: it needs {MIN_SAMPLES} samples or more, from the kick on")
    top = highest_frequency([rows], default=math.inf)
    if not 0 < energy <= top:
        raise InputError(
            f"energy: it must be positive, and the step resolves only {top / EV:.3g} eV"
        )
    count = min(len(times), len(rows.times))
    t = rows.times[:count]
    rho = data["density_matrix"][:count]
    midpoint = correct_step and run.rings_like_midpoint

    def absorptive(respond: Callable[..., np.ndarray], signal_tn: np.ndarray) -> np.ndarray:
        parts = np.array_split(signal_tn, 1 + signal_tn.shape[1] // _AT_ONCE, axis=1)
        found = [respond(t, part, kick.strength, energy, damping, midpoint) for part in parts]
        return np.hstack(found)[0].imag

    whole = rows.response_to(kick)[:count] @ kick.vector / kick.strength
    to_strength = 2 / np.pi * energy * EV
    strength = to_strength * absorptive(run.respond, whole[:, None])[0]
    strengths = to_strength * absorptive(
        run.respond, 2 * run.depth * (rho * data["moment_au"]).real
    )
    if not strength > 0:
        raise InputError(f"energy: nothing is absorbed at {energy / EV:.4g} eV: choose a peak")
    weights = strengths / strength
    ground = run.ground_state or {}
    zero = ground.get("fermi_level_ha", data["from_ha"].max())
    start = (data["from_ha"] - zero) / EV
    end = (data["to_ha"] - zero) / EV
    table = _by_bands(data, start, end, weights)
    missing = float(1 - weights.sum())
    table[run.strength_column] = strength * table["weight"]
    trust = Trust(run, applied, correct_step)
    notes = warnings_of([run]) + trust.grid_notes()
    if energy > trust.limit:
        notes.append(f"the step resolves only {trust.limit / EV:.3g} eV: leave out `step`")
    if abs(missing) > _MUCH_MISSING:
        notes.append(
            f"{missing:.0%} of the strength belongs to bands above the {data['to_band'].max() + 1} "
            "that were followed: raise output.empty_bands"
        )
    rho_w = absorptive(polarizability, rho.real) + 1j * absorptive(polarizability, rho.imag)
    if kick.triplet:
        rho_w *= 1 - 2 * data["spin"]
    title = (
        f"pwtd Im of the induced {'spin ' * kick.triplet}density at {energy / EV:.6g} eV, in "
        f"atomic units for a unit of field; its bands miss {missing:.1%} of the strength"
    )
    return Picture(
        "transitions",
        str(run.folder),
        _draw(start, end, weights, energy / EV, missing),
        {"": table | {"missing": np.full(len(table["weight"]), missing)}},
        {"energy_ev": energy / EV, run.strength_column: strength, "missing": missing}
        | joint_summary([trust]),
        notes,
        {name: values[:_PRINTED] for name, values in list(table.items())[:-1]},
        _cube(run, data, rho_w, title),
    )


def _by_bands(data: Arrays, start: np.ndarray, end: np.ndarray, weights: np.ndarray) -> Columns:
    """Summed over the k-points, the largest first. Energies are means under the weights' sizes."""
    labels = np.column_stack([data["spin"], data["from_band"] + 1, data["to_band"] + 1])
    distinct, group = np.unique(labels, axis=0, return_inverse=True)
    sizes = abs(weights) + 1e-300
    table = dict(zip(("spin", "from_band", "to_band"), distinct.T, strict=True))
    for name, levels in (("from_ev", start), ("to_ev", end)):
        table[name] = np.bincount(group, sizes * levels) / np.bincount(group, sizes)
    table["weight"] = np.bincount(group, weights)
    return {name: values[np.argsort(-abs(table["weight"]))] for name, values in table.items()}


def _cube(run: Run, pairs: Arrays, rho: np.ndarray, title: str) -> str:
    from pwtd.simulation.reopen import reopened, transition_density

    # With the field, since that decides which k-points the pairs are at.
    sections = {key: run.input[key] for key in (*run.system, "propagation")}
    with reopened(run.folder, sections) as (system, _):
        density = transition_density(system, run.folder, pairs, rho)
    if density is None:
        return ""
    return "".join(cube(title, system.structure, density, system.settings.corner()))


def _draw(
    start: np.ndarray, end: np.ndarray, weights: np.ndarray, energy: float, missing: float
) -> "Figure":
    """Transitions without interaction would lie on the dashed line."""
    from scipy.ndimage import gaussian_filter

    order = np.argsort(-abs(weights))
    main = order[: 1 + np.searchsorted(np.cumsum(abs(weights[order])), 0.97 * abs(weights).sum())]
    spacing = _BLUR / 4
    shown = start[main], np.append(end[main], start[order[0]] + energy)
    x, y = (np.arange(e.min() - 1, e.max() + 1, spacing) for e in shown)
    sticks = np.histogram2d(end, start, (y, x), weights=weights)[0]
    figure = new_figure(3.2)
    axes = figure.subplots()
    colour_map(axes, x, y, gaussian_filter(sticks, 4) / spacing**2, "Weight (1/eV$^2$)")
    axes.plot(x, x + energy, "--", color="0.3", lw=0.6)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    style(axes, "To the level (eV)", "From the level (eV)")
    axes.set_title(f"At {energy:.4g} eV; {missing:z.1%} is missing", fontsize=FONT_SIZE)
    return figure
