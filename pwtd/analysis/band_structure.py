"""The band structure and the density of states, with the excited electrons and holes."""

import re
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pwtd.analysis.carriers import (
    BROADENING,
    SPINS,
    Carriers,
    broadened,
    energies_around,
    energy_zero,
)
from pwtd.analysis.results import Picture
from pwtd.analysis.run import Columns, read_results, warnings_of
from pwtd.analysis.style import ELECTRONS, FONT_SIZE, HOLES, add_legend, new_figure, style
from pwtd.atoms.structure import Structure
from pwtd.basis.kpoints import KPoints
from pwtd.errors import InputError
from pwtd.io.folder import POPULATIONS
from pwtd.units import ANGSTROM, EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 100
_DEPTH = 25  # eV: levels below this are in the tables alone


class _Route(NamedTuple):
    kpoints: np.ndarray  # fractional
    distances: np.ndarray  # along the path, in 1/angstrom
    corners: dict[float, str]  # their names, by distance
    marks: tuple[str, str]  # Matplotlib's, for each spin


class _Segment(NamedTuple):
    names: tuple[str, str]
    ends: np.ndarray  # fractional
    length: float  # in 1/angstrom


def bands(
    folder: str | Path,
    path: str | None = None,
    time: float | None = None,
    broadening: float = BROADENING,
) -> Picture:
    """The band structure (table "") and the density of states ("dos"), as a `Picture`, in eV.

    A molecule gets the density of states alone. `path` runs through the Brillouin zone in ASE's
    letters, such as "LGXU,KG". Electrons and holes are from the sample nearest to `time` in atomic
    units, or from the last. `broadening` is a level's full width at half maximum, in Ha.
    Under MPI, call it on every rank.
    """
    from pwtd.simulation.reopen import GroundLevels, reopened

    run = read_results(folder)
    if "electrons" not in run.input:
        raise InputError(f"{run.folder}: a model has no bands")
    has_samples = time is not None or (run.folder / POPULATIONS).exists()
    found = Carriers.of(run, time) if has_samples else None
    notes = warnings_of([run]) + (found.notes() if found else [])
    sections = run.system
    with reopened(run.folder, sections) as (system, header):
        grid = system.sizes.kpoints
        segments = _segments(system.structure, path) if system.electrons.kpoints else []
        if path and not segments:
            raise InputError("path: a molecule has no k-points")
        filled = max(system.sizes.bands)
        usual = filled + max(filled // 2, 8, system.electrons.unoccupied)
        count = found.changes.shape[-1] if found else usual
        solver = GroundLevels.stored(system, header, run.folder, count)
        levels, occupations = solver.on_grid()
        route = None
        if segments and system.sizes.options.functional.is_hybrid:
            route = _route(segments, grid)
            along = levels[:, grid.numbers(route.kpoints)]
            points = len(route.kpoints)
            notes.append(
                f"a hybrid's bands are known only on its k-grid: the path has {points} such points"
            )
        elif segments:
            route = _route(segments)
            along = solver.at(route.kpoints @ system.structure.reciprocal)

    zero = energy_zero(run, levels, occupations)
    weight = system.engine.space.in_an_orbital / len(grid.whole)
    now = (found.data["levels_ha"][found.chosen] if found else levels) - zero
    tables = {"dos": _density_of_states(now, weight, found, broadening, system.sizes.spins)}
    summary = {"energy_zero_ev": zero / EV, "complete_up_to_ev": float(now[..., -1].min() / EV)}
    if route:
        tables[""] = _along(route, along - zero, found, system.structure, grid)
    figure = _draw(tables, route, summary["complete_up_to_ev"])
    summary |= found.summary() if found else {}
    return Picture("bands", str(run.folder), figure, tables, summary, notes)


def _segments(structure: Structure, letters: str | None) -> list[_Segment]:
    from ase.cell import Cell
    from ase.dft.kpoints import parse_path_string

    periodic = ~structure.has_vacuum()
    usual = Cell(structure.cell / ANGSTROM).bandpath(
        npoints=0, pbc=periodic.tolist() if periodic.any() else True
    )
    known = usual.special_points
    letters = re.sub(
        r"[\s-]", "", (letters or usual.path).upper().replace("Γ", "G").replace("|", ",")
    )
    legs = parse_path_string(letters) if re.fullmatch(r"([A-Z]\d*|,)+", letters) else [[letters]]
    if not all(
        len(leg) > 1 and known.keys() >= set(leg) and all(a != b for a, b in pairwise(leg))
        for leg in legs
    ):
        raise InputError(
            f"path: {letters!r} must join points of this cell, as {usual.path} does. "
            f"They are {', '.join(known)}, and a comma is a jump"
        )
    segments = []
    for a, b in (pair for leg in legs for pair in pairwise(leg)):
        length = np.linalg.norm((known[b] - known[a]) @ structure.reciprocal) * ANGSTROM
        segments.append(_Segment((a, b), np.array([known[a], known[b]]), length))
    return segments


def _route(segments: list[_Segment], grid: KPoints | None = None) -> _Route:
    """With a `grid`, only those of its points that lie on the path, which are drawn as dots."""
    whole = sum(segment.length for segment in segments)
    kpoints = []
    distances = []
    corners = dict[float, str]()
    start = 0.0
    for (a, b), (first, last), length in segments:
        count = 24 * np.lcm.reduce(grid.counts) if grid else max(round(_POINTS * length / whole), 2)
        x = np.linspace(0, 1, count + 1)
        points = first + np.outer(x, last - first)
        kept = grid.holds(points) if grid else slice(None)
        kpoints.append(points[kept])
        distances.append(start + length * x[kept])
        corners[start] = a if corners.get(start, a) == a else f"{corners[start]}|{a}"
        start += length
        corners[start] = b
    marks = (".", "x") if grid else ("-", "--")
    return _Route(np.vstack(kpoints), np.concatenate(distances), corners, marks)


def _density_of_states(
    levels: np.ndarray, weight: float, found: Carriers | None, width: float, spins: int
) -> Columns:
    energies = energies_around(levels, width)
    table = {"energy_ev": energies / EV}
    for spin, own in enumerate(levels):
        parts = {"states": np.ones(1)}
        if found:
            change = found.changes[found.chosen, spin]
            parts |= {"electrons": np.maximum(change, 0), "holes": np.maximum(-change, 0)}
        name = f"_{SPINS[spin]}" if spins > 1 else ""
        table |= {
            f"{kind}{name}_per_ev": broadened(energies, own, weight * w, width)
            for kind, w in parts.items()
        }
    return table


def _along(
    route: _Route, levels: np.ndarray, found: Carriers | None, structure: Structure, grid: KPoints
) -> Columns:
    """A row for each spin, band and point. Changes are interpolated from the grid, at k + A."""
    spin, band, point = np.indices(levels.mT.shape).reshape(3, -1)
    table = {"spin": spin, "band": band + 1, "distance_per_angstrom": route.distances[point]}
    table |= {f"k{axis + 1}": route.kpoints[point, axis] for axis in range(3)}
    table["energy_ev"] = levels.mT.ravel() / EV
    if found:
        a = found.data["vector_potential_au"][found.chosen] @ np.linalg.inv(structure.reciprocal)
        changes = found.changes[found.chosen].mT.reshape(-1, len(grid.whole))
        parts = [grid.interpolated(change, route.kpoints - a) for change in changes]
        table["occupation_change"] = np.concatenate(parts)
    return table


def _draw(tables: dict[str, Columns], route: _Route | None, top: float) -> "Figure":
    figure = new_figure(3.4, 5 if route else 3.5)
    dos = tables["dos"]
    panels = (
        figure.subplots(1, 2, sharey=True, width_ratios=[2.6, 1]) if route else [figure.subplots()]
    )
    energies = dos["energy_ev"]
    side = panels[-1]
    bottom = max(energies[0], -_DEPTH)
    seen = (energies >= bottom) & (energies <= top + 1)
    highest = {
        kind: max((y[seen].max() for name, y in dos.items() if name.startswith(kind)), default=0)
        for kind in ("states", ("electrons", "holes"))
    }
    states, carriers = highest.values()
    scale = float(f"{max(0.7 * states / (carriers or states), 1):.1g}")
    keys = {}
    for name, y in list(dos.items())[1:]:
        kind = name.partition("_")[0]
        sign = -1 if "down" in name else 1
        if kind == "states":
            (keys[kind],) = side.plot(sign * y, energies, color="0.2", lw=0.8)
        else:
            colour = ELECTRONS if kind == "electrons" else HOLES
            label = f"{kind} \N{MULTIPLICATION SIGN} {scale:g}"
            keys[label] = side.fill_betweenx(
                energies, sign * scale * y, color=colour, alpha=0.7, lw=0
            )
    has_down = any("down" in name for name in dos)
    side.set(xlim=(-1.1 * states * has_down, 1.1 * states), ylim=(bottom, top + 1))
    style(side, "", "States/eV" + " (down, up)" * has_down)
    if route:
        _draw_path(panels[0], tables[""], route)
    for axes in panels:
        axes.axhline(0, color="0.6", lw=0.5)
        axes.axhspan(top, top + 1, color="0.9", lw=0, zorder=0)  # bands left out begin here
    panels[0].set_ylabel("Energy (eV)", fontsize=FONT_SIZE)
    add_legend(figure, list(keys.items()))
    return figure


def _draw_path(axes: "Axes", table: Columns, route: _Route) -> None:
    x = table["distance_per_angstrom"]
    y = table["energy_ev"]
    points = len(route.distances)
    joints = 1 + np.flatnonzero(np.diff(route.distances) < 1e-12)
    for rows in np.split(np.arange(len(x)), np.arange(points, len(x), points or 1)):
        for part in filter(len, np.split(rows, joints)):
            is_down = table["spin"][part[0]]
            mark = route.marks[is_down]
            axes.plot(x[part], y[part], mark, color="0.5" if is_down else "0.2", lw=0.7, ms=2.5)
    if (change := table.get("occupation_change")) is not None and change.any():
        colours = np.where(change > 0, ELECTRONS, HOLES)
        axes.scatter(x, y, 40 * abs(change) / abs(change).max(), colours, alpha=0.6, lw=0)
    style(axes, "")
    axes.set_xticks(
        list(route.corners), [name.replace("G", "Γ") for name in route.corners.values()]
    )
    axes.set_xlim(0, max(route.corners))
    axes.grid(axis="x", color="0.8", linewidth=0.5)
