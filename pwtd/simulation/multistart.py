"""Several rough searches for a ground state with a U, of which the lowest is carried on."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.unfolding import Unfolded
from pwtd.config import Settings
from pwtd.errors import InputError
from pwtd.hamiltonian.terms.hubbard.open_shells import kept_by, uneven_starts
from pwtd.kohn_sham import KohnSham
from pwtd.scf.convergence import Progress, Stage
from pwtd.scf.rough_state import RoughState, rough_state
from pwtd.simulation.search import Search
from pwtd.simulation.system import Report

_ROUGH = 1e-3  # the residual at which the starts are compared
_MOST_ITERATIONS = 40
_LOWER = 2e-4  # Ha by which a later start must win, since it may have less symmetry
_RETURNED = 0.05  # the difference of occupations within which two states are the same

Rotations = list[Any] | None


def narrowed(symmetry: Symmetry | None, rotations: Rotations) -> Symmetry | None:
    """Its operations that have one of these rotations, or all if none are given."""
    if not (symmetry and rotations):
        return symmetry
    return symmetry.subgroup(np.array([w in rotations for w in symmetry.rotations.tolist()]))


def outcome_in(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What a ground state's summary, or a paused search, has kept of a survey."""
    return {key: stored[key] for key in ("start_energies_ha", "kept_rotations") if key in stored}


class Lowest(NamedTuple):
    orbitals: tuple[Unfolded, np.ndarray]
    stage: Stage
    outcome: dict[str, Any]  # for the ground state's summary


@dataclass
class _Tally:
    """How far the survey has come. Checkpoints hold these attributes by name.

    Start 0 is the even one. Occupations are listed as their real and imaginary parts in turn.
    """

    occupations: list[list[float]] = field(default_factory=lambda: [[]])
    rotations: list[Rotations] = field(default_factory=lambda: [None])
    energies: list[float] = field(default_factory=list)
    best: int = 0
    seconds: float = 0.0


class Survey:
    """`engine_for` gives the system with only some of the `symmetry`."""

    def __init__(
        self,
        settings: Settings,
        symmetry: Symmetry | None,
        engine_for: Callable[[Symmetry | None], KohnSham],
        report: Report,
        search: Search | None,
    ) -> None:
        assert settings.electrons
        self._electrons, self._source = settings.electrons, settings.source
        self._symmetry, self._engine_for = symmetry, engine_for
        self._report, self._search = report, search
        self._resumed = search.state if search else None
        self._tally = _Tally(**self._resumed["survey"]) if self._resumed else _Tally()

    def lowest(self, record: dict[str, Any]) -> Lowest:
        """A checkpoint holds the `record` too."""
        tally, best = self._tally, None
        while (number := len(tally.energies)) < len(tally.occupations):
            found = self._settle(number, record)
            tally.energies.append(found.energy)
            if not number:
                self._plan(found)
            elif self._has_returned(found):
                del tally.occupations[number + 1 :]
            if len(tally.occupations) > 1:
                self._report(f"start {number + 1} has the energy {found.energy:.4f} Ha")
            if not number or found.energy < tally.energies[tally.best] - _LOWER:
                tally.best, best = number, (found.orbitals, found.stage)
            del found
        if len(tally.energies) > 1:
            self._report(f"going on with start {tally.best + 1}")
        if best is None:  # an earlier job found it, and kept only its start
            found = self._settle(tally.best, record)
            best = found.orbitals, found.stage
        outcome: dict[str, Any] = {"start_energies_ha": tally.energies}
        if self._symmetry and tally.best:
            outcome["kept_rotations"] = tally.rotations[tally.best]
        orbitals, stage = best
        return Lowest(orbitals, replace(stage, seconds=tally.seconds), outcome)

    def _plan(self, even: RoughState) -> None:
        """Even a search that uses no symmetry takes its starts from the atoms' own."""
        tally, hamiltonian = self._tally, even.hamiltonian
        tally.occupations[0] = even.occupations.view(float).tolist()
        used, options = hamiltonian.space.symmetry, hamiltonian.setup.options
        symmetry = used or Symmetry.of(
            even.structure, hamiltonian.grid.shape, options.moments or (), options.spin_orbit
        )
        starts = uneven_starts(hamiltonian, symmetry, even.occupations, even.has_gap)
        assert hamiltonian.shells
        for start in starts[: self._electrons.hubbard_starts - 1]:
            tally.occupations.append(start.view(float).tolist())
            kept = kept_by(hamiltonian.shells, symmetry, start) if used else [0]
            tally.rotations.append(symmetry.rotations[kept].tolist())

    def _has_returned(self, found: RoughState) -> bool:
        """In a metal's wide bands the shells forget their start, and would forget the others."""
        change = found.occupations.view(float) - self._tally.occupations[0]
        return not found.has_gap and abs(change).max() < _RETURNED

    def _settle(self, number: int, record: dict[str, Any]) -> RoughState:
        electrons, tally, search = self._electrons, self._tally, self._search
        try:
            engine = self._engine_for(narrowed(self._symmetry, tally.rotations[number]))
        except InputError as error:
            if not number:
                raise
            cure = "An uneven start needs more k-points, which hubbard_starts = 1 would spare"
            raise InputError(f"{error}. {cure}") from None
        start, reached = None, Stage(seconds=tally.seconds)
        if search and self._resumed:
            reached = Stage(**self._resumed["stage"])
            engine = engine.holding(reached.bands)
            start, self._resumed = search.load(engine.unfolded), None

        def pause(stage: Stage, orbitals: Callable[[], np.ndarray]) -> None:
            if search:
                state = {"stage": asdict(stage), "survey": asdict(tally)} | record
                search.pause(lambda: engine.holding(stage.bands).unfolded, state, orbitals)

        shells = None
        if number:
            self._report(f"start {number + 1}, with the open shells filled unevenly")
            shells = np.array(tally.occupations[number]).view(complex)
        goal, most = (
            max(electrons.tolerance, _ROUGH),
            min(electrons.max_iterations, _MOST_ITERATIONS),
        )
        progress = Progress(goal, most, self._report, reached, pause, "")
        try:
            found = rough_state(engine, start, shells, progress)
        except InputError as error:
            raise InputError(f"{self._source}: {error}") from None
        tally.seconds = found.stage.seconds
        return found
