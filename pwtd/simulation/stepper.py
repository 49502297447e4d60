"""Taking a system's steps, and keeping count of them across restarts."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, inf, isfinite, log10
from time import monotonic

import numpy as np

from pwtd.dynamics import SCHEMES, Propagator, State
from pwtd.errors import ConvergenceError, InputError
from pwtd.simulation.restart import Bookmark
from pwtd.simulation.system import System
from pwtd.timing import timed
from pwtd.units import in_unit

_OFTEN = 0.1  # of all steps
_JUST_BEFORE = 1 - 1e-12  # of a kick's time, where H does not have it yet


class Stepper:
    """Goes on from `psi` at `start`, or from the ground state `psi`. `row` is the latest."""

    def __init__(self, system: System, psi: np.ndarray, start: Bookmark | None) -> None:
        assert system.settings.propagation
        self.system, self._steps = system, system.settings.propagation
        self._began = monotonic()
        self._first_step = self._steps.step or system.first_automatic_step
        self._start = start or Bookmark(0.0, self._first_step)
        self.index = self._start.steps
        state = system.start(psi, start)
        if start is None:
            self._refuse_unstable_step(state)
        self.propagator = self._propagator(state, self._start.step)
        self.kgrid_row: dict[str, float] = {}
        self.row = self._observe()

    def _propagator(self, state: State, step: float) -> Propagator:
        system = self.system
        return Propagator(
            system.problem,
            self._steps.scheme,
            state,
            step,
            solver=system.solver,
            accuracy=self._steps.accuracy if self._steps.step is None else None,
            strength=system.field.strength or inf,
            faintest=system.faintest_motion,
            longest_step=system.longest_step,
            orthonormalise=system.orthonormalises,
            retake=True,
        )

    @property
    def applications(self) -> int:
        own = self.system.problem.own_applications  # for observables and preconditioners
        return self._start.applications + self.propagator.applications + own

    def advance(self) -> None:
        """One step, which ends early at a kick and takes it."""
        now, end = self.propagator.time, self._steps.duration
        kick = next((t for t in self.system.field.kick_times if now < t <= end), None)
        end = kick * _JUST_BEFORE if kick else end
        try:
            self.propagator.advance(end)
        except ConvergenceError as error:
            start = self.system.show_time(self.propagator.time)
            raise ConvergenceError(f"in the step from t = {start}, {error}") from None
        self.index += 1
        if monitor := self.system.monitor:
            monitor.note_step(now, self.propagator.time, self.propagator.residual)
        if kick and self.propagator.time == end:
            self._kick(kick)
        self.row = self._observe()

    def _kick(self, time: float) -> None:
        """The steps begin anew, since nothing that the solver has learnt holds past a kick."""
        system, state = self.system, self.propagator.state
        system.monitor.note_energy(system.observe(state, self.propagator.h), state)
        self._start = self._totals()
        del self.propagator  # so that two never exist at once
        self.propagator = self._propagator(system.kick(state._replace(time=time)), self._first_step)

    def doubts(self) -> Iterator[tuple[str, str]]:
        """The kind and the text of each warning that the latest state calls for."""
        if monitor := self.system.monitor:
            yield from monitor.after_step(
                self.index, self.row, self.propagator.state, self.propagator.h
            )
        if self.system.tracker:
            yield from self.system.tracker.doubts()

    def verdicts(self) -> Iterator[tuple[str, str]]:
        """The same for the run so far as a whole."""
        if monitor := self.system.monitor:
            yield from monitor.at_checkpoint(t := self.propagator.time)
            if kgrid := self.system.kgrid:
                yield from kgrid.verdicts(t, monitor.energy_left(t))
        divided = self._start.divided_steps + self.propagator.divided
        if divided > max(_OFTEN * self.index, 2):
            yield (
                "divided steps",
                f"propagation.step: the solver failed on {divided} of {self.index} steps, which "
                "were taken in parts. That is slow, and `pwtd spectrum` then corrects for too long "
                "a step: take a shorter one",
            )

    def bookmark(self) -> Bookmark:
        start, propagator, ions = self._start, self.propagator, self.propagator.state.ions
        tracker, monitor, kgrid = self.system.tracker, self.system.monitor, self.system.kgrid
        motion = () if ions is None else (ions.positions, ions.velocities, ions.forces)
        return replace(
            self._totals(),
            time=float(propagator.time),
            step=float(propagator.step),
            steps=self.index,
            applications=self.applications,
            exchange_builds=start.exchange_builds + self.system.exchange_builds,
            seconds=start.seconds + monotonic() - self._began,
            ions=[part.tolist() for part in motion] or None,
            checks=monitor.state(kgrid.figures() if kgrid else {}) if monitor else None,
            false_current=kgrid.stored() if kgrid else None,
            induced=self.system.induced(propagator.state),
            excited=tracker.count if tracker else None,
        )

    def _totals(self) -> Bookmark:
        """The start's, with what this propagator has added."""
        start, propagator = self._start, self.propagator
        return replace(
            start,
            applications=start.applications + propagator.applications,
            iterations=start.iterations + propagator.iterations,
            rejected_steps=start.rejected_steps + propagator.rejected,
            divided_steps=start.divided_steps + propagator.divided,
        )

    @timed("observables")
    def _observe(self) -> dict[str, float]:
        time, system = self.propagator.time, self.system
        values = system.observe(self.propagator.state, self.propagator.h)
        if not isfinite(sum(values.values())):
            raise ConvergenceError(
                f"the state at t = {self.system.show_time(time)} is no longer finite"
            )
        if system.monitor:
            values |= system.monitor.note_energy(values, self.propagator.state)
        if system.tracker:
            values |= system.tracker.observe(self.index, self.propagator.state)
        shown = in_unit(time, system.time_unit)
        if system.kgrid:
            self.kgrid_row = {system.time_column: shown, **system.kgrid.row(self.propagator.h)}
        return {system.time_column: shown, **values, "applications": self.applications}

    def _refuse_unstable_step(self, state: State) -> None:
        system, step, scheme = self.system, self._start.step, SCHEMES[self._steps.scheme]
        if scheme.stages:
            return
        limit = system.problem.epsilon * scheme.longest_stable_step(*system.spectrum_ends(state))
        if step > limit:
            digit = system.time_unit * 10.0 ** (floor(log10(limit / system.time_unit)) - 2)
            raise InputError(
                f"{system.settings.source}: propagation.step: {self._steps.scheme} is unstable at "
                f"{self.system.show_time(step)}. The largest stable step is "
                f"{self.system.show_time(floor(limit / digit) * digit)}; pt-cn has no such limit"
            )
