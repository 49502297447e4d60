"""Kohn-Sham electrons as a system to run: from the settings to the engine."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import cache
from math import pi
from pathlib import Path
from typing import Any

import numpy as np

from pwtd.atoms.space_group import ROUNDING, moves
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import Shape, Symmetry
from pwtd.basis.sphere import fft_shape
from pwtd.basis.unfolding import Unfolded
from pwtd.checks.binding import unbound_level
from pwtd.checks.monitor import Monitor
from pwtd.config import Settings
from pwtd.config.sections import Propagation
from pwtd.dynamics import State
from pwtd.errors import ConvergenceError, InputError
from pwtd.hamiltonian.sizes import Options, Sizes
from pwtd.hamiltonian.terms.absorber import Absorber
from pwtd.io.input.step import automatic_limits
from pwtd.io.log import Log
from pwtd.kohn_sham import KohnSham
from pwtd.observables.basic import moment_columns, observe
from pwtd.observables.houston_interpolation import KEPT
from pwtd.observables.kgrid import KGridRecord
from pwtd.observables.tracker import Tracker
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from pwtd.parallel.machine import Share
from pwtd.planning.budget import extras
from pwtd.planning.plan import WorkPlan, make_plan
from pwtd.scf.convergence import Stage
from pwtd.scf.fermi_dirac import METALLIC_GAP
from pwtd.scf.fixed_occupations import GroundState, NeedsWholeGrid
from pwtd.simulation import placement
from pwtd.simulation.multistart import Survey, narrowed, outcome_in
from pwtd.simulation.restart import Header
from pwtd.simulation.search import Search
from pwtd.simulation.system import Ground, Report, System
from pwtd.tddft.ehrenfest import Ions
from pwtd.tddft.evolution import PAPER_SOLVER, TUNED_SOLVER
from pwtd.tddft.induced_field import Feedback
from pwtd.tddft.kick import after_kicks, kicked
from pwtd.tddft.stability import spectrum_ends
from pwtd.units import EV, FS

_layout = cache(Layout)  # MPI has few communicators to give, and a script may make many runs
_NO_ENERGY = "energy       tb-mbj has none, so energy_ha is the work that the field has done"
_ORIGIN = (
    "dipole       depends on the origin, since the system is charged: that is (0, 0, 0), which "
    "`vacuum` puts at a corner of the box"
)
_UNSTABLE_METAL = (
    "propagation.lrc: this is a metal, in which the kernel is unstable at any alpha, since it "
    "pushes free electrons on in the way they move"
)


class KohnShamSystem(System):
    time_column, time_unit, time_suffix = "time_fs", FS, " fs"
    first_automatic_step, orthonormalises = 0.2, True

    def __init__(self, settings: Settings, comm: Comm, share: Share, ranks: int) -> None:
        super().__init__(settings, comm, share, ranks)
        assert settings.electrons
        self.electrons = settings.electrons
        steps = settings.propagation
        self._options = Options(
            **{key.name: getattr(self.electrons, key.name) for key in fields(Options)}
        )
        self._dtype = np.complex64 if steps and steps.precision == "single" else np.complex128
        self._memory = int(settings.parallel.memory or share.memory)
        self._share = share
        moving = steps and steps.ions != "fixed"
        self._wants_symmetry = self.electrons.symmetry is not False and not moving
        self._surveys = bool(self.electrons.hubbard) and self.electrons.hubbard_starts > 1
        self._starts: dict[str, Any] = {}  # what came of that survey
        self._crystal = crystal = settings.crystal()
        structure = crystal.structure if crystal and self._wants_symmetry else settings.atoms()
        self.place(structure, crystal.fft_grid if crystal else None)

    def place(self, structure: Structure, fft_grid: Shape | None) -> None:
        """Plan the run for these atoms on this grid, or else on the smallest."""
        options = self._options
        self.structure = structure
        self._fft_grid = fft_grid or fft_shape(structure.cell, self.electrons.density_cutoff)
        self._symmetry: Symmetry | None = None  # the ground state's
        if self.electrons.kpoint_count > 1 and self._wants_symmetry:
            self._symmetry = Symmetry.of(
                structure, self._fft_grid, options.moments or (), options.spin_orbit
            )
        self._atoms_symmetry = self._symmetry
        self._choose(self._symmetry)

    def adopt(self, header: Header, log: Log) -> None:
        """Go on with the atoms, the grid and the symmetry of a checkpoint's orbitals."""
        stored = header.search or header.ground_state
        if self._crystal:
            self._adopt_placement(header, stored, log)
        self._narrow(outcome_in(stored))
        if header.position and not self._starts:  # its steps came from the even start
            self._surveys = False

    def _narrow(self, starts: dict[str, Any]) -> None:
        """Keep only the symmetry that the lowest of several starts leaves."""
        self._starts = starts
        if self._symmetry and "kept_rotations" in starts:
            self._symmetry = narrowed(self._atoms_symmetry, starts["kept_rotations"])
            self._choose(self._symmetry)
            self._build()

    def _adopt_placement(self, header: Header, stored: dict[str, Any], log: Log) -> None:
        if header.symmetric:
            doubts = header.ground_state_warnings + placement.faults(self.settings, stored)
            header.ground_state_warnings = list(dict.fromkeys(doubts))
        structure, fft_grid = placement.recalled(self.settings, stored)
        atoms_differ = max(moves(self.structure, structure)) > ROUNDING
        if atoms_differ or fft_grid != self._fft_grid:
            self.place(structure, fft_grid)
            self._build()
            log.say(f"The checkpoint keeps its own {'atoms and ' * atoms_differ}grid")
            for line in self.describe():
                log.say(f"  {line}")
        for doubt in placement.doubts(self.settings, structure):
            log.warn(doubt)

    def _placement(self) -> dict[str, Any]:
        return placement.record(self.settings, self.structure, self._fft_grid) | self._starts

    def _choose(self, symmetry: Symmetry | None) -> None:
        """Plan the run with what the field leaves of a symmetry."""
        steps = self.settings.propagation
        self.plan = self._planned(
            symmetry.in_field(self.field.axes) if symmetry and steps else symmetry, steps
        )
        self.sizes, self.solver = self.plan.sizes, self.plan.solver
        self.uses_symmetry = self.sizes.kpoints.symmetry is not None
        self.resources |= {
            "kpoint_groups": self.plan.kpoint_groups,
            "band_groups": self.plan.band_groups,
            "planewave_groups": self.plan.planewave_groups,
            "kpoints_propagated": len(self.sizes.kpoints.kept),
            "fft": self.plan.fft,
            "estimated_memory_bytes": int(self.plan.memory),
        }

    def _planned(self, symmetry: Symmetry | None, steps: Propagation | None) -> WorkPlan:
        parallel, output = self.settings.parallel, self.settings.output
        with self._naming_the_input():
            pseudos = self.settings.pseudopotentials()
            sizes = Sizes(self.structure, pseudos, self._options, symmetry, self._fft_grid)
            sizes = sizes.holding(self.bands)
            filled = max(sizes.bands)
            has_knots = sizes.options.kpoints and self.field.pulses and not sizes.is_supercell
            counting = output.excited_electrons * filled * (KEPT if has_knots else 1)
            followed = sum(output.bands(filled)) + counting
            return make_plan(
                sizes,
                self.resources["ranks"],
                memory=self._memory,
                scheme=steps.scheme if steps else None,
                dtype=self._dtype,
                solver=self._solver(TUNED_SOLVER, PAPER_SOLVER),
                band_groups=parallel.band_groups,
                kpoint_groups=parallel.kpoint_groups,
                moving_projectors=bool(steps and (steps.gauge, steps.ions) != ("length", "fixed")),
                fft=parallel.fft,
                followed=followed,
                extras=extras(self.settings, sizes, self._share),
            )

    def _engine_for(self, plan: WorkPlan) -> KohnSham:
        layout = _layout(self.comm, plan.band_groups, plan.kpoint_groups)
        return KohnSham(
            self.structure, self.settings.pseudopotentials(), plan.sizes, layout, plan.fft
        )

    def _build(self) -> None:
        self.engine = self._engine_for(self.plan)
        self.space = self.engine.unfolded

    def describe(self) -> list[str]:
        sizes, plan, electrons = self.sizes, self.plan, self.electrons
        formula = "".join(
            f"{s}{n}" if n > 1 else s for s, n in Counter(self.structure.symbols).items()
        )
        blocks = f" in {len(sizes.bands)} blocks (spins, k-points)" if len(sizes.bands) > 1 else ""
        kept, whole = len(sizes.kpoints.kept), len(sizes.kpoints.whole)
        operations = len(sizes.kpoints.symmetry.rotations) if sizes.kpoints.symmetry else 1
        kpoints = f"k-points     {kept} of {whole}, with {operations} operation(s) of symmetry"
        exchange = (
            f"exchange     {sizes.pairs} pairs of orbitals in a build, which costs about "
            f"{plan.applications_in_a_build():.1f} applications"
        )
        about = "about " if electrons.temperature else ""
        orbitals = "spinors" if electrons.has_spinors else "orbitals"
        us = [f"{u / EV:g} eV on {shell}" for shell, u in (electrons.hubbard or {}).items()]
        return [
            f"system       {formula}, {self.settings.electron_count()} electrons, {electrons.xc}, "
            f"{about}{sum(sizes.bands)} {orbitals}{blocks}, {sizes.projectors} projectors",
            *placement.describe(self.settings, self.structure, self._symmetry),
            *([kpoints] if electrons.kpoints else []),
            f"basis        {electrons.cutoff:g} Ha, {sizes.planewaves} planewaves, "
            f"grid {' x '.join(map(str, sizes.fft_grid))}, {plan.fft} FFTs",
            *([] if sizes.options.has_energy else [_NO_ENERGY]),
            *([_ORIGIN] if electrons.charge and not electrons.kpoints else []),
            *([f"hubbard U    {', '.join(us)}"] if us else []),
            *([exchange] if sizes.options.hybrid else []),
            f"layout       {plan.kpoint_groups} x {plan.band_groups} x {plan.planewave_groups} "
            "groups of k-points, bands and planewaves",
            f"memory       about {plan.memory / 1e9:.2f} GB a rank, of {self._memory / 1e9:.2f} GB",
        ]

    def density(self, psi: np.ndarray) -> np.ndarray | None:
        return self.engine.density_on_root(psi)

    def ground_state(
        self, start: np.ndarray | None, report: Report, search: Search | None = None
    ) -> Ground:
        """It has more symmetry than a field leaves, so it is found on fewer k-points."""
        state, ground = search.state if search else None, None
        # Bands that are held with no start are those of steps already taken, so they must stay.
        bands = self.bands if start is None else None
        source, reached = None if start is None else (self.space, start), None
        is_due = self._surveys and start is None and self.sizes.options.has_energy
        if "survey" in state if state else is_due:
            source, reached = self._lowest_start(report, search)
            state = None
        if not (self._symmetry and state and state["whole_grid"]):
            engine = self.engine
            if self._symmetry and self.settings.propagation:
                engine = self._engine_for(self._planned(self._symmetry, None))
            try:
                ground, fetch = self._search(engine, source, report, search, state, bands, reached)
                psi = fetch()
            except NeedsWholeGrid:
                report("starting again without symmetry")
                state = None
                if reached and "kept_rotations" not in self._starts:
                    source, reached = None, None  # the even start's orbitals would keep it
        if ground is None:
            engine = self._engine_for(self._planned(None, None))
            ground, fetch = self._search(engine, source, report, search, state, bands, reached)
            psi = self.fit_to(fetch, self.electrons.tolerance, report)
        unbound = unbound_level(self.structure, self.sizes.options, ground.summary)
        return psi, ground.summary | self._placement(), [*ground.warnings, *unbound]

    def _lowest_start(
        self, report: Report, search: Search | None
    ) -> tuple[tuple[Unfolded, np.ndarray], Stage]:
        def engine_for(symmetry: Symmetry | None) -> KohnSham:
            return self._engine_for(self._planned(symmetry, None))

        survey = Survey(self.settings, self._atoms_symmetry, engine_for, report, search)
        lowest = survey.lowest(self._placement())
        self._narrow(lowest.outcome)
        return lowest.orbitals, lowest.stage

    def _search(
        self,
        engine: KohnSham,
        source: tuple[Unfolded, np.ndarray] | None,
        report: Report,
        search: Search | None,
        state: dict[str, Any] | None,
        bands: list[int] | None,
        reached: Stage | None,
    ) -> tuple[GroundState, Callable[[], np.ndarray]]:
        """Go on from a checkpoint's `state` if there is one, and else from the `source`.

        Also returns what lays the orbitals out in `space`.
        """
        electrons, start = self.electrons, None
        if search and state:
            reached = Stage(**state["stage"])
            engine = engine.holding(reached.bands)
            start = search.load(engine.unfolded)
        elif source:
            engine = engine.holding(reached.bands) if reached else engine
            start = engine.unfolded.taken_from(*source)

        def pause(stage: Stage, orbitals: Callable[[], np.ndarray]) -> None:
            if search:
                whole_grid = engine.sizes.kpoints.symmetry is None
                state = {"stage": asdict(stage), "whole_grid": whole_grid} | self._placement()
                search.pause(lambda: engine.holding(stage.bands).unfolded, state, orbitals)

        limits = electrons.tolerance, electrons.max_iterations, electrons.unoccupied
        with self._naming_the_input():
            ground = engine.ground_state(*limits, start, report, reached, pause)
        if ground.charged:
            self.hold(bands or ground.charged, report)
        found = engine.holding(ground.bands).unfolded, ground.orbitals
        return ground, lambda: self.space.taken_from(*found)

    def hold(self, bands: list[int], report: Report) -> None:
        self.bands = bands
        self._choose(self._symmetry)
        if self.sizes.on_whole_grid(self.sizes.bands) == bands:
            self._build()
        else:
            self.drop_symmetry(report)

    def drop_symmetry(self, report: Report) -> None:
        report("The electrons have less symmetry than the crystal, so every k-point is used")
        self._symmetry = None
        self._choose(None)
        self._build()

    def fit_to(
        self, ground: Callable[[], np.ndarray], tolerance: float, report: Report
    ) -> np.ndarray:
        psi = ground()
        if self.uses_symmetry and self.engine.residual(psi) > 10 * tolerance + 1e-5:
            self.drop_symmetry(report)
            psi = ground()
        return psi

    def prepare(
        self,
        ground: Callable[[], np.ndarray],
        summary: dict[str, Any],
        folder: Path | None,
        bookmark: Any = None,
    ) -> None:
        steps = self.settings.propagation
        assert steps
        engine, layer = self.engine.with_mbj_c(summary.get("mbj_c")), self.settings.absorber
        beta = 4 * pi * steps.induced_field - (steps.lrc or 0)
        if self.electrons.kpoints and (self.field.pulses or self.field.kick_times or beta):
            is_insulator = summary["gap_ha"] >= METALLIC_GAP * (self.electrons.temperature or 0)
            if beta < 0 and not is_insulator:
                raise ConvergenceError(f"{self.settings.source}: {_UNSTABLE_METAL}")
            stored = bookmark and bookmark.false_current
            self.kgrid = KGridRecord(self.settings, engine, ground, is_insulator, stored)
        absorber = layer and Absorber(layer.width, layer.strength, ground())
        self.problem = engine.evolution(
            self.field, self._dtype, steps.gauge, absorber, steps.solver == "paper"
        )
        if beta:
            self.problem.feedback = Feedback(self.problem.hamiltonian, beta, self.kgrid.false)
        self._longest_step, self.faintest_motion = automatic_limits(self.settings, steps)
        self._ions, output = steps.ions, self.settings.output
        self.monitor = Monitor(self.settings, self.problem)
        if output.excited_electrons or output.populations or output.transitions:
            self.tracker = Tracker(self.settings, self.engine, self.problem, ground(), folder)

    def longest_step(self, t: float) -> float:
        return min(super().longest_step(t), self._longest_step)

    def induced(self, state: State) -> list[list[float]] | None:
        return self.problem.feedback and self.problem.feedback.motion(state).tolist()

    @property
    def exchange_builds(self) -> int:
        fock = self.problem.hamiltonian.setup.fock
        return fock.builds if fock else 0

    def start(self, psi: np.ndarray, bookmark: Any) -> State:
        held = self._ions == "held"
        if self.problem.feedback:
            psi = self.problem.feedback.joined(psi, bookmark and bookmark.induced)
        if bookmark is None:
            velocities = None if self._ions == "fixed" else self.settings.velocities()
            return kicked(self.problem, psi, velocities, held)
        t, motion = bookmark.time, bookmark.ions
        ions = motion and Ions(self.structure, held, t, *np.array(motion))
        return self.problem.state_of(psi, t, ions)

    def observe(self, state: State, h: Any) -> dict[str, float]:
        moments = moment_columns(h) if self.settings.output.atom_moments else {}
        return observe(self.problem, state, h) | moments

    def kick(self, state: State) -> State:
        return after_kicks(self.problem, state)

    def spectrum_ends(self, state: State) -> tuple[float, float]:
        return spectrum_ends(self.problem, state)

    @contextmanager
    def _naming_the_input(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.settings.source}: {error}") from None
