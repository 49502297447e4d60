"""Transient absorption: how a pump changes the spectrum of a probe, delay by delay."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pwtd.analysis.experiment import medium_of
from pwtd.analysis.medium import Medium, Series
from pwtd.analysis.results import Picture, long_table
from pwtd.analysis.run import highest_frequency, read_results, read_run, warnings_of
from pwtd.analysis.style import COLOURS, colour_map, new_figure, shade_beyond, signed, style
from pwtd.analysis.transform import Damping, frequency_grid
from pwtd.analysis.trust import Trust, joint_summary
from pwtd.errors import InputError
from pwtd.fields import Kick
from pwtd.io.files import despite_stale
from pwtd.io.folder import RESULTS, SCAN
from pwtd.units import EV, FS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Unfinished(InputError):
    """Some runs of a scan are still to be made."""


def transient_absorption(
    folder: str | Path,
    damping: Damping | None = None,
    max_energy: float | None = None,
    correct_step: bool = True,
) -> Picture:
    """A probe's absorption by delay and photon energy, from the `folder` of `pwtd.pump_probe`.

    The `Picture`'s table has a molecule's cross section in angstrom^2 or a crystal's Re sigma in
    atomic units, and its change by the pump. The other arguments are those of `spectra`.
    """
    folder = Path(folder)
    damping = damping or Damping()
    alone, entries = _listed(folder)
    names = dict.fromkeys(e[key] for e in (alone, *entries) for key in ("probed", "unprobed"))
    runs = {name: _finished(folder / name) for name in names if name}
    first = runs[alone["probed"]]
    (kick,) = first.field().kicks
    t = first.times
    notes = warnings_of(list(runs.values()))
    width = damping.line_width(t[-1])
    w = frequency_grid(highest_frequency([first], max_energy, notes), width)
    midpoint = correct_step and first.rings_like_midpoint
    for entry in entries:
        _refuse_mismatch(runs, entry, t[-1])
    answers = [_answer(runs, entry, kick) for entry in (alone, *entries)]
    name, label, curves, clear_from = first.absorption(answers, w, damping, midpoint)
    unpumped = curves[0]
    pumped = np.array(curves[1:])
    delays = np.array([entry["delay_fs"] for entry in entries])
    change = pumped - unpumped
    maps = {name.format(""): pumped, name.format("_change"): change}
    table = long_table(delay_fs=delays[:, None], energy_ev=w / EV, **maps)
    summary = {
        name.format("_peak"): float(unpumped.max()),
        "largest_change_over_peak": float(abs(change).max() / unpumped.max()),
        "line_width_ev": float(width / EV),
    }
    trust = Trust(first, first.field(), correct_step)
    summary |= joint_summary([trust])
    notes += trust.grid_notes()
    # Free carriers give a peak at 0, which would flatten all else.
    scaled = w >= min(clear_from * width, w[-1] / 2)
    figure = _draw(delays, w / EV, unpumped, change, label, scaled)
    for axes in figure.axes[:2]:
        shade_beyond(axes, trust.limit / EV)
    return Picture("transient absorption", str(folder), figure, {"": table}, summary, notes)


def _listed(folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        scan = json.loads(despite_stale((folder / SCAN).read_bytes))
        return scan["alone"], sorted(scan["delays"], key=lambda entry: entry["delay_fs"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder / SCAN}: cannot be read; is this a pump-probe folder?") from None


def _finished(folder: Path) -> Medium:
    if not (folder / RESULTS).exists() or read_results(folder).status != "finished":
        raise Unfinished(f"{folder}: this run has not finished")
    return medium_of(read_run(folder))


def _refuse_mismatch(runs: dict[str, Medium], entry: dict[str, Any], length: float) -> None:
    """All probes must be followed equally long, and the pump must have taken the same steps."""
    probed = runs[entry["probed"]]
    unprobed = runs[entry["unprobed"]]
    ours = probed.times
    theirs = unprobed.times
    slack = 1e-5 * np.diff(ours).max()
    if abs(ours[-1] - entry["time_fs"] * FS - length) > slack:
        raise Unfinished(f"{probed.folder}: it has another duration than the probe alone")
    if len(theirs) < len(ours) or theirs[-1] < ours[-1] - slack:
        raise Unfinished(f"{unprobed.folder}: this run ends before {probed.folder.name}")
    if abs(theirs[: len(ours)] - ours)[:-1].max() > slack:
        raise InputError(
            f"{unprobed.folder}: its steps are not those of {probed.folder.name}, so the pump "
            "would not cancel: run the scan again, which mends that"
        )


def _answer(runs: dict[str, Medium], entry: dict[str, Any], kick: Kick) -> Series:
    """The time since the probe, and the response to it alone, for a unit of its strength."""
    probed = runs[entry["probed"]].after(entry["time_fs"] * FS)
    t = probed.times
    signal = probed.response_to(kick)
    if entry["unprobed"]:
        other = runs[entry["unprobed"]].after(entry["time_fs"] * FS)
        count = min(len(t), len(other.times))
        # A second kick of the pump may leave a last step that only one of the two takes.
        count = int((abs(t[:count] - other.times[:count]) < 1e-6 * t[1]).sum())
        t = t[:count]
        signal = signal[:count] - other.response_to(kick)[:count]
    return t, signal @ kick.vector / kick.strength**2


def _draw(
    delays: np.ndarray,
    energies: np.ndarray,
    unpumped: np.ndarray,
    change: np.ndarray,
    label: str,
    scaled: np.ndarray,
) -> "Figure":
    changed = f"Change\n{label}"
    figure = new_figure(4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    top.plot(energies, unpumped, color=COLOURS[0], lw=1)
    style(top, f"With no pump\n{label}")
    if len(delays) > 1:
        colour_map(bottom, energies, delays, change, changed, **signed(change[:, scaled]))
    else:
        bottom.plot(energies, change[0], color=COLOURS[1], lw=1)
    style(bottom, "Delay (fs)" if len(delays) > 1 else changed, "Photon energy (eV)")
    bottom.set_xlim(energies[0], energies[-1])
    return figure
