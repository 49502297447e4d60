"""The results of an analysis, and how they become files and text."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.run import Columns
from pwtd.errors import InputError
from pwtd.io.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The `table` of a spectrum against photon energy, its `peaks`, and a `summary` of numbers.

    Columns and keys carry their units in their names, which are those of the CSV files. `kind` is
    "absorption", "dielectric", "layer", "harmonics" or "film". `dielectric` is a crystal's
    dielectric function within a pulse's bandwidth. `untrusted` says why some peaks are, and gives
    the cure. Kicks that fix the whole `tensor` of the response give its table, and its
    `static_tensor`. A film's `harmonics` are a `Spectrum` of their own.
    """

    kind: str
    label: str
    table: Columns
    peaks: Columns
    summary: dict[str, float]
    notes: list[str] = field(default_factory=list)
    dielectric: Columns = field(default_factory=dict)
    untrusted: list[str] = field(default_factory=list)
    tensor: Columns = field(default_factory=dict)
    static_tensor: dict[str, np.ndarray] = field(default_factory=dict)
    harmonics: "Spectrum | None" = None


@dataclass(frozen=True, eq=False)
class Stopping:
    """The `table` has the energy and the drag along a path, and `summary` the stopping power.

    Columns and keys carry their units in their names.
    """

    label: str
    table: Columns
    summary: dict[str, float]
    notes: list[str]
    kind = "stopping power"


@dataclass(frozen=True, eq=False)
class Picture:
    """A Matplotlib `figure`, with its data in `tables` and a `summary` of numbers.

    Each table's name ends that of its file, and "" is the main one. Columns and keys carry their
    units in their names. `cube` is the text of a cube file, if there is a density to show.
    """

    kind: str
    label: str
    figure: "Figure" = field(repr=False)
    tables: dict[str, Columns] = field(repr=False)
    summary: dict[str, float]
    notes: list[str]
    highlights: Columns = field(default_factory=dict, repr=False)  # a few rows worth printing
    cube: str = field(default="", repr=False)

    def save(self, path: str | Path, overwrite: bool = False) -> list[Path]:
        """Write the figure as .png, .pdf or .svg, and its data beside it. Gives the paths."""
        return save_figure(self.figure, Path(path), overwrite, self.tables, self.cube)


def long_table(**arrays: np.ndarray) -> Columns:
    """A row for each element of arrays that broadcast together."""
    return dict(zip(arrays, map(np.ravel, np.broadcast_arrays(*arrays.values())), strict=True))


def save_figure(
    figure: "Figure",
    path: Path,
    overwrite: bool,
    tables: Mapping[str, Columns] = {},
    cube: str = "",
) -> list[Path]:
    files = {path: _image(figure, path)}
    for name, table in tables.items():
        files[path.with_name(f"{path.stem}{'_' * bool(name)}{name}.csv")] = _csv(table)
    if cube:
        files[path.with_suffix(".cube")] = cube.encode()
    for target in files:  # nothing is written if anything is in the way
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{target} exists: add --overwrite, or choose another --output")
    for target, content in files.items():
        with replacing(target, f".{os.getpid()}") as partial:  # a scan's parts may end together
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
    return list(files)


def describe(found: Spectrum | Stopping | Picture) -> str:
    lines = [f"{found.label}: {found.kind}"]
    lines += [f"  {name:34}{value:.5g}" for name, value in found.summary.items()]
    for name, tensor in getattr(found, "static_tensor", {}).items():
        lines += [f"  {name}", *("".join(f"{x:z12.4f}" for x in row) for row in tensor)]
    peaks = found.peaks if isinstance(found, Spectrum) else getattr(found, "highlights", {})
    widths = [max(len(name), 10) + 2 for name in peaks]
    rows = [[f"{value:.5g}" for value in row] for row in zip(*peaks.values(), strict=True)]
    for row in [list(peaks), *rows] if rows else []:
        lines.append("".join(map(str.rjust, row, widths)))
    lines += [f"  untrusted: {cause}" for cause in getattr(found, "untrusted", [])]
    return "\n".join(lines + [f"  note: {note}" for note in found.notes])


def _csv(table: Columns) -> bytes:
    content = io.BytesIO()
    rows = np.column_stack(list(table.values()))
    np.savetxt(content, rows, fmt="%.8g", delimiter=",", header=",".join(table), comments="")
    return content.getvalue()


def _image(figure: "Figure", path: Path) -> bytes:
    from matplotlib import rc_context

    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"--output: {path} must end in one of .{', .'.join(_FORMATS)}")
    content = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        figure.savefig(content, format=kind)
    return content.getvalue()
