"""A run's account of itself: the header and its totals, the checkpoints, and results.json."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from pwtd import timing
from pwtd.errors import OutputError
from pwtd.io import checkpoint
from pwtd.io.files import Journal, write_json
from pwtd.io.folder import CHECKPOINT, RESULTS
from pwtd.io.log import Log
from pwtd.parallel.dealing import Space
from pwtd.parallel.failure import describe, on_root
from pwtd.parallel.machine import peak_memory
from pwtd.simulation.restart import new_header
from pwtd.simulation.stopping import Watch
from pwtd.simulation.summary import summarise
from pwtd.simulation.system import System


class Checkpointer:
    """With no `folder`, it writes nothing."""

    def __init__(self, system: System, folder: Path | None, log: Log) -> None:
        self.system = system
        self.comm = system.comm
        self.folder = folder
        self.log = log
        self.header = new_header(system.settings)
        self.watch = Watch(self.comm, system.settings.output)
        self._timed = Counter(timing.seconds)
        self._began = perf_counter()

    def save(
        self,
        arrays: dict[str, tuple[Space, np.ndarray]],
        journals: Iterable[Journal] = (),
        alone: bool = True,
        name: str = CHECKPOINT,
    ) -> None:
        if self.folder is None:
            return
        with self.watch.checkpointing():
            self.measure()
            spaces = {name: space for name, (space, _) in arrays.items()}
            orbitals = {name: psi for name, (_, psi) in arrays.items()}
            contents = self.header.stored(), self.system.space, orbitals, journals
            with timing.timed("checkpoints"):
                checkpoint.write(self.comm, self.folder / name, *contents, alone, spaces)
            self.publish("running")

    def measure(self) -> None:
        """Add the time since the last call to the header's totals, as rank 0 spent it."""
        now = perf_counter()
        timed = Counter(timing.seconds)
        spent: dict[str, float] = dict(timed - self._timed)
        spent["other"] = now - self._began - sum(spent.values())
        self._timed = timed
        self._began = now
        for name, seconds in self.comm.broadcast(spent).items():
            self.header.seconds[name] = self.header.seconds.get(name, 0.0) + seconds
        self.header.peak_memory = max(self.header.peak_memory, peak_memory(self.comm))

    def publish(self, status: str) -> dict[str, Any]:
        def write() -> dict[str, Any]:
            summary = summarise(self.system, self.header, status, self.log.warnings)
            if self.folder:
                write_json(self.folder / RESULTS, summary)
            return summary

        return on_root(self.comm, write)

    def record_failure(self, error: BaseException) -> None:
        """Without the other ranks, which may not have failed."""
        if self.comm.rank == 0 and self.folder:
            self.log.record(describe(error))
            summary = summarise(self.system, self.header, "failed", self.log.warnings)
            with suppress(OutputError):
                write_json(self.folder / RESULTS, summary | {"error": str(error) or repr(error)})
