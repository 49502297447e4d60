"""The look that the studies' figures share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import rc, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from pwtd.io.files import replacing
from pwtd.studies.convergence import power
from pwtd.studies.report import select

# Okabe and Ito's colours, and open markers that stay visible where curves coincide.
LOOKS = {
    "s-rk4": ("#D55E00", "o"),
    "pt-rk4": ("#0072B2", "s"),
    "s-gl2": ("#D55E00", "o"),
    "pt-ham-gl2": ("#0072B2", "s"),
    "pt-gl2": ("#009E73", "^"),
    "pt-cn": ("#CC79A7", "v"),
}
ORANGE, BLUE, GREEN = (LOOKS[scheme][0] for scheme in ("s-gl2", "pt-ham-gl2", "pt-gl2"))


def name(scheme: str) -> str:
    return scheme.upper().replace("HAM", "Ham")


@contextmanager
def panels(path: Path, rows: int = 1) -> Iterator[list[Axes]]:
    """Axes to draw on, two in a row. They are then lettered, given their legends and saved."""
    with rc_context():
        rc("font", size=8)
        rc("axes", titlesize=8, titley=1.0)
        rc("legend", fontsize=7, frameon=False)
        rc("lines", linewidth=1, markersize=4)
        rc("markers", fillstyle="none")
        rc("xtick", direction="in")
        rc("ytick", direction="in")
        figure = Figure(figsize=(7, 2.6 * rows))
        figure.subplots_adjust(0.09, 0.175 / rows, 0.98, 1 - 0.09 / rows, wspace=0.27, hspace=0.35)
        every = list(figure.subplots(rows, 2).flat)
        yield every
        for letter, axes in zip("abcdefgh", every, strict=False):
            axes.set_title(f"({letter})", loc="left")
            for axis in axes.xaxis, axes.yaxis:
                low, high = axis.get_view_interval()
                if axis.get_scale() == "log" and high > 30 * low:
                    axis.set_minor_locator(NullLocator())  # they take most of the time to draw
            if axes.get_legend_handles_labels()[0]:
                axes.legend()
        with replacing(path) as partial:
            figure.savefig(partial, format="png", dpi=130)


def curve(axes: Axes, x: np.ndarray, y: np.ndarray, scheme: str, label: str = "") -> None:
    colour, marker = LOOKS[scheme]
    axes.loglog(x, y, color=colour, marker=marker, label=label or name(scheme))


def error_curves(axes: Axes, runs: np.ndarray, schemes: Sequence[str], title: str) -> None:
    """e(h) for each scheme. Runs that failed are crosses, in a row each above the curves."""
    failing = 0
    for scheme in schemes:
        own = np.sort(select(runs, scheme=scheme), order="h")
        curve(axes, own["h"], own["error"], scheme)
        if len(failed := own["h"][np.isnan(own["error"])]):
            height = np.full(len(failed), 0.97 - 0.04 * failing)
            across = axes.get_xaxis_transform()
            axes.plot(failed, height, "x", color=LOOKS[scheme][0], transform=across)
            failing += 1
    if failing:
        axes.plot([], [], "x", color="0.4", label="run failed")
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** (0.03 + 0.05 * failing))
    axes.set_xlim(runs["h"].min() / 1.5, runs["h"].max() * 1.5)
    axes.set(xlabel="$h$", ylabel=r"$e(h, \epsilon)$", title=title)


def power_law(axes: Axes, epsilon: np.ndarray, y: np.ndarray, scheme: str, what: str = "") -> None:
    """A curve over epsilon, with its fitted power in the legend."""
    label = rf"{name(scheme)}{what}: $\epsilon^{{{power(epsilon, y):.2f}}}$"
    curve(axes, epsilon, y, scheme, label)
    axes.set_xticks(epsilon, [f"{value:g}" for value in epsilon])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(r"$\epsilon$")
