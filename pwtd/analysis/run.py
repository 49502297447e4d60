"""The output folder of a run, finished or in progress."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pwtd.dynamics import SCHEMES
from pwtd.errors import InputError
from pwtd.fields import Field
from pwtd.io.files import despite_stale
from pwtd.io.folder import KGRID, RESULTS, TIMESERIES
from pwtd.io.samples import Arrays, Samples
from pwtd.units import EV, FS

if TYPE_CHECKING:
    from pwtd.config import Electrons, Propagation, Settings

Columns = dict[str, np.ndarray]  # named columns of one length
Folders = str | Path | Sequence[str | Path]
_KICK_RANGE = 30 * EV


@dataclass(frozen=True, eq=False)
class Run:
    """What a run's `folder` holds. Columns and keys carry their units in their names.

    `columns` and `kgrid` are timeseries.csv and kgrid.csv, with an array for each column.
    `input`, `warnings`, `ground_state`, `status` and `propagation` are parts of results.json.
    """

    folder: Path
    input: dict[str, Any]
    columns: Columns
    warnings: tuple[str, ...] = ()
    ground_state: dict[str, Any] | None = None
    status: object = None
    propagation: dict[str, Any] | None = None
    kgrid: Columns | None = None

    @cached_property
    def settings(self) -> "Settings":
        """The input, in atomic units."""
        from pwtd.io.input import settings_from_dict

        return settings_from_dict(self.input, source=str(self.folder / RESULTS), check=False)

    @property
    def electrons(self) -> "Electrons":
        """The section [electrons] of `settings`."""
        return self._section("electrons")

    @property
    def steps(self) -> "Propagation":
        """The section [propagation] of `settings`."""
        return self._section("propagation")

    def _section(self, name: str) -> Any:
        if (section := getattr(self.settings, name)) is None:
            raise InputError(f"{self.folder / RESULTS}: its input has no `{name}`")
        return section

    @property
    def system(self) -> dict[str, Any]:
        """The sections of `input` that fix the ground state."""
        static = [entry for entry in self.input.get("field", []) if entry.get("kind") == "static"]
        return {name: self.input.get(name) for name in ("structure", "electrons")} | {
            "field": static
        }

    @property
    def is_model(self) -> bool:
        return "time_fs" not in self.columns

    @property
    def is_crystal(self) -> bool:
        return self.has("current") and not self.has("dipole")

    @property
    def times(self) -> np.ndarray:
        """In atomic units, or in a model's own."""
        return self.column("time") if self.is_model else self.columns["time_fs"] * FS

    def has(self, vector: str) -> bool:
        return f"{vector}_x_au" in self.columns

    def column(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise InputError(f"{self.folder / TIMESERIES}: it has no column {name}")
        return self.columns[name]

    def vector(self, name: str) -> np.ndarray:
        """One such as "dipole", "current" or "field", in atomic units, of shape (times, 3)."""
        return np.column_stack([self.column(f"{name}_{axis}_au") for axis in "xyz"])

    def vector_or_zero(self, name: str) -> np.ndarray:
        return self.vector(name) if self.has(name) else np.zeros((len(self.times), 3))

    def kgrid_vector(self, name: str) -> np.ndarray | None:
        """One of kgrid.csv, if the run has it."""
        if f"{name}_x_au" not in (self.kgrid or {}):
            return None
        return replace(self, columns=self.kgrid or {}).vector(name)

    @property
    def has_feedback(self) -> bool:
        """Whether its current has acted back on the field."""
        return self.has("polarization") or self.has("transmitted")

    @property
    def true_current(self) -> np.ndarray:
        """A crystal's current density without the k-grid's false current, in atomic units."""
        # With feedback, the run has removed it already.
        false = None if self.has_feedback else self.kgrid_vector("false_current")
        return self.vector("current") - (0 if false is None else false)

    @property
    def rings_like_midpoint(self) -> bool:
        """Whether its scheme shifts the lines in the way that `midpoint` undoes."""
        return SCHEMES[self.steps.scheme].rings_like_midpoint

    def after(self, time: float) -> Self:
        """The rows from this time on (in atomic units), with the clock set to 0 at the first."""
        first = np.searchsorted(self.times, time * (1 - 1e-9))
        columns = {name: values[first:] for name, values in self.columns.items()}
        columns["time_fs"] = columns["time_fs"] - columns["time_fs"][:1]
        kgrid = self.kgrid and {name: values[first:] for name, values in self.kgrid.items()}
        return replace(self, columns=columns, kgrid=kgrid)

    def samples(self, key: str) -> Arrays:
        """The arrays that the key `output.populations` or `output.transitions` has written."""
        if not (path := self.folder / f"{key}.h5").exists():
            wanted = (self.input.get("output") or {}).get(key)
            cause = (
                "it comes with the first checkpoint" if wanted else f"run with output.{key} = true"
            )
            raise InputError(f"{path}: there is no such file: {cause}")
        if "time_fs" not in (arrays := Samples.read(path).arrays()):
            raise InputError(f"{path}: it has no samples yet")
        end = self.columns["time_fs"][-1] if self.status == "finished" and self.columns else 0
        if key == "transitions" and (last := arrays["time_fs"][-1]) < end * (1 - 1e-9):
            raise InputError(f"{path}: it ends at {last:g} fs, so it is older than this run's end")
        return arrays

    def field(self) -> Field:
        """The kicks and the pulses that the input asked for."""
        return self.settings.total_field()


def warnings_of(runs: Sequence[Run]) -> list[str]:
    """Each once, with the runs that gave it."""
    return [
        f"{', '.join(str(run.folder) for run in runs if warning in run.warnings)} warned: {warning}"
        for warning in dict.fromkeys(warning for run in runs for warning in run.warnings)
    ]


def highest_frequency(
    runs: Sequence[Run],
    max_energy: float | None = None,
    notes: list[str] | None = None,
    default: float = _KICK_RANGE,
) -> float:
    """Where their spectrum ends: as asked here or in the input, but below Nyquist's limit."""
    if max_energy is not None and not 0 < max_energy < math.inf:
        raise InputError("max_energy: it must be positive")
    nyquist = min(math.pi / float(np.median(np.diff(run.times))) for run in runs)
    if notes is not None and max_energy is not None and max_energy > nyquist:
        notes.append(f"the time step resolves energies only up to {nyquist / EV:.3g} eV")
    asked = max(run.steps.max_energy or 0 for run in runs)
    return min(max_energy or max(default, asked), nyquist)


def read_runs(folders: Folders) -> list[Run]:
    return [read_run(path) for path in ([folders] if isinstance(folders, str | Path) else folders)]


def read_run(folder: str | Path) -> Run:
    """The `Run` in an output folder. One that is in progress gives its rows so far."""
    run = read_results(folder)
    run = replace(run, columns=read_series(run.folder / TIMESERIES))
    if (np.diff(run.times) <= 0).any():
        raise InputError(f"{run.folder / TIMESERIES}: its times do not rise from row to row")
    return _with_kgrid(run) if (run.folder / KGRID).exists() else run


def _with_kgrid(run: Run) -> Run:
    """In a run that is in progress, one of the two tables may be a row ahead."""
    kgrid = read_series(path := run.folder / KGRID)
    times = kgrid.get("time_fs", np.empty(0))
    rows = min(len(times), len(run.times))
    is_whole = len(times) == len(run.times) or (rows and run.status in ("running", "failed"))
    if not is_whole or not np.allclose(times[:rows], run.column("time_fs")[:rows], 1e-7, 0):
        raise InputError(
            f"{path}: its times are not those of timeseries.csv: --restart puts both back"
        )
    columns, kgrid = ({k: v[:rows] for k, v in table.items()} for table in (run.columns, kgrid))
    return replace(run, columns=columns, kgrid=kgrid)


def read_results(folder: str | Path) -> Run:
    """Without its columns, so it may have only a ground state."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; give a run's output folder, such as benzene.out")
    path = folder / RESULTS
    try:
        results = json.loads(_text(path, "is this a run's output folder?"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(results, dict) or not isinstance(results.get("input"), dict):
        raise InputError(f"{path}: it has no `input`, so pwtd did not write it")
    warnings = results.get("warnings")
    warnings = tuple(map(str, warnings)) if isinstance(warnings, list) else ()
    ground, steps = (
        part if isinstance(part := results.get(name), dict) else None
        for name in ("ground_state", "propagation")
    )
    return Run(folder, results["input"], {}, warnings, ground, results.get("status"), steps)


def _text(path: Path, hint: str) -> str:
    try:
        return despite_stale(lambda: path.read_text(encoding="utf-8-sig", errors="replace"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {hint}") from None


def read_series(path: Path) -> Columns:
    # A run in progress may be half way through its last line, which then has no end.
    lines = _text(path, "has this run begun a propagation?").split("\n")[:-1]
    if not any(line.strip() for line in lines[1:]):
        raise InputError(f"{path}: it has no rows yet")
    names = [name.strip() for name in lines[0].split(",")]
    rows = []
    for number, line in enumerate(lines[1:], 2):
        if line.strip():
            try:
                row = np.array(line.split(","), dtype=float)
            except ValueError:
                row = np.empty(0)
            if len(row) != len(names) or not np.isfinite(row).all():
                raise InputError(f"{path}: line {number} is not {len(names)} finite numbers")
            rows.append(row)
    return dict(zip(names, np.transpose(rows), strict=True))
