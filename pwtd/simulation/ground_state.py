"""Where a run gets its ground state: from its own checkpoint, from another's, or by an SCF."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from pwtd.hamiltonian.terms import TERMS
from pwtd.io.folder import CHECKPOINT, GROUND
from pwtd.io.ground_report import ground_report
from pwtd.parallel.dealing import Space
from pwtd.simulation import restart
from pwtd.simulation.checkpointer import Checkpointer
from pwtd.simulation.restart import Source
from pwtd.simulation.scf_checkpoints import ScfCheckpoints
from pwtd.simulation.system import Found
from pwtd.timing import timed

_HEADLINES = (
    "energy",
    "total_energy_ha",
    "free_energy_ha",
    "fermi_level_ha",
    "gap_ha",
    *(name for term in TERMS for name in term.headlines),
    "work_function_ha",
)
_STRESS = "stress_ha_per_bohr3"
_TAKEN_OVER = ("ground_state", "ground_state_warnings", "ground_state_tolerance", "unoccupied")


class GroundKeeper:
    def __init__(self, checkpointer: Checkpointer) -> None:
        self.checkpointer = checkpointer
        self.header = checkpointer.header
        self.system = checkpointer.system
        self.folder = checkpointer.folder
        self.log = checkpointer.log
        self._psi: np.ndarray | None = None
        self._timer = ExitStack()

    def find(self, source: Source | None) -> bool:
        """Returns whether it was new to this run. An SCF may raise `Stopped`."""
        if self.header.position:
            self.system.keep_basis(self.header.position, self.log)
        if source:
            self.system.adopt(source.header, self.log)
        header = self.header
        tests_symmetry = self.system.uses_symmetry
        is_new = False
        stored_physics = header.physics
        header.physics = restart.new_header(self.system.settings).physics
        if source and not source.has_ground and not source.header.search:
            self.log.warn(f"{source.path}: {GROUND} is not there, so the SCF is run again")
        if source and source.header.bands and (source.has_ground or header.position):
            self.system.hold(source.header.bands, self.log.say)
        if source and header.position:
            self._recall(source)
        else:
            header.symmetric = None  # until the first step, the field may change
            is_new = self._take_or_find(source)
        header.bands = self.system.bands
        if tests_symmetry:
            header.symmetric = self.system.uses_symmetry
        settings = self.system.settings
        if settings.wants_stress and _STRESS not in header.ground_state:
            with timed("stress"):
                header.ground_state[_STRESS] = self.system.stress(self.orbitals()).tolist()
        for key in filter(header.ground_state.get, _HEADLINES):
            self.log.say(f"  {key:<19}{header.ground_state[key]:.8f}")
        if header.ground_state.get("absolute_magnetization"):
            self.log.say(f"  {'magnetization':<19}{header.ground_state['magnetization']:z.4f}")
        if settings.structure:
            for line in ground_report(header.ground_state, settings.atoms().species):
                self.log.say(f"  {line}")
        for doubt in header.ground_state_warnings:
            self.log.warn(doubt)
        # From its first row on, a run is held to the physics in its checkpoint.
        if is_new or (not header.position and header.physics != stored_physics):
            self.checkpointer.save({"ground": (self.system.space, self.orbitals())})
        return is_new

    def orbitals(self) -> np.ndarray:
        if self._psi is None:
            assert self.folder
            self._psi = restart.load(self.system, self.folder / CHECKPOINT, "ground")
        return self._psi

    def release(self) -> None:
        self._psi = None

    def _recall(self, own: Source) -> None:
        """The steps have begun, so the orbitals are read only if they are needed."""
        symmetric = self.header.symmetric
        if self.system.uses_symmetry and symmetric is False:
            self.system.drop_symmetry(self.log.say)
        if not own.has_ground:
            self._psi = self._scf(None)[0]
            self.checkpointer.save({"ground": (self.system.space, self._psi)}, name=GROUND)
            return
        if self.system.uses_symmetry and symmetric is None:
            self._load(own)
        self.log.say(f"Ground state from {own.path}")

    def _take_or_find(self, source: Source | None) -> bool:
        header = self.header
        electrons = self.system.settings.electrons
        tolerance, unoccupied = (electrons.tolerance, electrons.unoccupied) if electrons else (0, 0)
        if source and source.has_ground:
            self._load(source)
            stored = source.header
            if stored.ground_state_tolerance <= tolerance and stored.unoccupied >= unoccupied:
                self.log.say(f"Ground state from {source.path}")
                for name in _TAKEN_OVER:
                    setattr(header, name, getattr(stored, name))
                return stored is not header
        checkpoints = None
        if self.folder:
            load = partial(restart.load, self.system, self.folder / CHECKPOINT, "search")
            checkpoints = ScfCheckpoints(
                self.checkpointer.watch, header.search, load, self._save_scf
            )
        self._psi, header.ground_state, header.ground_state_warnings = self._scf(checkpoints)
        header.ground_state_tolerance = tolerance
        header.unoccupied = unoccupied
        header.search = None
        return True

    def _load(self, source: Source) -> None:
        load = partial(restart.load, self.system, source.path, "ground")
        self._psi = self.system.fit_to(load, source.header.ground_state_tolerance, self.log.say)

    def _scf(self, checkpoints: ScfCheckpoints | None) -> Found:
        say = self.log.say
        say("Ground state, continued" if self.header.search else "Ground state")
        with self._timer:
            self._timer.enter_context(timed("ground state"))
            return self.system.ground_state(self._psi, lambda line: say(f"  {line}"), checkpoints)

    def _save_scf(self, space: Space, state: dict[str, Any], psi: np.ndarray) -> None:
        header = self.header
        header.search = state
        header.ground_state = {}
        header.ground_state_warnings = []
        self._timer.close()  # the header's totals know only of timers that have stopped
        self.checkpointer.save({"search": (space, psi)})
        self._timer.enter_context(timed("ground state"))
