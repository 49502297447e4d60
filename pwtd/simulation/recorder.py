"""What is written as a run goes: rows, and frames of the ions."""

from array import array
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.dynamics import State
from pwtd.io import checkpoint, formats
from pwtd.io.files import Journal
from pwtd.io.folder import CHECKPOINT, FILM, KGRID, TIMESERIES, TRAJECTORY
from pwtd.parallel.failure import on_root
from pwtd.simulation.system import System
from pwtd.simulation.trajectory import Tables
from pwtd.timing import timed


class Recorder:
    """Writes into `folder` from rank 0. With no folder, every rank keeps the rows in memory."""

    def __init__(self, system: System, folder: Path | None) -> None:
        self.system = system
        self.folder = folder
        self.comm = system.comm
        self.journals: dict[str, Journal] = {}
        self._names: list[str] = []
        self._columns: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    def resume(self) -> None:
        """Put the files back as they were at the checkpoint."""
        folder = self.folder
        assert folder

        def restore() -> None:
            stored = checkpoint.file_names(folder / CHECKPOINT)
            for name in (TIMESERIES, *{TRAJECTORY, KGRID, FILM}.intersection(stored)):
                text = checkpoint.read_file(folder / CHECKPOINT, name)
                self.journals[name] = Journal(folder / name, text)
            # A run goes on with the columns that it began with, whichever version began it.
            self._names = next(self.journals[TIMESERIES].pieces()).split()[0].decode().split(",")

        on_root(self.comm, restore)

    @timed("output")
    def add(self, index: int, state: State, row: dict[str, float], tables: Tables) -> None:
        if self.folder is None:
            for name, value in row.items():
                self._columns[name].append(value)
            return
        on_root(self.comm, partial(self._write_step, index, state, row, tables))

    def arrays(self) -> dict[str, np.ndarray]:
        if (folder := self.folder) is not None:
            read = partial(formats.read_csv, folder / TIMESERIES)
            return on_root(self.comm, lambda: read() if self.journals else {})
        return {name: np.array(column) for name, column in self._columns.items()}

    def close(self) -> None:
        for journal in self.journals.values():
            journal.close()

    def _write_step(self, index: int, state: State, row: dict[str, float], tables: Tables) -> None:
        header = ",".join(row) + "\n" if index == 0 else ""
        self._journal(TIMESERIES).add(
            header + formats.csv_row(map(row.__getitem__, self._names or row))
        )
        for name, rows in tables.items():
            if index == 0 or name in self.journals:  # earlier versions had no kgrid.csv
                header = ",".join(rows[0]) + "\n" if index == 0 else ""
                self._journal(name).add(header + "".join(formats.csv_row(r.values()) for r in rows))
        if (ions := state.ions) and index % self.system.settings.output.trajectory_every == 0:
            motion = ions.velocities, ions.forces, state.time, row["energy_ha"]
            self._journal(TRAJECTORY).add(formats.xyz_frame(self._structure(state), *motion))

    def _journal(self, name: str) -> Journal:
        if name not in self.journals:
            assert self.folder
            self.journals[name] = Journal(self.folder / name)
        return self.journals[name]

    def _structure(self, state: State) -> Structure:
        structure = self.system.settings.atoms()
        ions = state.ions
        return structure if ions is None else replace(structure, positions=ions.positions)
