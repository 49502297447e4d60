"""When each harmonic is emitted: the Gabor transform, whose Gaussian window slides along."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.experiment import acting_field, medium_of
from pwtd.analysis.figures import COMPONENT_COLOURS, components
from pwtd.analysis.harmonics import Emission, is_helical
from pwtd.analysis.results import Picture, long_table
from pwtd.analysis.run import Columns, Run, read_run
from pwtd.analysis.style import add_legend, colour_map, new_figure, shade_beyond, style
from pwtd.analysis.transform import FWHM, spline
from pwtd.errors import InputError
from pwtd.units import EV, FS, VOLT_PER_ANGSTROM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 0.25  # of the laser's period, which tells its two half cycles apart
_ORDERS = 150
_MOST_TIMES = 600
_DECADES = 8


def gabor(
    folder: str | Path, width: float | None = None, max_energy: float | None = None
) -> Picture:
    """The Gabor transform |int a(s) exp(iws - (s - t)^2 / 2 sigma^2) ds|^2 of what radiates, a.

    `width` is the window's full width at half maximum in atomic units, by default a quarter of
    the laser's period. `max_energy` is in Ha. The `Picture`'s table is by time and photon energy.
    """
    run = medium_of(read_run(folder))
    if not (applied := acting_field(run)).pulses:
        raise InputError(f"{run.folder}: no pulse has acted in this run, so it has no harmonics")
    emitted = Emission(run, applied, max_energy)
    t = run.times
    fundamental = emitted.fundamental
    step = float(np.median(np.diff(t)))
    if width is None:
        width = min(max(_WIDTH * 2 * math.pi / fundamental, step), t[-1])
    elif not step <= width <= t[-1]:
        raise InputError(f"width: it must lie between a step and the run's {t[-1] / FS:.4g} fs")
    w = np.linspace(0, emitted.top, _ORDERS + 1)
    sigma = width / FWHM
    last = max(t[-1] - 4 * sigma, t[-1] / 2)  # the signal's sudden end would pass for a burst
    centres = np.linspace(0, last, min(math.ceil(3 * last / sigma), _MOST_TIMES) + 1)
    spacing = min(step, sigma) / 4
    reach = math.ceil(6 * sigma / spacing)
    s = spacing * np.arange(-reach, reach + 1)
    kernel_ws = spacing * np.exp(1j * np.outer(w, s) - s**2 / (2 * sigma**2))
    radiated = spline(t, emitted.signal).derivative(run.derivatives)
    amplitude_twc = np.array(
        [kernel_ws @ np.nan_to_num(radiated(centre + s, extrapolate=False)) for centre in centres]
    )
    maps = emitted.intensities(amplitude_twc)
    times = centres / FS
    table = long_table(time_fs=times[:, None], energy_ev=w / EV, order=w / fundamental, **maps)
    summary = {"fundamental_ev": fundamental / EV, "width_fs": width / FS} | emitted.summary()
    notes = emitted.notes + emitted.trust.grid_notes()
    notes += [
        "this is the current of the film's front cell, and not the light that leaves it"
    ] * run.has("transmitted")
    figure = _draw(run, times, w / fundamental, maps, emitted.trust.limit / fundamental)
    return Picture("time and frequency", str(run.folder), figure, {"": table}, summary, notes)


def _draw(
    run: Run, times: np.ndarray, orders: np.ndarray, maps: Columns, trusted: float
) -> "Figure":
    from matplotlib.colors import LogNorm

    total, plus, minus = (maps[f"intensity{part}_au"] for part in ("", "_plus", "_minus"))
    shown = {"Intensity (a.u.)": total}
    if is_helical(plus, minus):
        shown = {"Helicity + (a.u.)": plus, "Helicity \N{MINUS SIGN} (a.u.)": minus}
    figure = new_figure(1.3 + 2 * len(shown))
    top, *panels = figure.subplots(
        1 + len(shown), sharex=True, height_ratios=[1] + [2.5] * len(shown)
    )
    field = components(run.vector("field") / VOLT_PER_ANGSTROM)
    lines = [
        top.plot(run.times / FS, y, color=COMPONENT_COLOURS[x], lw=1)[0] for x, y in field.items()
    ]
    add_legend(figure, list(zip(field, lines, strict=True)))
    style(top, "Field (V/Å)")
    highest = total.max() or 1.0
    lowest = highest / 10**_DECADES
    for axes, (label, values) in zip(panels, shown.items(), strict=True):
        values = np.maximum(values.T, lowest)
        norm = LogNorm(lowest, highest)
        colour_map(axes, times, orders, values, label, cmap="magma", norm=norm)
        shade_beyond(axes, trusted, vertical=True)
        style(axes, "Harmonic order", "Time (fs)" if axes is panels[-1] else "")
    top.set_xlim(0, times[-1])
    return figure
