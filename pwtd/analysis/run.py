"""The output folder of a run, finished or in progress."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pwtd.dynamics import SCHEMES
from pwtd.errors import InputError
from pwtd.fields import Field, Kick
from pwtd.io.files import despite_stale
from pwtd.io.folder import KGRID
from pwtd.io.samples import Arrays, Samples
from pwtd.units import FS

if TYPE_CHECKING:
    from pwtd.config import Settings

T = TypeVar("T")
Columns = dict[str, np.ndarray]  # named columns of one length


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    input: dict[str, Any]  # as in results.json
    columns: Columns  # as in timeseries.csv
    warnings: tuple[str, ...] = ()  # as in results.json
    ground_state: dict[str, Any] | None = None  # the same
    status: object = None  # the same
    propagation: dict[str, Any] | None = None  # the same
    kgrid: Columns | None = None  # as in kgrid.csv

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
            raise InputError(f"{self.folder / 'timeseries.csv'}: it has no column {name}")
        return self.columns[name]

    def vector(self, name: str) -> np.ndarray:
        """One such as "dipole", "current" or "field", of shape (times, 3)."""
        return np.column_stack([self.column(f"{name}_{axis}_au") for axis in "xyz"])

    def kgrid_vector(self, name: str) -> np.ndarray | None:
        """One of kgrid.csv, if the run has it."""
        if f"{name}_x_au" not in (self.kgrid or {}):
            return None
        return replace(self, columns=self.kgrid or {}).vector(name)

    @property
    def true_current(self) -> np.ndarray:
        """Without the k-grid's false current, where the run knows it. Feedback has removed it."""
        false = None if self.has("polarization") else self.kgrid_vector("false_current")
        return self.vector("current") - (0 if false is None else false)

    @property
    def signal(self) -> np.ndarray:
        """What light drives: the dipole, or the true current."""
        return self.depth * (self.true_current if self.is_crystal else self.vector("dipole"))

    def response_to(self, kick: Kick) -> np.ndarray:
        """The vector that this kind of kick sets ringing."""
        if not kick.triplet:
            return self.signal
        return self.depth * self.vector("spin_current" if self.is_crystal else "spin_dipole")

    @property
    def is_slab(self) -> bool:
        return (self.input.get("electrons") or {}).get("coulomb") == "slab"

    @property
    def depth(self) -> float:
        """What turns a density into what is reported: a slab's is for each unit of area."""
        return self.setting(lambda settings: settings.atoms().heights[2]) if self.is_slab else 1.0

    @property
    def has_induced_field(self) -> bool:
        return bool((self.input.get("propagation") or {}).get("induced_field"))

    @property
    def ionisation_threshold(self) -> float | None:
        """A molecule's. Older runs have only the highest filled level."""
        ground = self.ground_state or {}
        if self.is_crystal or not ground.get("eigenvalues_ha"):
            return None
        return ground.get("ionisation_threshold_ha", -max(ground["eigenvalues_ha"]))

    @property
    def scheme(self) -> str:
        return self.setting(lambda s: s.propagation.scheme if s.propagation else "pt-cn")

    @property
    def rings_like_midpoint(self) -> bool:
        return SCHEMES[self.scheme].rings_like_midpoint

    def after(self, time: float) -> "Run":
        """The rows from this time on, with the clock set to 0 at the first."""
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
        return self.setting(lambda settings: settings.total_field())

    def setting(self, pick: Callable[["Settings"], T]) -> T:
        """Something from the input, in atomic units."""
        try:
            return pick(self._settings)
        except InputError as error:
            raise InputError(f"{self.folder / 'results.json'}: {error}") from None

    @cached_property
    def _settings(self) -> "Settings":
        from pwtd.io.input import settings_from_dict

        return settings_from_dict(self.input, check=False)

    def gap_over_temperature(self) -> float:
        """It is infinite with no temperature."""
        temperature = self.setting(lambda s: s.electrons and s.electrons.temperature)
        gap = (self.ground_state or {}).get("gap_ha")
        return math.inf if not temperature else gap / temperature if isinstance(gap, float) else 0


def warnings_of(runs: Sequence[Run]) -> list[str]:
    """Each once, with the runs that gave it."""
    return [
        f"{', '.join(str(run.folder) for run in runs if warning in run.warnings)} warned: {warning}"
        for warning in dict.fromkeys(warning for run in runs for warning in run.warnings)
    ]


def read_runs(folders: str | Path | Sequence[str | Path]) -> list[Run]:
    return [read_run(path) for path in ([folders] if isinstance(folders, str | Path) else folders)]


def read_run(folder: str | Path) -> Run:
    run = read_results(folder)
    run = replace(run, columns=_read_series(run.folder / "timeseries.csv"))
    if (np.diff(run.times) <= 0).any():
        raise InputError(f"{run.folder / 'timeseries.csv'}: its times do not rise from row to row")
    return _with_kgrid(run) if (run.folder / KGRID).exists() else run


def _with_kgrid(run: Run) -> Run:
    """In a run that is in progress, one of the two tables may be a row ahead."""
    kgrid = _read_series(path := run.folder / KGRID)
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
    path = folder / "results.json"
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


def _read_series(path: Path) -> Columns:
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
