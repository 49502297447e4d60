"""The ground state as an ASE calculator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators import calculator

from pwtd.basis.unfolding import Unfolded
from pwtd.checks.advisories import input_warnings
from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from pwtd.io.log import Log
from pwtd.parallel.failure import failing_together
from pwtd.parallel.launch import world
from pwtd.simulation.api import plan_system
from pwtd.simulation.kohn_sham_system import KohnShamSystem
from pwtd.units import ANGSTROM, EV


class Calculator(calculator.Calculator):
    """Energy, forces and a molecule's dipole, in ASE's units. Use it alike on every rank.

    The keywords are those of the input's [electrons], and `parallel` is a dict of its [parallel].
    `ground_state` is the last calculation's summary, as in results.json.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole", "magmom", "magmoms"]  # noqa: RUF012
    discard_results_on_any_change = True

    def __init__(self, *, verbose: bool = False, **keywords: Any) -> None:
        self.verbose = verbose
        self.ground_state: dict[str, Any] = {}
        self._last: tuple[Unfolded, np.ndarray] | None = None
        self._basis: object = None
        super().__init__(**keywords)

    def _get_name(self) -> str:
        return "pwtd"

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = calculator.all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        electrons = dict(self.parameters)
        comm = world()
        electrons.setdefault("symmetry_tolerance", "0 bohr")  # ASE's small steps are deliberate
        sections = {"parallel": electrons.pop("parallel", {}), "electrons": electrons}
        with failing_together(comm):
            still = self.atoms.copy()  # ASE itself moves the atoms, and applies their constraints
            still.set_constraint()
            for name in ("masses", "momenta"):
                still.arrays.pop(name, None)
            settings = settings_from_dict(sections, atoms=still, source="Calculator")
            if settings.electrons and not settings.electrons.functional.has_energy:
                cause = f"{settings.electrons.xc} has no energy, and so no forces"
                raise InputError(f"Calculator: electrons.xc: {cause}")
            system = plan_system(settings, comm)
            log = Log(comm.rank == 0, self.verbose)
            # Atoms may move; with any other change the last orbitals are of no use.
            basis = settings.ground_state_physics() | {"structure.atoms": settings.atoms().symbols}
            assert isinstance(system, KohnShamSystem)
            basis["structure.cell"] = system.structure.cell.tolist()
            if basis == self._basis and settings.crystal():
                # Another symmetry may prefer another grid, on which the energy would jump.
                system.place(system.structure, tuple(self.ground_state["fft_grid"]))
            with system.running():
                start = (
                    system.space.taken_from(*self._last)
                    if self._last and basis == self._basis
                    else None
                )
                orbitals, summary, doubts = system.ground_state(start, log.say)
            for doubt in (*input_warnings(settings), *doubts):
                log.warn(doubt)
        self._last = (system.space, orbitals)
        self._basis = basis
        self.ground_state = summary
        energy = summary["total_energy_ha"] / EV
        forces = np.array(summary["forces_ha_per_bohr"]) * ANGSTROM / EV
        free_energy = summary["free_energy_ha"] / EV if "free_energy_ha" in summary else energy
        self.results = {"energy": energy, "free_energy": free_energy, "forces": forces}
        self.results["magmom"] = summary["magnetization"]
        if "atom_moments" in summary:
            self.results["magmoms"] = np.array(summary["atom_moments"])
        if "dipole_au" in summary:
            self.results["dipole"] = np.array(summary["dipole_au"]) / ANGSTROM
