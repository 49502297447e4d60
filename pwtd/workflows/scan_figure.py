"""A scan's results against its first key."""

from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np

from pwtd.analysis.style import COLOURS, FONT_SIZE, add_legend, new_figure, style
from pwtd.workflows.outcome import Outcome
from pwtd.workflows.scan_keys import Over

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ORDERS = 6
_WIDE = 30  # the ratio of values from which an axis is logarithmic
_DASHES = ("-", "--", ":", "-.")


def scan_figure(overs: list[Over], outcomes: list[Outcome]) -> "Figure":
    """A curve for each combination of the other keys. Open circles are untrusted harmonics."""
    first, *others = overs
    rest = [", ".join(values) for values in product(*(over.values for over in others))]
    curves = [outcomes[n :: len(rest)] for n in range(len(rest))]
    numbers, unit = first.numbers() or (list(range(len(first.values))), "")
    x = np.array(numbers)
    order = np.argsort(x)
    names = list(dict.fromkeys(name for outcome in outcomes for name in outcome.numbers))
    names = [n for n in names if np.ptp([o.numbers.get(n, 0) for o in outcomes])] or names[-1:]
    kinds = {outcome.spectrum.kind for outcome in outcomes if outcome.spectrum}
    figure = new_figure(1.5 * (len(names) + len(kinds)) + 0.9)
    column = list(figure.subplots(len(names) + len(kinds), squeeze=False)[:, 0])
    entries = {}
    for axes, name in zip(column, names, strict=False):
        style(axes, name.replace("_", " "))
        y = np.array([[outcome.numbers.get(name, np.nan) for outcome in own] for own in curves])
        for colour, label, y_x in zip(cycle(COLOURS), rest, y):
            (entries[label],) = axes.plot(x[order], y_x[order], "o-", color=colour, ms=3, lw=1)
        if 0 < _WIDE * np.nanmin(y) < np.nanmax(y):
            axes.set_yscale("log")
    against_key = column[: len(names)]
    for axes, kind in zip(column[len(names) :], sorted(kinds), strict=True):
        if kind == "harmonics":
            entries |= _harmonics(axes, x, curves)
            against_key.append(axes)
        else:
            entries |= _spectra(axes, first.values, curves)
    for axes in against_key:
        axes.set_xlabel(first.key + f" ({unit})" * bool(unit), fontsize=FONT_SIZE, parse_math=False)
        if not first.numbers():
            axes.set_xticks(x, first.values, parse_math=False)
        elif 0 < _WIDE * x.min() < x.max():
            axes.set_xscale("log")
    entries.pop("", None)
    if entries:
        add_legend(figure, list(entries.items()))
    return figure


def _harmonics(axes: "Axes", x: np.ndarray, curves: list[list[Outcome]]) -> dict[str, Any]:
    """The strongest orders."""
    style(axes, "Yield (a.u.)")
    axes.set_yscale("log")
    tables = [[o.spectrum.peaks if o.spectrum else {} for o in own] for own in curves]
    count = min(len(peaks["order"]) for own in tables for peaks in own if "order" in peaks)
    yields, trusted = (
        np.array([[p.get(key, np.full(count, np.nan))[:count] for p in own] for own in tables])
        for key in ("yield_au", "trusted")
    )
    rising = np.argsort(x)
    shown = np.sort(np.argsort(-np.nanmean(yields, axis=(0, 1)))[:_ORDERS])
    entries = {}
    for colour, n in zip(COLOURS, shown, strict=False):
        for dashes, y, sure in reversed([*zip(cycle(_DASHES), yields[..., n], trusted[..., n])]):
            (entries[f"order {n + 1}"],) = axes.plot(x[rising], y[rising], dashes, c=colour, lw=1)
            axes.scatter(x, y, 10, np.where(sure == 1, colour, "#FFFFFF"), ec=colour, zorder=3)
    return entries


def _spectra(axes: "Axes", labels: list[str], curves: list[list[Outcome]]) -> dict[str, Any]:
    style(axes, "Absorption (arb. units)", "Photon energy (eV)")
    entries = {}
    for dashes, own in reversed([*zip(cycle(_DASHES), curves)]):
        for colour, label, outcome in zip(cycle(COLOURS), labels, own):
            if outcome.spectrum and outcome.spectrum.kind != "harmonics":
                (entries[label],) = axes.plot(*outcome.absorption, dashes, color=colour, lw=0.8)
    return entries
