"""What a run records of where the electrons go, and the files that hold it across restarts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pwtd.config import Doubts, Settings
from pwtd.config.sections import SINGLE_PRECISION_TOLERANCE
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.io.folder import POPULATIONS, STATES, TRANSITIONS, set_aside
from pwtd.io.header import Bookmark
from pwtd.io.samples import Samples
from pwtd.kohn_sham import KohnSham
from pwtd.observables.houston import Houston
from pwtd.observables.houston_interpolation import HoustonInterpolation
from pwtd.observables.populations import Populations
from pwtd.observables.transitions import TransitionRecord
from pwtd.parallel.failure import on_root
from pwtd.tddft.evolution import Evolution
from pwtd.timing import timed
from pwtd.units import FS


class Tracker:
    """Every method is collective."""

    def __init__(
        self,
        settings: Settings,
        engine: KohnSham,
        evolution: Evolution,
        ground: np.ndarray,
        folder: Path | None,
    ) -> None:
        self._folder = folder
        self._world = engine.layout.world
        populations, transitions, _ = settings.output.bands(max(engine.space.bands))
        assert settings.propagation
        fineness = min(max(settings.propagation.tolerance / SINGLE_PRECISION_TOLERANCE, 1e-4), 1)
        nodes = HoustonInterpolation.of(settings, engine.sizes)
        self._houston = Houston(evolution, ground, populations, fineness, nodes)
        self._populations = Populations(settings, evolution, self._houston, engine.unfolded)
        self._records: dict[str, Populations | TransitionRecord] = {}
        if populations:
            self._records[POPULATIONS] = self._populations
        self._transitions = None
        if transitions and folder:
            states = engine.with_bands(transitions).unfolded
            self._records[TRANSITIONS] = self._transitions = TransitionRecord(
                evolution, states, folder
            )

    @property
    def populations(self) -> Samples:
        return self._populations.samples

    def begin(self, start: Bookmark | None, warn: Callable[[str], None]) -> None:
        """From t = 0, or with the files as they were at a checkpoint."""
        restored = []
        if start and (folder := self._folder):
            self._populations.count = start.parts.get("excited") or []
            self._populations.latest = start.time
            for name in self._records:
                try:
                    self._restore(folder / name, start)
                    restored.append(name)
                except InputError as error:
                    self._abandon(folder / name)
                    warn(
                        f"{error}. The record begins anew at the checkpoint, and only a run "
                        "with --overwrite gives the whole of it"
                    )
        if self._transitions and TRANSITIONS not in restored:
            self._transitions.begin(self._houston)

    def observe(self, index: int, state: State) -> dict[str, float]:
        """Takes what is due at this step, and gives its columns of the time series."""
        if self._transitions:
            self._transitions.add(state)
        return self._populations.columns(index, state)

    def doubts(self) -> Doubts:
        return self._populations.doubts()

    @timed("checkpoints")
    def stored(self) -> dict[str, Any]:
        """Write its files, and give its part of a checkpoint, which knows them by checksums."""

        def write(folder: Path) -> dict[str, int]:
            for name, record in self._records.items():
                record.samples.write(folder / name)
            return {name: r.samples.series_checksum() for name, r in self._records.items()}

        checksums = on_root(self._world, partial(write, self._folder)) if self._folder else {}
        return {"excited": self._populations.count, "samples": checksums}

    def _restore(self, path: Path, start: Bookmark) -> None:
        record = self._records[path.name]

        def read() -> None:
            if not path.exists():
                raise InputError(f"{path}: it is not there")
            record.samples = Samples.read(path)
            record.samples.cut_after(start.time / FS * (1 + 1e-12))
            if checksums := start.parts.get("samples"):
                fits = record.samples.series_checksum() == checksums.get(path.name)
            else:  # an earlier version wrote the checkpoint
                fits = record.reaches(start.time)
            if not fits:
                raise InputError(
                    f"{path}: it is from an earlier time than the checkpoint, or from another run"
                )

        on_root(self._world, read)
        if isinstance(record, TransitionRecord):
            record.resume(start.time)

    def _abandon(self, path: Path) -> None:
        self._records[path.name].samples = Samples()
        on_root(self._world, partial(set_aside, path))
        if path.name == TRANSITIONS:
            on_root(self._world, partial(set_aside, path.with_name(STATES)))
