"""What a run records of where the electrons go, and the files that hold it across restarts."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from pwtd.config import Settings
from pwtd.config.sections import SINGLE_PRECISION_TOLERANCE
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.kohn_sham.evolution import Evolution
from pwtd.kohn_sham.houston import Houston
from pwtd.kohn_sham.system import KohnSham
from pwtd.output.folder import POPULATIONS, STATES, TRANSITIONS
from pwtd.output.samples import Samples
from pwtd.parallel.failure import on_root
from pwtd.simulation.excitation import Excitation
from pwtd.simulation.restart import Bookmark
from pwtd.simulation.transitions import TransitionRecord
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
        self._folder, self._world = folder, engine.layout.world
        populations, transitions = settings.output.bands(max(engine.space.bands))
        if min(engine.space.planewave_counts) < 3.5 * (bands := max(populations, transitions)):
            cause = f"the planewaves are too few for {bands} bands"
            raise InputError(f"{settings.source}: output.empty_bands: {cause}")
        assert settings.propagation
        fineness = min(max(settings.propagation.tolerance / SINGLE_PRECISION_TOLERANCE, 1e-4), 1)
        self._houston = Houston(evolution, engine.sizes, ground, populations, fineness)
        self._excitation = Excitation(settings, evolution, self._houston, engine.unfolded)
        self._records: dict[str, Excitation | TransitionRecord] = {}
        if populations:
            self._records[POPULATIONS] = self._excitation
        self._transitions = None
        if transitions and folder:
            states = engine.with_bands(transitions).unfolded
            self._records[TRANSITIONS] = self._transitions = TransitionRecord(
                evolution, states, folder
            )

    @property
    def count(self) -> list[float]:
        return self._excitation.count

    @property
    def populations(self) -> Samples:
        return self._excitation.samples

    def begin(self, start: Bookmark | None, warn: Callable[[str], None]) -> None:
        """From t = 0, or with the files as they were at a checkpoint."""
        restored = []
        if start and (folder := self._folder):
            self._excitation.count, self._excitation.latest = start.excited or [], start.time
            restored = on_root(self._world, lambda: self._restore(folder, start.time))
            for name in self._records.keys() - restored:
                warn(f"{folder / name}: it is not there whole, so it begins anew at the checkpoint")
        if self._transitions and start and TRANSITIONS in restored:
            self._transitions.resume(start.time)
        elif self._transitions:
            self._transitions.begin(self._houston)

    def observe(self, index: int, state: State) -> dict[str, float]:
        """Takes what is due at this step, and gives its columns of the time series."""
        if self._transitions:
            self._transitions.add(state)
        return self._excitation.columns(index, state)

    def doubts(self) -> Iterator[tuple[str, str]]:
        return self._excitation.doubts()

    @timed("checkpoints")
    def save(self) -> None:
        if folder := self._folder:
            for name, record in self._records.items():
                on_root(self._world, partial(record.samples.write, folder / name))

    def _restore(self, folder: Path, time: float) -> list[str]:
        needs = {POPULATIONS: [POPULATIONS], TRANSITIONS: [TRANSITIONS, STATES]}
        found = [n for n in self._records if all((folder / file).exists() for file in needs[n])]
        for name in found:
            self._records[name].samples = Samples.read(folder / name)
            self._records[name].samples.cut_after(time / FS * (1 + 1e-12))
        return found
