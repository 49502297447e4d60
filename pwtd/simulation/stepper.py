"""Taking a system's steps, and keeping count of them across restarts."""

from dataclasses import replace
from math import floor, inf, isfinite, log10
from time import monotonic

from pwtd.config import Doubts
from pwtd.dynamics import SCHEMES, Propagator, State
from pwtd.errors import ConvergenceError, InputError
from pwtd.io.header import Bookmark
from pwtd.observables.columns import APPENDED
from pwtd.observables.snapshot import Columns
from pwtd.simulation.system import System
from pwtd.simulation.trajectory import Latest, Trajectory
from pwtd.timing import timed
from pwtd.units import in_unit

_OFTEN = 0.1  # of all steps
_JUST_BEFORE = 1 - 1e-12  # of a kick's time, where H does not have it yet


class Stepper:
    """Goes on from a `state` at `start`, or at t = 0. `row` is the latest."""

    def __init__(
        self, system: System, trajectory: Trajectory, state: State, start: Bookmark | None
    ) -> None:
        assert system.settings.propagation
        self.system = system
        self.trajectory = trajectory
        self._steps = system.settings.propagation
        self._field = system.settings.total_field()
        self._began = monotonic()
        self._first_step = self._steps.step or trajectory.first_automatic_step
        self._start = start or Bookmark(0.0, self._first_step)
        self.index = self._start.steps
        if start is None:
            self._refuse_unstable_step(state)
        self.propagator = self._propagator(state, self._start.step)
        self.row = self._observe()

    def _propagator(self, state: State, step: float) -> Propagator:
        return Propagator(
            self.trajectory.problem,
            self._steps.scheme,
            state,
            step,
            solver=self.system.solver,
            accuracy=self._steps.accuracy if self._steps.step is None else None,
            strength=self._field.strength or inf,
            faintest=self.trajectory.faintest_motion,
            longest_step=self.trajectory.longest_step,
            orthonormalise=self.trajectory.orthonormalises,
            retake=True,
        )

    @property
    def applications(self) -> int:
        own = self.trajectory.problem.own_applications  # for observables and preconditioners
        return self._start.applications + self.propagator.applications + own

    @property
    def _latest(self) -> Latest:
        return Latest(self.propagator.state, self.propagator.h, self.propagator.residual)

    def advance(self) -> None:
        """One step, which ends early at a kick and takes it."""
        now = self.propagator.time
        end = self._steps.duration
        kick = next((t for t in self._field.kick_times if now < t <= end), None)
        end = kick * _JUST_BEFORE if kick else end
        try:
            self.propagator.advance(end)
        except ConvergenceError as error:
            start = self.system.show_time(self.propagator.time)
            raise ConvergenceError(f"in the step from t = {start}, {error}") from None
        self.index += 1
        self.trajectory.note_step(now, self._latest)
        if kick and self.propagator.time == end:
            self._kick(kick)
        self.row = self._observe()

    def _kick(self, time: float) -> None:
        """The steps begin anew, since nothing that the solver has learnt holds past a kick."""
        state = self.trajectory.kicked(self.propagator.state, self.propagator.h, time)
        self._start = self._totals()
        del self.propagator  # so that two never exist at once
        self.propagator = self._propagator(state, self._first_step)

    def doubts(self) -> Doubts:
        """The kind and the text of each warning that the latest state calls for."""
        return self.trajectory.doubts(self.index, self.row, self._latest)

    def verdicts(self) -> Doubts:
        """The same for the run so far as a whole."""
        yield from self.trajectory.verdicts(self.propagator.time)
        divided = self._start.divided_steps + self.propagator.divided
        if divided > max(_OFTEN * self.index, 2):
            yield (
                "divided steps",
                f"propagation.step: the solver failed on {divided} of {self.index} steps, which "
                "were taken in parts. That is slow, and `pwtd spectrum` then corrects for too long "
                "a step: take a shorter one",
            )

    def bookmark(self) -> Bookmark:
        return replace(
            self._totals(),
            time=float(self.propagator.time),
            step=float(self.propagator.step),
            steps=self.index,
            applications=self.applications,
            seconds=self._start.seconds + monotonic() - self._began,
            parts=self.trajectory.stored(self.propagator.state),
        )

    def _totals(self) -> Bookmark:
        """The start's, with what this propagator has added."""
        start = self._start
        propagator = self.propagator
        return replace(
            start,
            applications=start.applications + propagator.applications,
            iterations=start.iterations + propagator.iterations,
            rejected_steps=start.rejected_steps + propagator.rejected,
            divided_steps=start.divided_steps + propagator.divided,
        )

    @timed("observables")
    def _observe(self) -> Columns:
        system = self.system
        time = self.propagator.time
        values = self.trajectory.observe(self.propagator.state, self.propagator.h)
        if not isfinite(sum(values.values())):
            raise ConvergenceError(f"the state at t = {system.show_time(time)} is no longer finite")
        values |= self.trajectory.record(self.index, values, self._latest)
        shown = {system.time_column: in_unit(time, system.time_unit)}
        tables = self.trajectory.tables.items()
        self.tables = {name: [shown | row for row in rows] for name, rows in tables if all(rows)}
        last = {name: values.pop(name) for name in APPENDED if name in values}
        return shown | values | {"applications": self.applications} | last

    def _refuse_unstable_step(self, state: State) -> None:
        system = self.system
        step = self._start.step
        scheme = SCHEMES[self._steps.scheme]
        if scheme.stages:
            return
        ends = self.trajectory.spectrum_ends(state)
        limit = self.trajectory.problem.epsilon * scheme.longest_stable_step(*ends)
        if step > limit:
            digit = system.time_unit * 10.0 ** (floor(log10(limit / system.time_unit)) - 2)
            raise InputError(
                f"{system.settings.source}: propagation.step: {self._steps.scheme} is unstable at "
                f"{self.system.show_time(step)}. The largest stable step is "
                f"{self.system.show_time(floor(limit / digit) * digit)}; pt-cn has no such limit"
            )
