"""A probe kick at several delays after a pump. Each delay is a run that branches off the pump's."""

import os
import shutil
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, isclose
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from pwtd.config import Settings
from pwtd.config.consistency import cross_check
from pwtd.config.refusal import Refusal, naming, under
from pwtd.config.values import time as time_kind
from pwtd.errors import InputError
from pwtd.output.files import replacing, write_json, writing
from pwtd.output.folder import CHECKPOINT, POPULATIONS, SCAN, Folder
from pwtd.output.log import Log
from pwtd.parallel import signals
from pwtd.parallel.failure import failing_together, on_root
from pwtd.parallel.launch import world
from pwtd.simulation.api import Input, as_settings, run
from pwtd.simulation.driver import Callback
from pwtd.simulation.restart import read_header
from pwtd.units import FS

if TYPE_CHECKING:
    from ase import Atoms

PUMP, PROBE = "pump", "probe"
_SLIVER = 1e-6  # of a step, which the propagator does not take by itself


@dataclass(frozen=True)
class _Delay:
    delay: float
    time: float  # of the probe
    fork: float | None  # that of the pump's last step before it
    is_between_steps: bool

    @property
    def name(self) -> str:
        return f"delay_{self.delay / FS:z.10g}fs"

    @property
    def unprobed(self) -> str:
        """The run that takes the same steps with no probe."""
        return f"{self.name}_unprobed" if self.is_between_steps else PUMP


def pump_probe(
    settings: Input,
    delays: Sequence[str],
    atoms: "Atoms | None" = None,
    *,
    output: str | os.PathLike[str],
    only: int | str | None = None,
    overwrite: bool = False,
    verbose: bool = False,
) -> bool:
    """Run what is left to do in the folder `output`. Returns False if it was stopped early.

    The last kick of the settings is the probe, and their duration is how long each probe is
    followed. `delays` are times such as "2 fs", from the centre of the strongest pump. `only` takes
    just the part "pump", or after that just the delay of this number, counted from 0.
    """
    comm = world()
    with failing_together(comm), signals.deferred(*signals.FROM_SCHEDULERS):
        scan = _Scan(
            as_settings(settings, atoms), delays, Path(output), Log(comm.rank == 0, verbose)
        )
        if only not in (None, PUMP, *range(len(scan.delays))):
            raise InputError(f'only: must be "pump", or a number from 0 to {len(scan.delays) - 1}')
        if isinstance(only, int):
            if overwrite:
                raise InputError("overwrite starts all delays anew, so it cannot go with one alone")
            return scan.probe(scan.delays[only])
        on_root(comm, partial(scan.lay_out, overwrite))
        return scan.pump() and (only == PUMP or all(map(scan.probe, scan.delays)))


class _Scan:
    """A method that runs something returns whether it has finished."""

    def __init__(self, settings: Settings, delays: Sequence[str], folder: Path, log: Log) -> None:
        self._folder, self._log, self._comm, self._began = folder, log, world(), monotonic()
        with naming(settings.source):
            self._index, self._step = _probe_and_step(settings)
            assert settings.propagation
            self._settings = settings
            self._length = ceil(settings.propagation.duration / self._step - _SLIVER) * self._step
            self.delays = self._placed(delays)
            cross_check(self._with(max(delay.time for delay in self.delays) + self._length))
        self._drifts = settings.propagation.ions != "fixed"
        ends = [d.time + (self._step if d.is_between_steps else self._length) for d in self.delays]
        self._pump_end = max(ends)

    def lay_out(self, overwrite: bool) -> None:
        """Write the list of runs, which the analysis reads."""
        entries = [
            {
                "delay_fs": d.delay / FS,
                "time_fs": d.time / FS,
                "probed": d.name,
                "unprobed": d.unprobed,
            }
            for d in self.delays
        ]
        alone = {"time_fs": 0, "probed": PROBE, "unprobed": "still" if self._drifts else None}
        names = {PUMP, *(e[key] for e in (*entries, alone) for key in ("probed", "unprobed"))}
        for path in (self._folder / str(name) for name in names if name and overwrite):
            with closing(Folder(path)) as taken:
                taken.clear()
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        write_json(self._folder / SCAN, {"probe": self._index, "alone": alone, "delays": entries})

    def pump(self) -> bool:
        """The pump alone, which leaves a checkpoint for each delay, and then the probe alone."""
        settings = self._with(max(self._pump_end, self._reached(PUMP)), strength=0.0)
        for fork in sorted({delay.fork for delay in self.delays if delay.fork is not None}):
            if self._reached(PUMP) < (before := fork - _SLIVER * self._step):
                self._run(PUMP, settings, partial(_stop_from, before))
            if (reached := self._reached(PUMP)) < before:
                return False
            for delay in self.delays:
                if delay.fork == fork and reached < fork + _SLIVER * self._step:
                    on_root(
                        self._comm, partial(self._branch, {delay.name, delay.unprobed} - {PUMP})
                    )
        alone = partial(self._with, self._length, pumped=False)
        return (
            self._run(PUMP, settings)
            and self._run(PROBE, alone())
            and (not self._drifts or self._run("still", alone(strength=0.0)))
        )

    def probe(self, delay: _Delay) -> bool:
        if self._reached(PUMP) < self._pump_end - _SLIVER * self._step:
            raise InputError(f'{self._folder}: the pump has not finished: first run only "pump"')
        branch = partial(self._with, delay.time + self._length, time=delay.time)
        return self._run(delay.name, branch()) and (
            not delay.is_between_steps or self._run(delay.unprobed, branch(strength=0.0))
        )

    def _placed(self, delays: Sequence[str]) -> list[_Delay]:
        pulses, step = self._settings.pulses().values(), self._step
        kicks = [kick for index, kick in self._settings.kicks().items() if index != self._index]
        centres = [(abs(p.peak), p.centre) for p in pulses] or [(k.strength, k.time) for k in kicks]
        centre, placed = max(centres, key=lambda pair: pair[0])[1], dict[str, _Delay]()
        with under("delays"):
            if isinstance(delays, str) or not len(delays):
                raise ValueError('must be a list of times, such as ["0 fs", "2 fs"]')
            for text in delays:
                delay = time_kind(-1e6 * FS).read(text, {})
                time = 0.0 if isclose(centre, -delay) else centre + delay
                if time < 0:
                    raise ValueError(
                        f"{text} is before t = 0, since the pump is centred at {centre / FS:.6g} fs"
                    )
                origin = max([0.0, *(k.time for k in kicks if k.time <= time)])  # of the steps
                steps = (time - origin) / step
                fork = origin + (ceil(steps - _SLIVER) - 1) * step if steps > _SLIVER else None
                entry = _Delay(delay, time, fork, abs(steps - round(steps)) > 1e-9 * (1 + steps))
                if placed.setdefault(entry.name, entry) is not entry:
                    raise ValueError(f"{text} is given twice")
        return list(placed.values())

    def _with(self, duration: float, pumped: bool = True, **probe: float) -> Settings:
        """The settings with this duration, and with these keys of the probe changed."""
        settings, entries = self._settings, list(self._settings.field)
        assert settings.propagation
        entries[self._index] = entries[self._index].model_copy(update=probe)
        steps = settings.propagation.model_copy(update={"duration": duration})
        return replace(
            settings, field=tuple(entries if pumped else [entries[self._index]]), propagation=steps
        )

    def _run(self, name: str, settings: Settings, callback: Callback | None = None) -> bool:
        changes: dict[str, Any] = {}
        if name != PUMP:
            changes = {"ground_state": self._folder / PUMP, "density_at": ()}
        if (walltime := settings.output.walltime) is not None:
            changes["walltime"] = max(walltime - (monotonic() - self._began), 0)
        settings, log = (
            replace(settings, output=settings.output.model_copy(update=changes)),
            self._log,
        )
        with warnings.catch_warnings(action="ignore") if log.verbose else nullcontext():
            result = run(
                settings, output=self._folder / name, restart=True, callback=callback, arrays=False
            )
        for doubt in result.summary["warnings"]:
            if log.verbose and doubt not in log.warnings:
                log.warn(doubt)
        log.say(f"{self._folder / name} has reached {max(self._reached(name), 0) / FS:.8g} fs")
        return result.finished

    def _reached(self, name: str) -> float:
        path = self._folder / name / CHECKPOINT
        position = on_root(self._comm, path.exists) and read_header(self._comm, path).position
        return position.time if position else -1.0

    def _branch(self, names: set[str]) -> None:
        """Give these runs the pump's checkpoint, unless they have begun."""
        for folder in (self._folder / name for name in names):
            if (folder / CHECKPOINT).exists():
                continue
            with writing(folder):
                folder.mkdir(exist_ok=True)
            for path in (self._folder / PUMP / file for file in (POPULATIONS, CHECKPOINT)):
                if path.exists():
                    with replacing(folder / path.name) as copy:
                        shutil.copyfile(path, copy)


def _stop_from(time: float, step: Any) -> None:
    if step.values["time_fs"] * FS >= time:
        step.stop()


def _probe_and_step(settings: Settings) -> tuple[int, float]:
    steps, kicks = settings.propagation, settings.kicks()
    if not kicks or len(settings.field) < 2:
        raise Refusal("field", "needs a pump, and a kick as the probe")
    if not steps:
        raise Refusal("propagation", "is missing: its duration is how long each probe is followed")
    index = max(kicks)
    if kicks[index].time:
        raise Refusal(
            f"field.{index}.time", "the delays give the probe its time, so leave this out"
        )
    if not kicks[index].strength:
        raise Refusal(f"field.{index}.strength", "the probe needs one")
    if steps.induced_field:
        raise Refusal("propagation.induced_field", "with it a probe would give no absorption")
    if settings.output.transitions:
        raise Refusal("output.transitions", "splits a linear response, so it cannot go with a pump")
    if not steps.step:
        raise Refusal(
            "propagation.step",
            'cannot be "auto" here, since the pump cancels only between runs with the same steps',
        )
    if steps.duration < 8 * steps.step:
        raise Refusal("propagation.duration", "a spectrum needs 8 steps or more after each probe")
    return index, steps.step
