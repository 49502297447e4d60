"""A set of runs, each in its own folder. It goes on where it stopped, and shares out the ranks.

Every method is collective. One that runs something returns whether that has finished.
"""

import hashlib
import json
import warnings
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import count
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from pwtd.config import Settings
from pwtd.config.sections import NO_CUBES
from pwtd.errors import InputError, PwtdError
from pwtd.io.files import stored_json, writing
from pwtd.io.folder import CHECKPOINT, PREVIOUS, RESULTS, Folder
from pwtd.io.header import Header
from pwtd.io.log import Log
from pwtd.io.progress import Progress
from pwtd.parallel.comm import Comm
from pwtd.parallel.failure import failing_together, on_root
from pwtd.parallel.launch import world
from pwtd.parallel.machine import share_of_machine
from pwtd.planning.work import expected_duration, work_of
from pwtd.simulation import restart
from pwtd.simulation.api import execute, plan_system
from pwtd.simulation.driver import Callback
from pwtd.simulation.results import Step
from pwtd.units import FS

Runs = Mapping[str, Settings]  # by the names of their folders
_ALIKE = 0.6  # of the most work, for runs that go side by side
_FREE_KEYS = ("walltime", "checkpoint_every", "ground_state", "duration")


class Begun(NamedTuple):
    """A run that has a checkpoint."""

    path: Path  # of the checkpoint
    header: Header

    @property
    def time(self) -> float:
        return self.header.position.time if self.header.position else -1.0


class RunSet:
    """The `walltime` is for all runs together."""

    def __init__(self, folder: Path, log: Log, walltime: float | None) -> None:
        self.folder = folder
        self.log = log
        self.comm = world()
        self._share = share_of_machine(self.comm)
        self._deadline = monotonic() + (inf if walltime is None else walltime)

    @property
    def seconds_left(self) -> float:
        return self.comm.broadcast(max(self._deadline - monotonic(), 0))

    def complete(self, runs: Runs, alone: bool = False) -> bool:
        """Do what is left of them. What was begun with other settings is set aside.

        Runs of one system share a ground state. A run that is `alone`, as a task of a job array is,
        takes that only if it is there.
        """
        left = {name: s for name, s in runs.items() if not self._has_finished(name, s)}
        grounds = {}
        systems = [_ground_name(settings) for settings in left.values()]
        for (name, settings), ground in zip(left.items(), systems, strict=True):
            if not ground or self.begun(name):
                continue
            own = _ground_of(settings)
            if self._results(ground).get("status") != "finished":
                if alone or systems.count(ground) == 1:
                    continue
                grounds[ground] = own
            seeded = settings.output.changed(ground_state=self.folder / ground)
            left[name] = settings.changed(output=seeded)
        return self.spread(grounds) and self.spread(left)

    def spread(self, runs: Runs) -> bool:
        """Separate runs lose nothing to messages, so those of a like size go side by side."""
        work = {name: work_of(settings) for name, settings in runs.items()}
        queue = sorted(runs, key=lambda name: -work[name])
        scale = len(runs) / (sum(work.values()) or 1)
        end = 0.0
        place = f"{{n:.1f}} of {len(runs)} runs"
        with closing(Progress(self.log, 0, len(runs), place)) as progress:
            while queue:
                alike = [name for name in queue if work[name] >= _ALIKE * work[queue[0]]]
                groups = self._groups(runs[queue[0]], len(alike))
                batch = alike[: len(alike) - len(alike) % groups]
                queue = queue[len(batch) :]
                start = end
                end += scale * sum(work[name] for name in batch)
                some = {name: runs[name] for name in batch}
                if not self._side_by_side(some, groups, progress, start, end):
                    return False
        return True

    def one(self, name: str, settings: Settings, callback: Callback | None = None) -> bool:
        finished, doubts = self._run(self.comm, name, settings, callback)
        self._pass_on(doubts)
        return finished

    def begun(self, name: str) -> Begun | None:
        files = [self.folder / name / file for file in (CHECKPOINT, PREVIOUS)]
        if not on_root(self.comm, lambda: any(file.exists() for file in files)):
            return None
        return restart.newest(self.comm, self.folder / name, Begun)[0]

    def set_aside(self, name: str, fault: str) -> Path:
        """Rename a run's folder, and return the new name."""

        def rename(folder: Path) -> Path:
            with writing(folder), closing(Folder(folder, shared=True)):
                return folder.rename(unused_name(folder.with_name(f"{folder.name}.earlier")))

        aside = on_root(self.comm, partial(rename, self.folder / name))
        self.log.warn(f"{self.folder / name}: {fault}. It is now {aside.name}, and is run anew")
        return aside

    def is_done(self, name: str, settings: Settings) -> bool:
        results = self._results(name)
        stored = results.get("input", {}).get("propagation", {}).get("duration")
        wanted = settings.as_input().get("propagation", {}).get("duration")
        is_whole = results.get("status") == "finished" and stored == wanted
        return is_whole and not self._fault(name, settings)

    def _has_finished(self, name: str, settings: Settings) -> bool:
        if self.is_done(name, settings):
            self._pass_on(self._results(name)["warnings"])
            return True
        if fault := self._fault(name, settings):
            self.set_aside(name, fault)
        return False

    def _fault(self, name: str, settings: Settings) -> str:
        """Why what is in this folder is not the beginning of that run."""
        if not (results := self._results(name)):
            return ""
        if not (earlier := self.begun(name)):
            return "it has lost its checkpoint" * (results["status"] in ("finished", "stopped"))
        before = _methods(results["input"])
        now = _methods(settings.as_input())
        if changed := [key for key in now if key in before and before[key] != now[key]]:
            return f"it was run with another {changed[0]}"
        try:
            restart.refuse_changes(settings, earlier.path, earlier.header, False, str)
        except InputError:
            return "it was run with other settings"
        return "an earlier version began it" * bool(
            restart.changed_method(settings, earlier.header)
        )

    def _results(self, name: str) -> dict[str, Any]:
        return on_root(self.comm, partial(stored_json, self.folder / name / RESULTS))

    def _groups(self, largest: Settings, runs: int) -> int:
        """The most into which the ranks divide evenly, such that a run fits into each."""
        for groups in range(min(runs, self.comm.size), 1, -1):
            if self.comm.size % groups == 0:
                with suppress(InputError):
                    plan_system(largest, _group(self.comm, groups), share=self._share)
                    return groups
        return 1

    def _side_by_side(
        self, runs: Runs, groups: int, progress: Progress, start: float, end: float
    ) -> bool:
        """The first group's progress stands for that of all."""
        group = _group(self.comm, groups)
        mine = list(runs)[self.comm.rank // group.size :: groups]

        def show(done: int, settings: Settings, step: Step) -> None:
            is_open = bool(settings.propagation and settings.propagation.is_open_ended)
            if not step.index:
                progress.resume()
            time = step.values["time"] if settings.model else step.values["time_fs"] * FS
            expected = expected_duration(settings)
            duration = max(expected, time + expected / 10) if is_open else expected
            share = (done + time / duration) / len(mine)
            progress.update(start + share * (end - start))

        finished = True
        doubts = []
        failure = None
        try:
            for done, name in enumerate(mine):
                finished, more = self._run(group, name, runs[name], partial(show, done, runs[name]))
                doubts += more
                if not finished:
                    break
        except PwtdError as error:
            failure = type(error)(f"{self.folder / name}: {error}")
        outcomes = self.comm.gather_all((finished, doubts, failure))
        self._pass_on([doubt for _, doubts, _ in outcomes for doubt in doubts])
        for *_, failure in outcomes:
            if failure:
                raise failure
        if finished := all(finished for finished, *_ in outcomes):
            progress.update(end)
        return finished

    def _run(
        self, comm: Comm, name: str, settings: Settings, callback: Callback | None
    ) -> tuple[bool, list[str]]:
        left = comm.broadcast(max(self._deadline - monotonic(), 0))
        output = settings.output.changed(walltime=left if left < inf else None)
        with failing_together(comm), warnings.catch_warnings(action="ignore"):
            system = plan_system(replace(settings, output=output), comm, share=self._share)
            log = Log(comm.rank == 0, verbose=False)
            result = execute(system, self.folder / name, log, restart=True, callback=callback)
        return result.finished, result.summary["warnings"]

    def _pass_on(self, doubts: list[str]) -> None:
        for doubt in doubts:
            if doubt not in self.log.warnings:
                self.log.warn(doubt)


def unused_name(path: Path) -> Path:
    """With a number after it, if it is taken."""
    names = (path.with_name(f"{path.name}{n if n > 1 else ''}") for n in count(1))
    return next(name for name in names if not name.exists())


@cache  # MPI has few communicators to give
def _group(comm: Comm, groups: int) -> Comm:
    return comm.split(comm.rank * groups // comm.size)


def _methods(sections: Mapping[str, Any]) -> dict[str, Any]:
    """A restart may change some of these, but its result would then be a mixture."""
    return {
        f"{name}.{key}": value
        for name in ("electrons", "propagation", "output")
        for key, value in sections.get(name, {}).items()
        if key not in (*_FREE_KEYS, "pseudopotentials")  # which count by their content
    }


def _ground_of(settings: Settings) -> Settings:
    output = settings.output.changed(stress=False, transitions=False, **NO_CUBES)
    static = tuple(settings.field[index] for index in settings.static_fields())
    still = replace(settings, field=static, initial_state=(), absorber=None, propagation=None)
    return replace(still, photoelectrons=None, film=None, output=output)


def _ground_name(settings: Settings) -> str:
    """Empty where there is none to share. It tells systems apart, so it is never stale."""
    if not (settings.electrons and settings.propagation) or settings.output.ground_state:
        return ""
    if settings.ions_move and settings.electrons.kpoints:  # whose atoms are not made symmetric
        return ""
    methods = _methods({"electrons": settings.as_input()["electrons"]})
    system = json.dumps([settings.ground_state_physics(), methods], sort_keys=True)
    return f"ground_{hashlib.sha256(system.encode()).hexdigest()[:8]}"
