"""Taking steps."""

from collections import deque
from collections.abc import Callable, Sequence
from math import inf, isfinite, sqrt
from typing import Any, Generic, NamedTuple

import numpy as np

from pwtd.dynamics.control import StepControl, faintest_motion
from pwtd.dynamics.gauges import restored
from pwtd.dynamics.implicit import Solver, StageSolver, norm
from pwtd.dynamics.problem import H, Precondition, Problem, State
from pwtd.dynamics.rules import Equation, ExplicitRule, ImplicitRule
from pwtd.dynamics.schemes import ADAPTIVE, SCHEMES
from pwtd.dynamics.span import Span
from pwtd.errors import ConvergenceError, InputError
from pwtd.kernels import combination
from pwtd.timing import timed

_MOST_REJECTIONS = 20  # in a row
_MOST_GROWTH = 1.5  # of the norm, before a run counts as unstable
_NEAR = 2  # tolerances, within which an iterate's H serves for the step's end
_CLEAR = 500  # tolerances: a weaker field's response would show that iterate's error
_PARTS = (1, 2, 4, 8, 16)  # in which a failed step is tried again


class _Point(NamedTuple):
    """Where a step starts or ends."""

    state: State
    phi: np.ndarray  # its vector, in the precision of H
    f: np.ndarray  # the gauge's F, or nothing where the next step can do without
    h: Any
    costly_part: object  # of h, which outlasts it
    growth: float = 0.0  # of the squared norm, where H absorbs


class _Applied(NamedTuple):
    phi: np.ndarray
    h_phi: np.ndarray
    h: Any
    growth: float


class Propagator(Generic[H]):
    """Advances `state`, one accepted step for each call of `advance`. `h` is that state's H.

    With an `accuracy`, `step` is only the first one tried, and `longest_step(t)` bounds them all.
    The `strength` of a weak field tells it how small a motion it must follow, unless `faintest` is
    larger. With `orthonormalise`, an implicit step in parallel transport restores the orbitals'
    overlaps or, where H absorbs, their total norm. A mixed state's overlaps are restored after any
    step in parallel transport, which turns its occupations. With `retake`, a fixed implicit step
    that fails is taken again with a fresh solver, and then in more and more parts.
    """

    def __init__(
        self,
        problem: Problem[H, Any],
        scheme: str,
        state: State,
        step: float,
        *,
        solver: Solver | None = None,
        accuracy: float | None = None,
        strength: float = inf,
        faintest: float = 0.0,
        longest_step: Callable[[float], float] = lambda t: inf,
        orthonormalise: bool = False,
        retake: bool = False,
    ) -> None:
        self.problem = problem
        self.scheme = SCHEMES[scheme]
        self.step = step
        if accuracy is not None and not self.scheme.adaptive:
            raise InputError(f"an automatic step needs {ADAPTIVE}, not {scheme}")
        if self.scheme.gauge.one_orbital and not hasattr(problem, "interaction"):
            raise InputError(f"{scheme} is derived for a single orbital only: use pt-gl2")
        solver = solver or Solver()
        rule = self.scheme.rule
        implicit = self.scheme.stages > 0
        self._longest_step = longest_step
        self._retake = retake and implicit
        mixed = state.occupations is not None and problem.unitary
        self._restores = self.scheme.gauge.transports and (mixed or (orthonormalise and implicit))
        self._control = None
        self._rounding = 0.0
        self._reuses_last = self._spares_force = False
        self.applications = self.rejected = self.divided = 0
        phi, h_phi, h, growth = self._applied(state)
        if isinstance(rule, ImplicitRule):
            self._stages = StageSolver(problem, rule, solver)
            self._stages.reals = state.induced.values.size if state.induced else 0
            able = rule.ends_on_stage and problem.unitary and strength > _CLEAR * solver.tolerance
            self._reuses_last = solver.reuses_last and able
            is_predicted = solver.predictor_depth > 0 and not rule.start and accuracy is None
            self._spares_force = is_predicted and problem.unitary
            # Kept fixed, so that the solver's history stays valid from step to step.
            self._levels = [matrix.diagonal().real.copy() for matrix in problem.overlap(phi, h_phi)]
            if state.occupations is not None:
                for levels, sigma in zip(self._levels, state.occupations, strict=True):
                    levels /= sigma.diagonal().real
            elif solver.exact_in_span and self.scheme.gauge.transports and problem.unitary:
                self._stages.span = Span(problem, rule, self._levels)
            if accuracy is not None:
                faintest = max(faintest, faintest_motion(solver.tolerance, strength))
                self._control = StepControl(problem, rule, accuracy, faintest)
        f = self.scheme.gauge.force(problem, state.at(state.time, phi), h_phi)
        self._now = _Point(problem.arrive(state, h), phi, f, h, problem.costly_part(h), growth)
        self._norm = norm(problem, state.orbitals)

    @property
    def state(self) -> State:
        return self._now.state

    @property
    def time(self) -> float:
        return self.state.time

    @property
    def psi(self) -> np.ndarray:
        return self.state.orbitals

    @property
    def h(self) -> H:
        if self._now.h is None:  # let go of for a step, which then failed
            self._now = self._evaluated(self.state)
        return self._now.h

    @property
    def iterations(self) -> int:
        """Anderson iterations so far."""
        return self._stages.iterations if self.scheme.stages else 0

    @property
    def residual(self) -> float:
        """At which the solver left the last step."""
        return self._stages.residual if self.scheme.stages else 0.0

    @timed("time stepping")
    def advance(self, until: float) -> None:
        """Take one step, shortened if it would pass `until`. A failure leaves the state as is."""
        time = self.time
        precondition: Precondition = lambda residual, z: residual  # noqa: E731
        if self.scheme.stages:
            precondition = self.problem.preconditioner(self.state, self.h, self._levels, self.step)
        self._now = self._now._replace(h=None)  # its arrays need not outlast the step
        for _ in range(_MOST_REJECTIONS):
            limit = self._longest_step(time) if self._control else inf
            if self.step > limit:
                self.step = 0.9 * limit  # a margin, so that it need not change at every step
            lands = until - time <= self.step * (1 + 1e-6)
            h = until - time if lands else self.step
            # Compensated summation keeps the clock exact over millions of steps.
            end = until if lands else time + (h - self._rounding)
            try:
                point, error = self._attempt(self._now, h, end, precondition)
            except ConvergenceError:
                if not (self._control or self._retake):
                    raise
                error = inf
            if self._control:
                accepted, proposal = self._control.judge(error, h)
                if not accepted:
                    self.step = proposal
                    self.rejected += 1
                    continue
                if not lands and proposal > h and 0.9 * limit > 1.2 * h:
                    self.step = min(proposal, 0.9 * limit)
            elif error == inf:
                point = self._in_parts(h, end, precondition)
            self._rounding = 0.0 if lands else (end - time) - (h - self._rounding)
            self._now = point
            return
        raise ConvergenceError(f"no step was accepted in {_MOST_REJECTIONS} tries, each shorter")

    def _in_parts(self, h: float, end: float, precondition: Precondition) -> _Point:
        for parts in _PARTS:
            self.rejected += 1
            point = self._now
            try:
                for stop in np.linspace(point.state.time, end, parts + 1).tolist()[1:]:
                    point, _ = self._attempt(point, h / parts, stop, precondition)
            except ConvergenceError as error:
                cause = str(error)
            else:
                self.divided += parts > 1
                return point
        raise ConvergenceError(f"even in {parts} parts, {cause}")

    @np.errstate(over="ignore", invalid="ignore")
    def _attempt(
        self, start: _Point, h: float, end: float, precondition: Precondition
    ) -> tuple[_Point, float]:
        """Where a step ends, and its error if that is controlled."""
        rule = self.scheme.rule
        state, phi, f, *_ = start
        last: _Applied | None = None  # the latest iterate, if it can be of use
        growths: deque[float] = deque(maxlen=self.scheme.stages)  # at its stages

        def force(t: float, stage: np.ndarray, act: Callable | None = None) -> np.ndarray:
            nonlocal last
            last = None  # so that two H never exist at once
            now = self._applied(state.at(t, stage), act)
            growths.append(now.growth)
            last = now._replace(h_phi=now.h_phi.copy()) if self._reuses_last else None
            return self.scheme.gauge.force(self.problem, state.at(t, now.phi), now.h_phi)

        step = Equation(force, precondition, state.time, h, h / (1j * self.problem.epsilon), phi, f)
        try:
            if isinstance(rule, ExplicitRule):
                psi = state.vector + rule.change(step)
            else:
                enough = self._control.solver_residual(h) if self._control else 0.0
                z = self._stages.solve(step, enough, start.costly_part)
                psi = state.vector + rule.change(z)
            new = self._restored(state.at(end, psi), start, h, growths)
            del psi
        except ConvergenceError:
            if self.scheme.stages:
                self._stages.forget()
            raise
        point = self._from_iterate(last, new, step, z) if last else None
        last = None
        point = point or self._evaluated(new)
        error = self._control.error(step, z, point.f) if self._control else 0.0
        return point._replace(state=self.problem.arrive(point.state, point.h)), error

    def _restored(self, state: State, start: _Point, h: float, growths: Sequence[float]) -> State:
        """A step's result, checked, and with the norms that the exact motion would leave."""
        psi = state.orbitals
        size = norm(self.problem, state.orbitals)
        if not isfinite(size) or size > _MOST_GROWTH * self._norm:
            raise ConvergenceError("the step is unstable, the orbitals grow: take a shorter one")
        if self.problem.unitary and size < self._norm / _MOST_GROWTH:
            raise ConvergenceError("the orbitals lose their norm: take a shorter step")
        if self._restores and self.problem.unitary:
            return restored(self.problem, state, self.problem.dtype)
        if self._restores:
            # The rule's own quadrature of the loss, which the solver's error hardly enters.
            rule = self._stages.rule
            rate = rule.b @ np.array(growths) + rule.b_start * start.growth
            psi *= sqrt(max(norm(self.problem, start.state.orbitals) ** 2 + h * rate, 0)) / size
        return state

    def _from_iterate(
        self, last: _Applied, state: State, step: Equation, z: np.ndarray
    ) -> _Point | None:
        """The step's end with no further application, if the last iterate is near enough.

        F comes from the step's own equation. Unlike H Phi, that does not magnify the solver's
        error in the stiff components.
        """
        rule = self._stages.rule
        tolerance = self._stages.solver.tolerance
        phi: np.ndarray = state.vector.astype(self.problem.dtype, copy=False)
        change = phi - last.phi
        if norm(self.problem, change) > _NEAR * tolerance * self._norm:
            return None
        f = combination(np.array([[1 / step.k, -rule.start]]) / rule.a, z, step.f_start[None])[0]
        h = self.problem.nearby(last.h, change, last.h_phi)
        return _Point(state, phi, f, h, self.problem.costly_part(h))

    def _evaluated(self, state: State) -> _Point:
        if self._spares_force:
            self.applications += 1
            phi: np.ndarray = state.vector.astype(self.problem.dtype, copy=False)
            h = self.problem.hamiltonian_at(state.at(state.time, phi))
            return _Point(state, phi, np.empty(0), h, self.problem.costly_part(h))
        phi, h_phi, h, growth = self._applied(state)
        f = self.scheme.gauge.force(self.problem, state.at(state.time, phi), h_phi)
        return _Point(state, phi, f, h, self.problem.costly_part(h), growth)

    def _applied(self, state: State, act: Callable | None = None) -> _Applied:
        self.applications += 1
        phi: np.ndarray = state.vector.astype(self.problem.dtype, copy=False)
        h_phi, h = (act or self.problem.act)(state.at(state.time, phi))
        is_wanted = self._restores and not self.problem.unitary
        return _Applied(phi, h_phi, h, self.problem.growth(phi, h_phi, h) if is_wanted else 0.0)
