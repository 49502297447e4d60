"""The output folder of a run, finished or in progress."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pwtd.errors import InputError
from pwtd.fields import Field
from pwtd.output.files import despite_stale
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

    def field(self) -> Field:
        """The kick and the pulses that the input asked for."""
        return self.setting(lambda settings: settings.total_field())

    def setting(self, pick: Callable[["Settings"], T]) -> T:
        """Something from the input, in atomic units."""
        from pwtd.config import settings_from_dict

        try:
            return pick(settings_from_dict(self.input, check=False))
        except InputError as error:
            raise InputError(f"{self.folder / 'results.json'}: {error}") from None

    def gap_over_temperature(self) -> float:
        """It is infinite with no temperature."""
        temperature = self.setting(lambda s: s.electrons and s.electrons.temperature)
        gap = (self.ground_state or {}).get("gap_ha")
        return math.inf if not temperature else gap / temperature if isinstance(gap, float) else 0


def read_runs(folders: str | Path | Sequence[str | Path]) -> list[Run]:
    return [read_run(path) for path in ([folders] if isinstance(folders, str | Path) else folders)]


def read_run(folder: str | Path) -> Run:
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
    ground = results["ground_state"] if isinstance(results.get("ground_state"), dict) else None
    run = Run(folder, results["input"], _read_series(folder / "timeseries.csv"), warnings, ground)
    if (np.diff(run.times) <= 0).any():
        raise InputError(f"{folder / 'timeseries.csv'}: its times do not rise from row to row")
    return run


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
