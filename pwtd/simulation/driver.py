"""One run, from its folder to its last step. Every rank goes through the same calls."""

import signal
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from pwtd import timing
from pwtd.checks.settling import Settling
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.hamiltonian.setup import Ground
from pwtd.io.checkpoint import VERSION
from pwtd.io.folder import CHECKPOINT, LOG, POPULATIONS, TIMESERIES, Folder
from pwtd.io.header import Header
from pwtd.io.log import Log, breakdown
from pwtd.io.progress import Progress
from pwtd.io.samples import Samples
from pwtd.parallel import signals
from pwtd.parallel.failure import on_root
from pwtd.simulation import restart
from pwtd.simulation.checkpointer import Checkpointer
from pwtd.simulation.cubes import Cubes
from pwtd.simulation.ground_state import GroundKeeper
from pwtd.simulation.recorder import Recorder
from pwtd.simulation.restart import Source
from pwtd.simulation.results import Result, Step
from pwtd.simulation.scf_checkpoints import Stopped
from pwtd.simulation.stepper import Stepper
from pwtd.simulation.system import System
from pwtd.units import ROUNDING

Callback = Callable[[Step], object]


class Driver:
    def __init__(self, system: System, folder: Path | None, log: Log) -> None:
        self.system = system
        self.settings = system.settings
        self.comm = system.comm
        self.folder = folder
        self.log = log
        self._populations: Samples | None = None
        self.checkpointer = Checkpointer(system, folder, log)
        self.recorder = Recorder(system, folder)
        self.cubes = Cubes(self.settings, self.comm, folder, system.density)

    def execute(
        self, resume: bool, overwrite: bool, callback: Callback | None, arrays: bool
    ) -> Result:
        with ExitStack() as cleanup:
            cleanup.callback(self.recorder.close)
            source = self._open(cleanup, resume, overwrite)
            if source and source.damage:
                self.log.warn(f"{source.damage}. The checkpoint before it is used")
            try:
                self.checkpointer.publish("running")
                with self.system.running():
                    stop = self._run(source, callback)
                self.checkpointer.measure()
                summary = self.checkpointer.publish("stopped" if stop else "finished")
            except BaseException as error:
                self.checkpointer.record_failure(error)
                raise
            self._conclude(stop)
            series, populations = (
                (self.recorder.arrays(), self._population_arrays()) if arrays else ({}, {})
            )
            return Result(summary, series, self.folder, not stop, populations)

    def _population_arrays(self) -> dict[str, np.ndarray]:
        def read() -> dict[str, np.ndarray]:
            if self._populations:
                return self._populations.arrays()
            path = self.folder and self.folder / POPULATIONS
            try:
                return Samples.read(path).arrays() if path and path.exists() else {}
            except InputError as error:
                self.log.warn(f"{error}, so the result has no populations")
                return {}

        return on_root(self.comm, read) if self.settings.output.populations else {}

    def _run(self, source: Source | None, callback: Callback | None) -> str | None:
        """Returns the reason for stopping early, if there was one."""
        ground = GroundKeeper(self.checkpointer)
        try:
            is_new = ground.find(source)
        except Stopped as stopped:
            return str(stopped)
        if self.folder and self.settings.output.orbitals:
            self.system.write_orbitals(ground.orbitals(), self.folder)
        if self.settings.propagation:
            # With nothing new, take a step before any stop, so that each job gets on.
            return (is_new and self.checkpointer.watch.look()[0]) or self._propagate(
                ground, callback
            )
        if self.cubes.pending:
            self.cubes.add(State(ground.orbitals()))
        return None

    def _open(self, cleanup: ExitStack, resume: bool, overwrite: bool) -> Source | None:
        """Take the folder, and decide where to start. A refusal leaves the folder as it was."""
        if (path := self.folder) is None:
            return restart.find_seed(self.settings, self.comm, None)
        taken: list[Folder] = []  # on rank 0

        def take() -> tuple[bool, bool, bool]:
            taken.append(folder := cleanup.enter_context(closing(Folder(path))))
            return folder.resumes(resume, overwrite), folder.locked, (path / TIMESERIES).exists()

        resumes, locked, has_rows = on_root(self.comm, take)

        def vetted(file: Path, stored: Header) -> Source | None:
            if stored.search and not resume and restart.other_system(stored, self.settings):
                return None  # an SCF that failed may be started again with a mended input
            restart.refuse_changes(self.settings, file, stored, has_rows, self.system.show_time)
            return restart.verified(self.comm, file, stored)

        source, damage = restart.newest(self.comm, path, vetted) if resumes else (None, "")
        if source and damage:
            source = restart.reinstated(self.comm, source._replace(damage=damage))
        if source:
            self.checkpointer.header = source.header
        else:
            source = restart.find_seed(self.settings, self.comm, path)
            on_root(self.comm, lambda: taken[0].clear())
        if self.comm.rank == 0:
            self.log.keep_in(path / LOG)
        if not locked:
            self.log.warn(f"{path}: this file system has no locks: keep other runs out of it")
        return source

    def _propagate(self, ground: GroundKeeper, callback: Callback | None) -> str | None:
        """Returns the reason for stopping early, if there was one."""
        system = self.system
        steps = self.settings.propagation
        start = self.checkpointer.header.position
        assert steps
        settling = (
            Settling(self.settings, ground.header.ground_state) if steps.is_open_ended else None
        )
        settled = False

        def has_settled(index: int) -> bool:
            if not (settling and settling.is_due(index)):
                return False
            with timing.timed("checks"):
                return on_root(self.comm, partial(settling.has_settled, self.recorder.arrays()))

        if start:
            for doubt in self.checkpointer.header.step_warnings.values():
                self.log.warn(doubt)
            self.recorder.resume()
            for time in self.cubes.missed(start.time):
                when = system.show_time(time)
                self.log.warn(f"output.density_at: {when} is before the checkpoint, so has no file")
            if start.time >= steps.duration * (1 - ROUNDING) or has_settled(start.steps):
                self.log.say(f"The run has already reached {system.show_time(start.time)}")
                return None
            if part := restart.changed_method(self.settings, self.checkpointer.header):
                doubt = (
                    f"an earlier version began this run, and its {part} was less exact. The steps "
                    "go on with today's: for a run in one piece, start again with --overwrite"
                )
                self._warn_once([("changed method", doubt)])
        else:
            self.checkpointer.header.first_format = VERSION
        stepper = self._new_stepper(ground)
        self.log.say(f"Propagation from t = {system.show_time(stepper.propagator.time)}")
        span = stepper.row[system.time_column], steps.duration / system.time_unit
        stop = None
        with (
            closing(Progress(self.log, *span, "t = {n:.6g}" + system.time_suffix)) as progress,
            signals.deferred(signal.SIGINT),
        ):
            if not start and any(self.comm.gather_all(self._record(stepper, callback))):
                stop = "the callback"
            while not (stop or settled) and stepper.propagator.time < steps.duration:
                began = perf_counter()
                stepper.advance()
                self._warn_once(stepper.doubts())
                asked = self._record(stepper, callback)
                time = stepper.propagator.time
                counts = f"step {stepper.index}, {stepper.applications} applications, "
                progress.update(time / system.time_unit, counts)
                settled = has_settled(stepper.index)
                stop, due = self.checkpointer.watch.look(perf_counter() - began, asked)
                if due and not (stop or settled) and time < steps.duration:
                    self._checkpoint(stepper, last=False)
            is_whole = stepper.propagator.time >= steps.duration
            if settled:
                self._warn_once(stepper.trajectory.verdicts(steps.duration))
                self.log.say("The spectrum has settled")
            elif settling and is_whole:
                self._warn_once([("unsettled", settling.doubt(steps.duration))])
            self._checkpoint(stepper, last=True)
        return None if settled or is_whole else stop

    def _new_stepper(self, ground: GroundKeeper) -> Stepper:
        header = self.checkpointer.header
        start = header.position
        trajectory = self.system.trajectory(
            Ground(ground.orbitals, header.ground_state), self.folder, start, self.log.say
        )
        self.cubes.follow(trajectory)
        if start and self.folder:
            psi = restart.load(self.system, self.folder / CHECKPOINT, "current", trajectory.space)
        else:
            psi = trajectory.ground.orbitals()
        ground.release()
        stepper = Stepper(self.system, trajectory, trajectory.state(psi, self.log.warn), start)
        self._populations = trajectory.populations()
        self._warn_once(stepper.doubts())
        return stepper

    def _record(self, stepper: Stepper, callback: Callback | None) -> bool:
        """Returns whether the callback asks to stop."""
        state = stepper.propagator.state
        self.recorder.add(stepper.index, state, stepper.row, stepper.tables)
        self.cubes.add(state)
        if callback is None:
            return False
        positions = state.ions.positions.copy() if state.ions else None
        trajectory = stepper.trajectory
        step = Step(
            stepper.index,
            dict(stepper.row),
            positions,
            partial(trajectory.density, state.orbitals),
            _orbitals=partial(trajectory.orbitals, state.orbitals),
            _current_density=partial(trajectory.current_density, state),
        )
        callback(step)
        return step.stopping

    @timing.timed("checks")
    def _warn_once(self, doubts: Iterable[tuple[str, str]]) -> None:
        given = self.checkpointer.header.step_warnings
        for kind, doubt in doubts:
            if kind not in given:
                given[kind] = f"{self.settings.source}: {doubt}"
                self.log.warn(given[kind])

    def _checkpoint(self, stepper: Stepper, last: bool) -> None:
        self._warn_once(stepper.verdicts())
        # Its files come before the checkpoint.
        self.checkpointer.header.position = position = stepper.bookmark()
        journals = self.recorder.journals.values()
        arrays = stepper.trajectory.arrays(stepper.propagator.state)
        if others := [name for name in arrays if name != "current"]:
            position.parts["arrays"] = others
        self.checkpointer.save(arrays, journals, alone=last)

    def _conclude(self, stop: str | None) -> None:
        header = self.checkpointer.header
        say = self.log.say
        for line in ("Time", *breakdown(header.seconds)):
            say(line)
        say(f"Peak memory {header.peak_memory / 1e9:.2f} GB a rank")
        figures = header.position.figures if header.position else {}
        if "trusted_up_to_ev" in figures:
            say(f"The step resolves photon energies up to {figures['trusted_up_to_ev']:.3g} eV")
        if "kpoint_error" in figures:
            say(f"The k-grid's error is about {100 * figures['kpoint_error']:.3g}% of the current")
        if "basis_error" in figures:
            say(f"The reduced basis's error is about {figures['basis_error']:.1e} of the current")
        state = f"Stopped by {stop}" if stop else "Finished"
        if header.search:
            state += " in the ground state's SCF"
        elif position := header.position:
            state += (
                f" at t = {self.system.show_time(position.time)}, after {position.steps} steps "
                f"and {position.applications} applications"
            )
        advice = "; --restart continues" if stop else ""
        say(f"{state}. Results are in {self.folder}{advice}" if self.folder else state)
