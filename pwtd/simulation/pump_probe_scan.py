"""A probe kick at several delays after a pump. Each delay is a run that branches off the pump's."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, isclose
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pwtd.config import Refusal, Settings, naming, under
from pwtd.config.sections import NO_CUBES
from pwtd.config.values import time as time_kind
from pwtd.errors import InputError
from pwtd.io.files import write_json
from pwtd.io.folder import SCAN, Folder
from pwtd.io.header import Header
from pwtd.io.input.consistency import cross_check
from pwtd.io.log import Log
from pwtd.parallel import signals
from pwtd.parallel.failure import failing_together, on_root
from pwtd.parallel.launch import world
from pwtd.simulation import pump_probe_folder, restart
from pwtd.simulation.api import Input, as_settings, plan_system
from pwtd.simulation.driver import Callback
from pwtd.simulation.pump_probe_folder import PROBE, PUMP, SLIVER, STILL
from pwtd.simulation.results import Step
from pwtd.simulation.run_set import RunSet
from pwtd.units import FS

if TYPE_CHECKING:
    from ase import Atoms

MOST_DELAYS = 1000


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
    with failing_together(comm), signals.deferred(*signals.FROM_SCHEDULERS), ExitStack() as held:
        scan = _Scan(
            as_settings(settings, atoms), delays, Path(output), Log(comm.rank == 0, verbose)
        )
        if only not in (None, PUMP, *range(len(scan.delays))):
            raise InputError(f'only: must be "pump", or a number from 0 to {len(scan.delays) - 1}')
        is_one = isinstance(only, int)
        if is_one and overwrite:
            raise InputError("overwrite starts all delays anew, so it cannot go with one alone")
        if overwrite:
            scan.refuse_unusable_input()

        def hold() -> None:
            held.enter_context(closing(Folder(Path(output), shared=is_one)))

        on_root(comm, hold)
        if isinstance(only, int):
            return scan.probe_alone(scan.delays[only])
        if overwrite:
            on_root(comm, partial(pump_probe_folder.clear, Path(output)))
        scan.lay_out()
        return scan.pump() and (only == PUMP or scan.probe(scan.delays))


class _Scan:
    """A method that runs something returns whether it has finished."""

    def __init__(self, settings: Settings, delays: Sequence[str], folder: Path, log: Log) -> None:
        self._folder = folder
        self._log = log
        self._comm = world()
        self._runs = RunSet(folder, log, settings.output.walltime)
        with naming(settings.source):
            self._index, self._step = _probe_and_step(settings)
            assert settings.propagation
            self._settings = settings
            self._length = ceil(settings.propagation.duration / self._step - SLIVER) * self._step
            self.delays = self._placed(delays)
            cross_check(self._with(max(delay.time for delay in self.delays) + self._length))
        self._drifts = settings.ions_move
        self._needed = max(
            d.time + (self._step if d.is_between_steps else self._length) for d in self.delays
        )
        self._seed = settings.output.ground_state  # of the pump

    def refuse_unusable_input(self) -> None:
        """Before anything is deleted for it."""
        settings = self._with(self._needed, strength=0.0)
        plan_system(settings, self._comm)
        restart.find_seed(settings, self._comm, self._folder / PUMP)

    def lay_out(self) -> None:
        """Sort the earlier runs out, and write the list of runs, which the analysis reads."""
        runs = {PUMP: self._pump_settings(), **self._without_pump()}
        for delay in self.delays:
            runs |= self._of(delay)
        self._set_aside(self._faults(runs))
        entries = [
            {
                "delay_fs": d.delay / FS,
                "time_fs": d.time / FS,
                "probed": d.name,
                "unprobed": d.unprobed,
            }
            for d in self.delays
        ]
        alone = {"time_fs": 0, "probed": PROBE, "unprobed": STILL if self._drifts else None}
        listed = {"probe": self._index, "alone": alone, "delays": entries}
        on_root(self._comm, partial(write_json, self._folder / SCAN, listed))

    def pump(self) -> bool:
        """The pump alone, which leaves a checkpoint for each delay, and then the probe alone."""
        settings = self._pump_settings()
        for fork in sorted({delay.fork for delay in self.delays if delay.fork is not None}):
            if self._reached(PUMP) < (before := fork - SLIVER * self._step):
                self._run(PUMP, settings, partial(_stop_from, before))
            if (reached := self._reached(PUMP)) < before:
                return False
            for delay in self.delays:
                if delay.fork == fork and reached < fork + SLIVER * self._step:
                    names = {delay.name, delay.unprobed} - {PUMP}
                    on_root(self._comm, partial(pump_probe_folder.branch, self._folder, names))
        return self._run(PUMP, settings) and self._run_all(self._without_pump())

    def probe(self, delays: Sequence[_Delay]) -> bool:
        return self._run_all({name: s for delay in delays for name, s in self._of(delay).items()})

    def probe_alone(self, delay: _Delay) -> bool:
        if not self._is_far_enough(self._reached(PUMP)):
            raise InputError(f'{self._folder}: the pump has not finished: first run only "pump"')
        faults = self._faults({PUMP: self._pump_settings(), **self._of(delay)})
        if PUMP in faults:
            raise InputError(f'{self._folder / PUMP}: {faults[PUMP]}: first run only "pump"')
        self._set_aside(faults)
        return self.probe([delay])

    def _is_far_enough(self, reached: float) -> bool:
        return reached > self._needed - SLIVER * self._step

    def _pump_settings(self) -> Settings:
        """It ends with a whole step, so that it can go on later."""
        pump = partial(self._with, strength=0.0)
        if self._is_far_enough(reached := self._reached(PUMP)):
            return pump(reached)
        return pump(float(pump_probe_folder.step_ends(pump(self._needed), self._needed)))

    def _without_pump(self) -> dict[str, Settings]:
        alone = partial(self._with, self._length, pumped=False)
        return {PROBE: alone()} | ({STILL: alone(strength=0.0)} if self._drifts else {})

    def _of(self, delay: _Delay) -> dict[str, Settings]:
        branch = partial(self._with, delay.time + self._length, time=delay.time)
        twin = {delay.unprobed: branch(strength=0.0)} if delay.is_between_steps else {}
        return {delay.name: branch()} | twin

    def _faults(self, runs: Mapping[str, Settings]) -> dict[str, str]:
        """Why some of these runs would spoil the result. A change of the physics is refused."""
        pump = self._runs.begun(PUMP)
        faults = {}
        found = {name: self._runs.begun(name) for name in runs}
        has_work = any(pump_probe_folder.has_work(found[name], runs[name]) for name in runs)
        for name, earlier in found.items():
            if not earlier:
                continue
            settings = runs[name]
            header = earlier.header
            if not (pump and pump_probe_folder.share_ground_state(earlier, pump)):
                faults[name] = "it is left from another scan"
                continue
            restart.refuse_changes(settings, earlier.path, header, False, _in_fs)
            if has_work and restart.changed_method(settings, header):
                faults[name] = "an earlier version began it, with another absorber or kernel"
            elif pump_probe_folder.is_out_of_step(self._comm, earlier, settings):
                faults[name] = "it once ended between two steps, which shifts all later ones"
        return faults

    def _set_aside(self, faults: Mapping[str, str]) -> None:
        for name, fault in faults.items():
            aside = self._runs.set_aside(name, fault)
            if name == PUMP:
                self._seed = aside

    def _placed(self, delays: Sequence[str]) -> list[_Delay]:
        pulses = self._settings.pulses().values()
        step = self._step
        kicks = [kick for index, kick in self._settings.kicks().items() if index != self._index]
        centres = [(abs(p.peak), p.centre) for p in pulses] or [(k.strength, k.time) for k in kicks]
        centre = max(centres, key=lambda pair: pair[0])[1]
        placed = dict[str, _Delay]()
        with under("delays"):
            if isinstance(delays, str) or not len(delays):
                raise ValueError('must be a list of times, such as ["0 fs", "2 fs"]')
            if len(delays) > MOST_DELAYS:
                raise ValueError(f"there are {len(delays)}, and the limit is {MOST_DELAYS}")
            for text in delays:
                delay = time_kind(-1e6 * FS).read(text, {})
                time = 0.0 if isclose(centre, -delay) else centre + delay
                if time < 0:
                    raise ValueError(
                        f"{text} is before t = 0, since the pump is centred at {centre / FS:.6g} fs"
                    )
                origin = max([0.0, *(k.time for k in kicks if k.time <= time)])  # of the steps
                steps = (time - origin) / step
                fork = origin + (ceil(steps - SLIVER) - 1) * step if steps > SLIVER else None
                entry = _Delay(delay, time, fork, abs(steps - round(steps)) > 1e-9 * (1 + steps))
                if placed.setdefault(entry.name, entry) is not entry:
                    raise ValueError(f"{text} is given twice")
        return list(placed.values())

    def _with(self, duration: float, pumped: bool = True, **probe: float) -> Settings:
        """The settings with this duration, and with these keys of the probe changed."""
        settings = self._settings
        entries = list(self._settings.field)
        assert settings.propagation
        entries[self._index] = entries[self._index].changed(**probe)
        steps = settings.propagation.changed(duration=duration)
        return replace(
            settings, field=tuple(entries if pumped else [entries[self._index]]), propagation=steps
        )

    def _run_all(self, runs: Mapping[str, Settings]) -> bool:
        finished = self._runs.spread({name: self._seeded(name, s) for name, s in runs.items()})
        for name in runs:
            self._tell(name)
        return finished

    def _run(self, name: str, settings: Settings, callback: Callback | None = None) -> bool:
        finished = self._runs.one(name, self._seeded(name, settings), callback)
        self._tell(name)
        return finished

    def _tell(self, name: str) -> None:
        if (reached := self._reached(name)) >= 0:
            self._log.say(f"{self._folder / name} has reached {reached / FS:.8g} fs")

    def _seeded(self, name: str, settings: Settings) -> Settings:
        changes: dict[str, Any] = {"ground_state": self._seed}
        if name != PUMP:
            changes = {"ground_state": self._folder / PUMP, **NO_CUBES}
        source = changes["ground_state"]
        is_ours = source != settings.output.ground_state
        if is_ours and (seed := self._runs.begun(source.name)):
            settings = _content_with(settings, seed.header)
        return replace(settings, output=settings.output.changed(**changes))

    def _reached(self, name: str) -> float:
        return found.time if (found := self._runs.begun(name)) else -1.0


def _content_with(settings: Settings, ground: Header) -> Settings:
    """Settings that take this ground state as it is, so that all runs start from the same."""
    electrons = settings.electrons
    assert electrons
    tolerance = max(electrons.tolerance, ground.ground_state_tolerance)
    unoccupied = min(electrons.unoccupied, ground.unoccupied)
    return settings.changed(electrons=electrons.changed(tolerance=tolerance, unoccupied=unoccupied))


def _in_fs(time: float) -> str:
    return f"{time / FS:.8g} fs"


def _stop_from(time: float, step: Step) -> None:
    if step.values["time_fs"] * FS >= time:
        step.stop()


def _probe_and_step(settings: Settings) -> tuple[int, float]:
    steps = settings.propagation
    kicks = settings.kicks()
    if not kicks or settings.timed_fields < 2:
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
    if settings.output.induced_density:
        raise Refusal("output.induced_density", "would mix the pump's response with the probe's")
    if settings.photoelectrons:
        raise Refusal("photoelectrons", "needs a whole run for each delay: take `pwtd scan`")
    if settings.initial_state:
        raise Refusal("initial_state", "the run with no pump would move by itself too")
    if not steps.step:
        raise Refusal(
            "propagation.step",
            'cannot be "auto" here, since the pump cancels only between runs with the same steps',
        )
    if steps.duration < 8 * steps.step:
        raise Refusal("propagation.duration", "a spectrum needs 8 steps or more after each probe")
    return index, steps.step
