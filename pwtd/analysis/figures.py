"""Figures of runs and of spectra, as wide as one column of a paper."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pwtd.analysis.experiment import medium_of
from pwtd.analysis.film import Film
from pwtd.analysis.film_spectrum import SIDES
from pwtd.analysis.harmonics import is_helical
from pwtd.analysis.medium import Medium
from pwtd.analysis.results import Spectrum, Stopping, save_figure
from pwtd.analysis.run import Columns, Folders, Run, read_runs
from pwtd.analysis.style import COLOURS, FONT_SIZE, add_legend, new_figure, shade_beyond, style
from pwtd.errors import InputError
from pwtd.units import ANGSTROM, EV, VOLT_PER_ANGSTROM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_PARTS = {"x": 0, "y": 1, "z": 2, "xx": 1, "yy": 2, "zz": 3, "fit": 1, "+": 1, "\N{MINUS SIGN}": 2}
_PARTS |= {"intraband": 1, "interband": 2}
COMPONENT_COLOURS = {part: COLOURS[number] for part, number in _PARTS.items()}
_DASHES = {"xx": "--", "yy": "-.", "zz": ":", "fit": "--", "\N{MINUS SIGN}": "--"}
_DASHES["intraband"] = "--"
_HARMONIC_DECADES = 14
_DRUDE_PEAK_EV = 1.2
_CONSERVED_SPIN = 1e-5

Panels = dict[str, Columns]  # by the label of the y axis: the curves, by component or ""
Source = tuple[str, np.ndarray, Panels]  # a label, the x values, and what to draw over them


def plot_runs(folders: Folders) -> "Figure":
    """A figure of field, response, energy and solver cost against time, with the runs overlaid.

    A thick film alone also gets its field and its energy against depth and time.
    """
    runs = read_runs(folders)
    if len({run.is_model for run in runs}) != 1:
        raise InputError("give folders of models alone, or of molecules and crystals alone")
    if runs[0].is_model:
        return draw([(str(run.folder), run.times, _model_panels(run)) for run in runs], "Time")
    media = list(map(medium_of, runs))
    sources = [(str(run.folder), run.column("time_fs"), _run_panels(run)) for run in media]
    film = media[0]
    if len(media) > 1 or not isinstance(film, Film) or film.settings.cells == 1:
        return draw(sources, "Time (fs)")
    del sources[0][2]["Applications of $H$"]
    figure = draw(sources, "", spare_panels=2)
    film.draw_depths(*figure.axes[-2:])
    return figure


def plot_spectra(spectra: Sequence[Spectrum]) -> "Figure":
    """A figure of spectra of one kind, overlaid. What the step does not resolve is shaded."""
    in_orders = spectra[0].kind == "harmonics"
    x = "order" if in_orders else "energy_ev"
    sources = [(found.label, found.table[x], _spectrum_panels(found)) for found in spectra]
    of_films = [found.harmonics for found in spectra if found.harmonics]
    label = "Harmonic order" if in_orders else "Photon energy (eV)"
    figure = draw(sources, label, spare_panels=2 * bool(of_films))
    if of_films:
        _draw_sides(figure.axes[-2:], of_films)
        return figure
    for axes in figure.axes if in_orders else ():
        last = max(found.table[x][-1] for found in spectra)
        scale_harmonics(axes, last, [found.table["intensity_au"] for found in spectra])
    if any("drude_width_ev" in found.summary for found in spectra):
        for axes in figure.axes[:3]:  # the free electrons' peak at 0 would flatten all else
            shown = np.concatenate([_past_drude_peak(line) for line in axes.lines])
            margin = 0.1 * np.ptp(shown) or 1.0
            axes.set_ylim(min(shown.min(), 0) - margin, shown.max() + margin)
    _mark_trust(figure.axes, spectra, x)
    return figure


def scale_harmonics(axes: "Axes", last_order: float, curves: Sequence[np.ndarray]) -> None:
    highest = max(y.max() for y in curves) or 1.0
    lowest = min(np.percentile(y, 5) / 10 for y in curves)
    axes.set_ylim(max(lowest, highest / 10**_HARMONIC_DECADES), 5 * highest)
    axes.set_yscale("log")
    axes.set_xticks(np.arange(1, last_order, 2 * np.ceil(last_order / 20)))
    axes.grid(axis="x", color="0.88", linewidth=0.5)


def _draw_sides(panels: Sequence["Axes"], harmonics: Sequence[Spectrum]) -> None:
    """Of films."""
    orders = [found.table["order"] for found in harmonics]
    for axes, side in zip(panels, SIDES, strict=True):
        curves = [found.table[f"intensity_{side}_au"] for found in harmonics]
        for colour, x, y in zip(cycle(COLOURS), orders, curves):
            axes.plot(x, y, color=colour, lw=0.8)
        style(axes, f"{side.capitalize()} (a.u.)", "Harmonic order" * (axes is panels[-1]))
        axes.margins(x=0)
        scale_harmonics(axes, max(x[-1] for x in orders), curves)
    _mark_trust(panels, harmonics, "order")


def _mark_trust(panels: Sequence["Axes"], spectra: Sequence[Spectrum], x: str) -> None:
    """Shade what a step does not resolve, cross other doubtful peaks, and draw the threshold."""
    top = panels[0]
    edge = top.get_xaxis_transform()  # whose y is a fraction of the panel
    for colour, found in zip(cycle(COLOURS), spectra):
        unit = found.summary.get("fundamental_ev", 1)
        limit = found.summary.get("trusted_up_to_ev", np.inf) / unit
        for axes in panels:
            shade_beyond(axes, limit)
        if "trusted" in found.peaks:
            at = found.peaks[x][(found.peaks["trusted"] == 0) & (found.peaks[x] < limit)]
            top.scatter(at, np.full(len(at), 0.93), 8, colour, marker="x", lw=0.6, transform=edge)
        if 0 < (threshold := found.summary.get("ionisation_threshold_ev", 0)) < top.get_xlim()[1]:
            top.vlines(threshold, 0, 1, colour, ":", lw=0.8, transform=edge, gid="threshold")
            label = top.text(threshold, 0.85, "ionisation", color=colour, transform=edge)
            label.set(rotation=90, ha="right", va="top", fontsize=FONT_SIZE - 2)


def _past_drude_peak(line: "Line2D") -> np.ndarray:
    energy, y = np.asarray(line.get_xydata()).T
    return y[energy >= min(_DRUDE_PEAK_EV, energy[-1] / 2)]


def plot_stopping(fits: Sequence[Stopping]) -> "Figure":
    """A figure of the energy and the drag along each path, and for several of S by velocity."""
    sources = []
    for fit in fits:
        energy = {"": fit.table["energy_ev"], "fit": fit.table["fit_ev"]}
        drag = {"": fit.table["drag_ev_per_angstrom"]}
        panels = {"Energy gained (eV)": energy, "Drag (eV/Å)": drag}
        sources.append((fit.label, fit.table["distance_angstrom"], panels))
    figure = draw(sources, "Distance (Å)", spare_panels=int(len(fits) > 1))
    if len(fits) > 1:
        axes = figure.axes[-1]
        for colour, fit in zip(cycle(COLOURS), fits):
            power = fit.summary["stopping_power_ev_per_angstrom"]
            error = fit.summary["uncertainty_ev_per_angstrom"]
            axes.errorbar(fit.summary["velocity_au"], power, error, fmt="o", ms=3, color=colour)
        style(axes, "Stopping power (eV/Å)", "Velocity (a.u.)")
        axes.update_datalim([(0, 0)])
        axes.margins(0.05)
    return figure


def save_spectra(spectra: Sequence[Spectrum], figure_path: Path, overwrite: bool) -> list[Path]:
    """Write the figure, and the tables beside it under its name. Gives the paths written."""
    tables: dict[str, Columns] = {}
    for number, spectrum in enumerate(spectra, 1):
        stem = str(number) if len(spectra) > 1 else ""
        own = {"": spectrum.table, "peaks": spectrum.peaks, "dielectric": spectrum.dielectric}
        own |= {
            "tensor": spectrum.tensor,
            "harmonics": spectrum.harmonics.table if spectrum.harmonics else {},
        }
        tables |= {f"{stem}_{name}".strip("_"): table for name, table in own.items() if table}
    return save_figure(plot_spectra(spectra), figure_path, overwrite, tables)


def save_stopping(fits: Sequence[Stopping], figure_path: Path, overwrite: bool) -> list[Path]:
    """Write the figure, and beside it a table with a row for each run."""
    table = {name: np.array([fit.summary[name] for fit in fits]) for name in fits[0].summary}
    return save_figure(plot_stopping(fits), figure_path, overwrite, {"": table})


def components(vector_tc: np.ndarray) -> Columns:
    """Those that would show."""
    sizes = abs(vector_tc).max(axis=0)
    return {axis: vector_tc[:, i] for i, axis in enumerate("xyz") if sizes[i] > 0.01 * sizes.max()}


def _run_panels(run: Medium) -> Panels:
    energy = run.column("energy_ha")
    electrons = run.column("electrons")
    lost = electrons[0] - electrons
    force = run.vector_or_zero("projectile_force")
    return {
        "Field (V/Å)": components(run.vector("field") / VOLT_PER_ANGSTROM),
        **{label: components(vector) for label, vector in run.plotted().items()},
        "Change of spin ($\\mu_B$)": _spin_change(run),
        "Energy gained (eV)": {"": (energy - energy[0]) / EV},
        "Force on projectile (eV/Å)": components(force * ANGSTROM / EV),
        "Excited electrons": _excited(run),
        "Electrons lost": {"": lost} if lost.max() > 1e-6 else {},
        "Applications of $H$": {"": run.column("applications")},
    }


def _spin_change(run: Run) -> Columns:
    """The cell's if it can change, and else that of the size of the atoms' moments on average."""
    if "magnetization_x" in run.columns:
        total = np.column_stack([run.column(f"magnetization_{axis}") for axis in "xyz"])
        if abs(total - total[0]).max() > _CONSERVED_SPIN:
            return components(total - total[0])
    squares: dict[str, np.ndarray] = {}
    for name in (name for name in run.columns if name.startswith("moment_")):
        atom = name.split("_")[1]
        squares[atom] = squares.get(atom, 0) + run.column(name) ** 2
    if not squares:
        return {}
    size = np.sqrt(list(squares.values())).mean(axis=0)
    return {"per atom": size - size[0]}


def _excited(run: Run) -> Columns:
    """With straight lines between the times at which they were counted."""
    if "excited_electrons" not in run.columns:
        return {}
    times = run.column("time_fs")
    counted, rows = np.unique(run.columns.get("excited_time_fs", times), return_index=True)
    return {"": np.interp(times, counted, run.column("excited_electrons")[rows])}


def _model_panels(run: Run) -> Panels:
    observables = {"Excited population": "excited_population", "Centre": "centre"}
    norm = run.column("norm")
    return {
        label: {"": run.columns[name]} if name in run.columns else {}
        for label, name in observables.items()
    } | {
        "Energy": {"": run.column("energy")},
        "Change of norm": {"": norm - norm[0]},
        "Applications of $H$": {"": run.column("applications")},
    }


def _spectrum_panels(spectrum: Spectrum) -> Panels:
    patterns = {
        "absorption": {
            "Cross section (Å$^2$)": "cross_section{}_angstrom2",
            r"Re $\alpha$ (bohr$^3$)": "polarizability{}_real_au",
            r"$\Delta\epsilon$ (L / mol cm)": "molar_cd{}_l_per_mol_cm",
        },
        "film": {
            name.capitalize(): name + "{}"
            for name in ("reflectance", "transmittance", "absorbance")
        },
        "layer": {
            r"Re $\alpha$ per area (Å)": "polarizability{}_real_angstrom",
            r"Im $\alpha$ per area (Å)": "polarizability{}_imag_angstrom",
            "Absorbance": "absorbance{}",
        },
        "dielectric": {
            r"Re $\epsilon$": "epsilon{}_real",
            r"Im $\epsilon$": "epsilon{}_imag",
            r"Re $\sigma$ (a.u.)": "conductivity{}_real_au",
            r"$-$Im $1/\epsilon$": "loss{}",
            "Reflectivity": "reflectivity{}",
        },
    }
    if spectrum.kind == "harmonics":
        total = spectrum.table["intensity_au"]
        plus, minus = (spectrum.table.get(f"intensity_{s}_au", total) for s in ("plus", "minus"))
        senses = {"+": plus, "\N{MINUS SIGN}": minus} if is_helical(plus, minus) else {}
        origins = {
            name: spectrum.table[f"intensity_{name}_au"]
            for name in ("intraband", "interband")
            if f"intensity_{name}_au" in spectrum.table
        }
        return {
            "Intensity (a.u.)": {"": total},
            "Helicities (a.u.)": senses,
            "Parts (a.u.)": origins,
        }
    return {
        label: {
            part.lstrip("_"): spectrum.table[pattern.format(part)]
            for part in ("", "_xx", "_yy", "_zz")
            if pattern.format(part) in spectrum.table
        }
        for label, pattern in patterns[spectrum.kind].items()
    }


def _by_size(sources: list[Source]) -> list[str]:
    """The Cartesian components that are drawn, the main one first."""
    shares: Counter[str] = Counter()
    for curves in (curves for *_, panels in sources for curves in panels.values()):
        sizes = {axis: abs(curves[axis]).max() for axis in "xyz" if axis in curves}
        shares.update({axis: size / max(sizes.values()) for axis, size in sizes.items()})
    return [axis for axis, _ in shares.most_common()]


def draw(sources: list[Source], x_label: str, spare_panels: int = 0) -> "Figure":
    """Colour tells the runs apart, and dashes the components."""
    from matplotlib.lines import Line2D

    every = dict.fromkeys(label for *_, panels in sources for label in panels)
    labels = [label for label in every if any(panels.get(label) for *_, panels in sources)]
    height = max(1.35 * len(labels) + 0.6, 2.5) + 1.8 * spare_panels + 0.17 * len(sources)
    figure = new_figure(height)
    column = figure.subplots(len(labels) + spare_panels, squeeze=False)[: len(labels), 0]
    for axes in column[:-1]:
        axes.sharex(column[-1])
        axes.tick_params(labelbottom=False)
    styles: dict[str, Any] = _DASHES | dict(zip(_by_size(sources), ("-", "--", ":"), strict=False))
    keys: dict[str, Line2D] = {}
    widths = np.linspace(1.3 if len(sources) > 1 else 1, 0.7, len(sources))  # so none is hidden
    for colour, width, (_, x, panels) in zip(cycle(COLOURS), widths, sources):
        for axes, label in zip(column, labels, strict=True):
            for part, y in panels.get(label, {}).items():
                dashes = styles.get(part, "-")
                own = COMPONENT_COLOURS.get(part) if len(sources) == 1 else None
                axes.plot(x, y, dashes, color=own or colour, lw=0.7 if len(part) > 1 else width)
                if part:
                    keys[part] = Line2D([], [], linestyle=dashes, color=own or "0.3", linewidth=1)

    for axes, label in zip(column, labels, strict=True):
        style(axes, label, x_label if axes is column[-1] else "")
        axes.margins(x=0)
    figure.align_ylabels()

    entries = sorted(keys.items())
    if len(sources) > 1 or "xx" in keys:
        names = [name for name, *_ in sources] if len(sources) > 1 else ["average"]
        lines = (Line2D([], [], color=colour, linewidth=1) for colour in cycle(COLOURS))
        entries = [*zip(names, lines, strict=False), *entries]
    if entries:
        add_legend(figure, entries)
    return figure
