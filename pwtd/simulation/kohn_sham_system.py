"""Kohn-Sham electrons as a system to run: from the settings to the engine."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pwtd.atoms.space_group import ROUNDING, moves
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import Shape, Symmetry
from pwtd.basis.sphere import fft_shape
from pwtd.basis.unfolding import Unfolded
from pwtd.checks.binding import leaking_level, unbound_level
from pwtd.config import Settings
from pwtd.config.field_sections import KickSection
from pwtd.coupling import coupling_of
from pwtd.errors import InputError
from pwtd.fields import unit_vector
from pwtd.hamiltonian.setup import Ground
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.terms import TERMS
from pwtd.io.header import Bookmark, Header
from pwtd.io.log import Log
from pwtd.kohn_sham import KohnSham
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from pwtd.parallel.machine import Share, limited_threads
from pwtd.planning.basis import expected_functions, starts_in_reduced_basis, takes_reduced_basis
from pwtd.planning.forecast import forecast
from pwtd.planning.job import job_of
from pwtd.planning.layout import make_plan
from pwtd.planning.plan import WorkPlan
from pwtd.scf.convergence import Convergence, Stage
from pwtd.scf.ground_state import GroundState, NeedsWholeGrid
from pwtd.simulation import crystal_symmetry
from pwtd.simulation.film_trajectory import FilmTrajectory
from pwtd.simulation.kohn_sham_trajectory import KohnShamTrajectory
from pwtd.simulation.multistart import MultiStart, Seed, most_starts, narrowed, outcome_in
from pwtd.simulation.orbital_cubes import write_orbital_cubes
from pwtd.simulation.prepared_trajectory import PreparedTrajectory
from pwtd.simulation.reduced_start import reduced_start
from pwtd.simulation.reduced_trajectory import ReducedTrajectory
from pwtd.simulation.scf_checkpoints import ScfCheckpoints
from pwtd.simulation.system import Found, System
from pwtd.simulation.trajectory import Report, Trajectory
from pwtd.tddft.evolution import PAPER_SOLVER, TUNED_SOLVER
from pwtd.tddft.maxwell import describe_film, with_normal
from pwtd.units import FS

_NO_ENERGY = "energy       {} has none, so energy_ha is the work that the field has done"
_layout = cache(Layout)  # MPI has few communicators to give, and a script may make many runs


class KohnShamSystem(System):
    time_column = "time_fs"
    time_unit = FS
    time_suffix = " fs"

    space: Unfolded

    def __init__(self, settings: Settings, comm: Comm, share: Share, ranks: int) -> None:
        super().__init__(settings, comm, share, ranks)
        assert settings.electrons
        self.electrons = settings.electrons
        self._share = share
        self._memory = int(settings.parallel.memory or share.memory)
        self._wants_symmetry = settings.wants_symmetry
        self._tries_starts = most_starts(self.electrons) > 1
        self._starts: dict[str, Any] = {}  # what came of them
        self._reduces: bool | None = None  # once steps have been taken in either basis
        self.place(*crystal_symmetry.chosen(settings, self._wants_symmetry))

    def place(self, structure: Structure, fft_grid: Shape | None) -> None:
        """Plan the run for these atoms on this grid, or else on the smallest."""
        options = self.electrons
        self.structure = structure
        self._fft_grid = fft_grid or fft_shape(structure.cell, self.electrons.density_cutoff)
        self._symmetry: Symmetry | None = None  # the ground state's
        if self.electrons.kpoint_count > 1 and self._wants_symmetry:
            self._symmetry = Symmetry.of(
                structure, self._fft_grid, options.moments or (), options.spin_orbit
            )
            if (static := self.settings.static_field()).any():
                self._symmetry = self._symmetry.keeping(unit_vector(static)[None])
        self._atoms_symmetry = self._symmetry
        self._choose(self._symmetry)

    def adopt(self, header: Header, log: Log) -> None:
        stored = header.search or header.ground_state
        if self.settings.crystal():
            self._adopt_placement(header, stored, log)
        self._narrow(outcome_in(stored))
        if header.position and not self._starts:  # its steps came from the usual start
            self._tries_starts = False

    def keep_basis(self, start: Bookmark, log: Log) -> None:
        """A change would jolt the electrons, and a reduced basis serves only its own k-points."""
        steps = self.settings.propagation
        stored = start.parts.get("basis")
        self._reduces = stored is not None
        is_planned = self.sizes.kpoints.symmetry is not None
        is_symmetric = stored["symmetric"] if stored else is_planned
        if stored:
            self.resources["basis_functions"] = stored["functions"]
        planned = bool(self.plan.job.functions), is_planned
        if not steps or planned == (self._reduces, is_symmetric):
            return
        self._wants_symmetry = is_symmetric if stored else self._wants_symmetry
        self.place(self.structure, self._fft_grid)
        self._build()
        log.say("The checkpoint keeps its own basis and k-points")
        if steps.basis not in ("auto", name := self.resources["basis"]):
            doubt = f'the run was begun with "{name}", and goes on with that'
            log.warn(f"{self.settings.source}: propagation.basis: {doubt}")

    def _narrow(self, starts: dict[str, Any]) -> None:
        """Keep only the symmetry that the lowest of several starts leaves."""
        self._starts = starts
        if self._symmetry and "kept_rotations" in starts:
            self._symmetry = narrowed(self._atoms_symmetry, starts["kept_rotations"])
            self._choose(self._symmetry)
            self._build()

    def _adopt_placement(self, header: Header, stored: dict[str, Any], log: Log) -> None:
        if header.symmetric:
            doubts = header.ground_state_warnings + crystal_symmetry.faults(self.settings, stored)
            header.ground_state_warnings = list(dict.fromkeys(doubts))
        structure, fft_grid = crystal_symmetry.recalled(self.settings, stored)
        atoms_differ = max(moves(self.structure, structure)) > ROUNDING
        if atoms_differ or fft_grid != self._fft_grid:
            self.place(structure, fft_grid)
            self._build()
            log.say(f"The checkpoint keeps its own {'atoms and ' * atoms_differ}grid")
            for line in self.describe():
                log.say(f"  {line}")
        for doubt in crystal_symmetry.doubts(self.settings, structure):
            log.warn(doubt)

    def _placement(self) -> dict[str, Any]:
        return crystal_symmetry.record(self.settings, self.structure, self._fft_grid) | self._starts

    def _choose(self, symmetry: Symmetry | None) -> None:
        """Plan the run with what the field leaves of a symmetry."""
        axes = self.settings.total_field().axes
        if symmetry and (film := self.settings.film) and film.normal:
            axes = with_normal(symmetry, axes, unit_vector(film.normal))
        is_driven = symmetry and self.settings.propagation
        self.plan = self._planned(
            symmetry.in_field(axes) if symmetry and is_driven else symmetry, with_steps=True
        )
        kicks = (entry for entry in self.settings.field if isinstance(entry, KickSection))
        idle = [unit_vector(kick.direction) for kick in kicks if not kick.strength]
        if symmetry and idle and self.plan.job.functions:  # a restart may give them a strength
            self.plan = self._planned(symmetry.in_field(np.vstack([axes, *idle])), with_steps=True)
        self.sizes = self.plan.job.sizes
        self.solver = self.plan.job.solver
        # Beside a reduced basis, planewaves hold only the ground state.
        self._in_planewaves = self._planned(symmetry) if self.plan.job.functions else self.plan
        self.uses_symmetry = self._in_planewaves.job.sizes.kpoints.symmetry is not None
        self.resources |= {
            "kpoint_groups": self.plan.kpoint_groups,
            "band_groups": self.plan.band_groups,
            "planewave_groups": self.plan.planewave_groups,
            "kpoints_propagated": len(self.sizes.kpoints.kept),
            "basis": "reduced" if self.plan.job.functions else "planewaves",
            "fft": self.plan.job.fft,
            "estimated_memory_bytes": max(self.plan.memory, self._in_planewaves.memory),
        }

    def _planned(self, symmetry: Symmetry | None, with_steps: bool = False) -> WorkPlan:
        settings = self.settings
        parallel = settings.parallel
        with self._naming_the_input():
            pseudos = settings.pseudopotentials()
            rest = symmetry, self._fft_grid, settings.static_field()
            sizes = Sizes(self.structure, pseudos, self.electrons, *rest)
            sizes = sizes.holding(self.bands)
            job = job_of(settings, sizes, self._solver(TUNED_SOLVER, PAPER_SOLVER), self._share)
            ranks = self.resources["ranks"]
            reduces = self._reduces
            if not with_steps:
                job = replace(job, scheme=None)
            elif takes_reduced_basis(settings, sizes, ranks) if reduces is None else reduces:
                job = replace(job, functions=expected_functions(sizes))
            return make_plan(job, ranks, self._memory, parallel.band_groups, parallel.kpoint_groups)

    def _engine_for(self, plan: WorkPlan) -> KohnSham:
        layout = _layout(self.comm, plan.band_groups, plan.kpoint_groups)
        return KohnSham(plan.job.sizes, layout, plan.job.fft)

    def _ground_engine(self, symmetry: Symmetry | None) -> KohnSham:
        return self._engine_for(self._planned(symmetry))

    def _build(self) -> None:
        self.engine = self._engine_for(self._in_planewaves)
        self.space = self.engine.unfolded

    def describe(self) -> list[str]:
        sizes = self.sizes
        plan = self.plan
        electrons = self.electrons
        counts = Counter(self.structure.symbols).items()
        formula = "".join(f"{s}{n}" if n > 1 else s for s, n in counts)
        blocks = f" in {len(sizes.bands)} blocks (spins, k-points)" if len(sizes.bands) > 1 else ""
        memory = self.resources["estimated_memory_bytes"]
        choice = self.settings.cutoff_choice
        about = "about " if electrons.temperature else ""
        orbitals = f"{about}{sum(sizes.bands)} {electrons.spin.orbitals}{blocks}"
        return [
            f"system       {formula}, {self.settings.electron_count()} electrons, {electrons.xc}, "
            f"{orbitals}, {sizes.projectors} projectors",
            *crystal_symmetry.describe(self.settings, self.structure, self._symmetry),
            *coupling_of(electrons).describe(sizes),
            f"basis        {electrons.cutoff:g} Ha, {sizes.planewaves} planewaves, "
            f"grid {' x '.join(map(str, sizes.fft_grid))}, {plan.job.fft} FFTs",
            *[f"             with the cutoff chosen {choice}"] * bool(choice),
            *["             and a reduced basis for the steps"] * bool(plan.job.functions),
            *[_NO_ENERGY.format(electrons.xc)] * (not electrons.functional.has_energy),
            *(line for term in TERMS for line in term.describe(sizes)),
            *describe_film(self.settings.film),
            f"layout       {plan.kpoint_groups} x {plan.band_groups} x {plan.planewave_groups} "
            "groups of k-points, bands and planewaves",
            f"memory       about {memory / 1e9:.2f} GB a rank, of {self._memory / 1e9:.2f} GB",
        ]

    def forecast(self) -> list[str]:
        with limited_threads(self.threads):
            return forecast(self.settings, self.plan, self._in_planewaves.job.sizes)

    def stress(self, psi: np.ndarray) -> np.ndarray:
        return self.engine.stress(psi)

    def density(self, psi: np.ndarray) -> np.ndarray | None:
        return self.engine.density_on_root(psi)

    def write_orbitals(self, psi: np.ndarray, folder: Path) -> None:
        with self._naming_the_input():
            write_orbital_cubes(self.settings, self.engine, psi, folder)

    def ground_state(
        self, start: np.ndarray | None, report: Report, checkpoints: ScfCheckpoints | None = None
    ) -> Found:
        """It has more symmetry than a field leaves, so it is found on fewer k-points."""
        state = checkpoints.state if checkpoints else None
        # Bands that are held with no start are those of steps already taken, so they must stay.
        bands = self.bands if start is None else None
        seed = None if start is None else Seed((self.space, start), Stage(), {})
        if "survey" in state if state else self._tries_starts and start is None:
            symmetry = self._atoms_symmetry
            starts = MultiStart(self.electrons, symmetry, self._ground_engine, report, checkpoints)
            with self._naming_the_input():
                seed = starts.lowest(self._placement())
            self._narrow(seed.outcome)
            state = None
        scf = partial(self._scf, report, checkpoints, bands)
        ground = None
        if not (self._symmetry and state and state["whole_grid"]):
            is_narrowed = self._symmetry and self._in_planewaves.job.scheme
            engine = self._ground_engine(self._symmetry) if is_narrowed else self.engine
            try:
                ground, fetch = scf(engine, seed, resumes=bool(state))
                psi = fetch()
            except NeedsWholeGrid:
                report("starting again without symmetry")
                state = None
                if seed and seed.outcome and "kept_rotations" not in seed.outcome:
                    seed = None  # the usual start's orbitals would keep it
        if ground is None:
            ground, fetch = scf(self._ground_engine(None), seed, resumes=bool(state))
            psi = self.fit_to(fetch, self.electrons.tolerance, report)
        unbound = unbound_level(self.structure, self.electrons, ground.summary)
        unbound += leaking_level(self.structure, self.settings.static_field(), ground.summary)
        return psi, ground.summary | self._placement(), [*ground.warnings, *unbound]

    def _scf(
        self,
        report: Report,
        checkpoints: ScfCheckpoints | None,
        bands: list[int] | None,
        engine: KohnSham,
        seed: Seed | None,
        resumes: bool,
    ) -> tuple[GroundState, Callable[[], np.ndarray]]:
        """From the checkpoint or the `seed`. Also returns what lays the orbitals out in `space`."""
        electrons = self.electrons
        start = None
        reached = Stage()
        if checkpoints and resumes:
            engine, start, reached = checkpoints.resumed(engine)
        elif seed := seed or self._dense_start(engine, report):
            reached = seed.stage
            engine = engine.holding(reached.bands)
            start = engine.unfolded.taken_from(*seed.orbitals)
        limits = electrons.tolerance, electrons.max_iterations
        convergence = Convergence(self.comm, *limits, report, reached)
        if checkpoints:
            record = {"whole_grid": engine.sizes.kpoints.symmetry is None} | self._placement()
            convergence.pause = partial(checkpoints.pause, engine, record)
        with self._naming_the_input():
            ground = engine.ground_state(convergence, electrons.unoccupied, start)
        if ground.charged:
            self.hold(bands or ground.charged, report)
        found = engine.holding(ground.bands).unfolded
        return ground, lambda: self.space.taken_from(found, ground.orbitals)

    def _dense_start(self, engine: KohnSham, report: Report) -> Seed | None:
        return reduced_start(engine, report) if starts_in_reduced_basis(engine.sizes) else None

    def hold(self, bands: list[int], report: Report) -> None:
        self.bands = bands
        self._choose(self._symmetry)
        sizes = self._in_planewaves.job.sizes
        if sizes.on_whole_grid(sizes.bands) == bands:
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

    def trajectory(
        self, ground: Ground, folder: Path | None, start: Bookmark | None, report: Report
    ) -> Trajectory:
        cell = self._cell(self.engine.after(ground), folder, start, report)
        return FilmTrajectory(self.settings, cell, folder, start) if self.settings.film else cell

    def _cell(
        self, engine: KohnSham, folder: Path | None, start: Bookmark | None, report: Report
    ) -> KohnShamTrajectory:
        if not self.plan.job.functions:
            kind = PreparedTrajectory if self.settings.initial_state else KohnShamTrajectory
            with self._naming_the_input():
                return kind(self.settings, engine, self.solver, folder, start, report)
        layout = _layout(self.comm, 1, self.comm.size)
        parts = engine, self.sizes, layout, self.solver
        reduced = ReducedTrajectory(self.settings, *parts, folder, start, report)
        self.resources["basis_functions"] = len(reduced.functions)
        return reduced

    @contextmanager
    def _naming_the_input(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            prefix = f"{self.settings.source}: "
            raise InputError(prefix + str(error).removeprefix(prefix)) from None
