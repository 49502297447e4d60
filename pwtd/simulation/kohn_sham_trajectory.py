"""Kohn-Sham electrons in time, with all that watches them."""

from pathlib import Path
from typing import Any

import numpy as np

from pwtd.basis.real_space import Orbitals, orbitals_on_grid
from pwtd.checks.monitor import Monitor
from pwtd.config import Doubts, Settings
from pwtd.coupling import coupling_of
from pwtd.dynamics import Ions, Solver, State
from pwtd.errors import ConvergenceError, InputError
from pwtd.hamiltonian.frozen_potential import frozen
from pwtd.hamiltonian.terms import Scissor
from pwtd.hamiltonian.terms.own_potential import UserPotential
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.io.folder import KGRID
from pwtd.io.header import Bookmark
from pwtd.io.input.step import automatic_limits
from pwtd.io.samples import Samples
from pwtd.kohn_sham import KohnSham
from pwtd.linalg.interpolation import Interpolant
from pwtd.observables.columns import observe
from pwtd.observables.current_density import current_density
from pwtd.observables.flux import FluxRecord
from pwtd.observables.induced_density import InducedDensity
from pwtd.observables.intraband import IntrabandCurrent
from pwtd.observables.kgrid import KGridRecord
from pwtd.observables.record import Record
from pwtd.observables.snapshot import Columns, Snapshot
from pwtd.observables.tracker import Tracker
from pwtd.parallel.dealing import Space
from pwtd.scf.fermi_dirac import METALLIC_GAP
from pwtd.simulation.trajectory import Latest, Report, Trajectory
from pwtd.tddft.evolution import Evolution
from pwtd.tddft.false_current import potentials_around
from pwtd.tddft.induced_field import InducedField

_ROUGH_BANDS = 1e-3
_UNSTABLE_METAL = (
    "propagation.lrc: this is a metal, in which the kernel is unstable at any alpha, since it "
    "pushes free electrons on in the way they move"
)


class KohnShamTrajectory(Trajectory[FrozenHamiltonian]):
    problem: Evolution
    first_automatic_step = 0.2
    orthonormalises = True

    def __init__(
        self,
        settings: Settings,
        engine: KohnSham,
        solver: Solver,
        folder: Path | None,
        start: Bookmark | None,
        report: Report,
        unexcited: KohnSham | None = None,
    ) -> None:
        """The `unexcited` engine has the true ground state, if the steps start from another."""
        assert settings.propagation and engine.ground
        self._settings = settings
        self._steps = steps = settings.propagation
        self._start = start
        self._stored = {k: v for k, v in start.parts.items() if v} if start else {}
        field = settings.total_field()
        options = engine.sizes.options
        output = settings.output
        self.ground = ground = engine.ground
        self.space = engine.unfolded
        self._engine = engine
        self._kgrid = self._tracker = self._intraband = None
        gap = ground.summary.get("gap_ha", 0)
        self._is_insulator = gap >= METALLIC_GAP * (options.temperature or 0)
        is_driven = field.pulses or field.kick_times or steps.induction
        if is_driven and not coupling_of(options).is_finite:
            if steps.induction < 0 and not self._is_insulator:
                raise ConvergenceError(f"{settings.source}: {_UNSTABLE_METAL}")
            stored = self._stored.get("false_current")
            at_rest = unexcited or engine
            self._kgrid = KGridRecord(settings, at_rest, self._is_insulator, stored, report)
        self.problem = engine.evolution(field, steps.dtype, steps.gauge, settings.absorber, solver)
        self._scissor = None
        if options.scissor:
            around = potentials_around(field, settings, engine.space.symmetry)
            report("Finding the filled bands along the field's path, for the scissor")
            self._scissor = Scissor(
                self.problem.setup, engine.filled_bands(), around, steps.tolerance
            )
            self.problem.hamiltonian.terms.append(self._scissor)
        if steps.is_frozen:
            kept = unexcited.ground_density() if unexcited and not settings.starts_at_rest else None
            frozen(self.problem.hamiltonian, ground.orbitals(), kept)
        if settings.potential:
            term = UserPotential(self.problem.setup, settings.potential, settings.source)
            self.problem.hamiltonian.terms.append(term)
        if self._kgrid and steps.induction:
            self.problem.induced = InducedField(
                self.problem.setup, steps.induction, self._kgrid.false
            )
        self._longest_step, self.faintest_motion = automatic_limits(settings, steps)
        followed = output.bands(max(engine.space.bands))
        if min(engine.space.planewave_counts) < 3.5 * max(followed):
            cause = f"the planewaves are too few for {max(followed)} bands"
            raise InputError(f"{settings.source}: output.empty_bands: {cause}")
        if followed.intraband_current:
            parts = self.problem, ground.orbitals(), followed.intraband_current
            self._intraband = IntrabandCurrent(*parts)
        if output.excited_electrons or output.populations or output.transitions:
            self._tracker = Tracker(settings, engine, self.problem, ground.orbitals(), folder)
        wanted = {FluxRecord: settings.photoelectrons, InducedDensity: output.induced_density}
        self._records: list[Record] = [
            kind(settings, self.problem, folder, start)
            for kind in wanted
            if wanted[kind] and folder
        ]

    @property
    def false_current(self) -> Interpolant | None:
        return self._kgrid.false if self._kgrid else None

    def state(self, psi: np.ndarray, warn: Report) -> State:
        if self._tracker:
            self._tracker.begin(self._start, warn)
        self._monitor = Monitor(self._settings, self.problem, psi, self._stored.get("checks", {}))
        held = self._steps.ions == "held"
        if self._start is None:
            velocities = self._settings.velocities() if self._steps.ions_move else None
            return self.problem.start(psi, velocities, held)
        t = self._start.time
        atoms = self._settings.atoms()
        motion = self._stored.get("ions")
        ions = Ions(atoms.masses, atoms.fixed, held, t, *np.array(motion)) if motion else None
        return self.problem.state_of(psi, t, ions, self._stored.get("induced"))

    def stored(self, state: State) -> dict[str, Any]:
        counts = self.problem.hamiltonian.counts()
        parts: dict[str, Any] = {name: self._stored.get(name, 0) + n for name, n in counts.items()}
        parts["checks"] = self._monitor.stored(self._kgrid.figures() if self._kgrid else {})
        if ions := state.ions:
            parts["ions"] = [x.tolist() for x in (ions.positions, ions.velocities, ions.forces)]
        if state.induced:
            parts["induced"] = state.induced.values.tolist()
        if self._kgrid:
            parts["false_current"] = self._kgrid.stored()
        for record in self._records:
            parts |= record.stored()
        return parts | self._tracker.stored() if self._tracker else parts

    def stored_arrays(self) -> dict[str, tuple[Space, np.ndarray]]:
        return {name: x for record in self._records for name, x in record.stored_arrays().items()}

    def observe(self, state: State, h: FrozenHamiltonian) -> Columns:
        return observe(Snapshot(self.problem, state, h, self._settings.output))

    def record(self, index: int, row: Columns, latest: Latest) -> Columns:
        more = self._monitor.energy.note(row, latest.state)
        if self._tracker:
            more |= self._tracker.observe(index, latest.state)
        if self._intraband:
            more |= self._intraband.columns(row, latest.state, latest.h)
        if self._kgrid:
            self.tables = {KGRID: [self._kgrid.row(latest.h)]}
        for record in self._records:
            record.add(latest.state, latest.h)
        return more

    def note_step(self, start: float, latest: Latest) -> None:
        self._monitor.note_step(start, latest.state.time, latest.residual)

    def kicked(self, state: State, h: FrozenHamiltonian, time: float) -> State:
        self._monitor.energy.note(self.observe(state, h), state)
        return self.problem.kicked(state._replace(time=time))

    def doubts(self, index: int, row: Columns, latest: Latest) -> Doubts:
        yield from self._monitor.after_step(index, row, latest.state, latest.h)
        if self._tracker:
            yield from self._tracker.doubts()

    def verdicts(self, t: float) -> Doubts:
        yield from self._monitor.energy.verdicts(t)
        for record in self._records:
            yield from record.verdicts()
        if self._scissor and (error := self._scissor.fit.error) > _ROUGH_BANDS:
            yield (
                "scissor",
                f"electrons.scissor: along this field's path the filled bands are known only to "
                f"{error:.0e}, since they change too fast with A, and the current is as uncertain: "
                "take a weaker or a faster field",
            )
        if self._kgrid:
            yield from self._kgrid.verdicts(t, self._monitor.energy.left(t))

    def spectrum_ends(self, state: State) -> tuple[float, float]:
        return self.problem.spectrum_ends(state)

    def longest_step(self, t: float) -> float:
        return min(self.problem.field.longest_step(t), self._longest_step)

    def density(self, psi: np.ndarray) -> np.ndarray | None:
        return self._engine.density_on_root(psi)

    def current_density(self, state: State) -> np.ndarray | None:
        self._need_planewaves("current_density")
        return current_density(self.problem, state)

    def orbitals(self, psi: np.ndarray) -> Orbitals | None:
        self._need_planewaves("orbitals")
        engine = self._engine
        return orbitals_on_grid(engine.space, psi, engine.sizes.fft_grid, engine.structure.volume)

    def _need_planewaves(self, name: str) -> None:
        if type(self.problem) is not Evolution:
            cause = f'Step.{name} needs "planewaves"'
            raise InputError(f"{self._settings.source}: propagation.basis: {cause}")

    def populations(self) -> Samples | None:
        return self._tracker.populations if self._tracker else None
