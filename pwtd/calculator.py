"""The ground state as an ASE calculator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators import calculator
from ase.calculators.abc import GetOutputsMixin
from ase.dft.kpoints import BandPath
from ase.spectrum.band_structure import BandStructure, get_band_structure
from ase.stress import full_3x3_to_voigt_6_stress

from pwtd.checks.advisories import input_warnings
from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from pwtd.io.log import Log
from pwtd.parallel.failure import failing_together
from pwtd.parallel.launch import world
from pwtd.parallel.machine import limited_threads
from pwtd.simulation.api import plan_system
from pwtd.simulation.kohn_sham_system import KohnShamSystem
from pwtd.simulation.reopen import GroundLevels
from pwtd.units import ANGSTROM, EV

_EMPTY_BANDS = 4  # at the least


class Calculator(calculator.Calculator, GetOutputsMixin):
    """Energy, forces, stress, moments, levels and a molecule's dipole, in ASE's units.

    The keywords are those of the input's [electrons], and `parallel` is a dict of its [parallel].
    `field` is a list of dicts, each a [[field]] of the kind "static".
    ASE's own `kpts` may stand in for `kpoints`, and with a `bandpath` the levels are along that.
    `ground_state` is the last calculation's summary, as in results.json. Use it alike on all ranks.
    """

    implemented_properties = [  # noqa: RUF012
        *("energy", "free_energy", "forces", "stress"),
        *("dipole", "magmom", "magmoms"),
    ]
    discard_results_on_any_change = True
    accepts_bandpath_keyword = True

    def __init__(self, *, verbose: bool = False, **keywords: Any) -> None:
        self.verbose = verbose
        self.ground_state: dict[str, Any] = {}
        self._last: tuple[KohnShamSystem, np.ndarray] | None = None
        self._basis: object = None
        self._levels: dict[str, Any] = {}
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
        with failing_together(world()):
            if system_changes or not self.results:
                self.results = {}  # a failure must not leave those of other atoms
                self._find_ground_state()
            system, orbitals = self._found()
            if "stress" in properties and system.electrons.coulomb != "isolated":
                with limited_threads(system.threads):
                    stress = system.engine.stress(orbitals)
                self.ground_state["stress_ha_per_bohr3"] = stress.tolist()
                self.results["stress"] = full_3x3_to_voigt_6_stress(stress) * ANGSTROM**3 / EV

    def band_structure(self) -> BandStructure:
        """Along the `bandpath`."""
        return get_band_structure(calc=self, path=self.parameters.get("bandpath"))

    def get_bz_k_points(self) -> np.ndarray:
        """All points of the grid, in fractions of the reciprocal vectors."""
        return self._found()[0].sizes.kpoints.whole

    def _found(self) -> tuple[KohnShamSystem, np.ndarray]:
        if not (self._last and self.results):
            raise InputError("Calculator: there is no ground state yet: first ask for the energy")
        return self._last

    def _find_ground_state(self) -> None:
        comm = world()
        still = self.atoms.copy()  # ASE itself moves the atoms, and applies their constraints
        still.set_constraint()
        for name in ("masses", "momenta"):
            still.arrays.pop(name, None)
        settings = settings_from_dict(self._sections(), atoms=still, source="Calculator")
        if settings.electrons and not settings.electrons.functional.has_energy:
            cause = f"{settings.electrons.xc} has no energy, and so no forces"
            raise InputError(f"Calculator: electrons.xc: {cause}")
        system = plan_system(settings, comm)
        log = Log(comm.rank == 0, self.verbose)
        # Atoms may move; with any other change the last orbitals are of no use.
        basis = settings.ground_state_physics() | {"structure.atoms": settings.atoms().symbols}
        assert isinstance(system, KohnShamSystem)
        basis["structure.cell"] = system.structure.cell.tolist()
        last = self._last if basis == self._basis else None
        if last and settings.crystal():
            # Another symmetry may prefer another grid, on which the energy would jump.
            system.place(system.structure, tuple(self.ground_state["fft_grid"]))
        with system.running():
            start = last and system.space.taken_from(last[0].space, last[1])
            orbitals, summary, doubts = system.ground_state(start, log.say)
        for doubt in (*input_warnings(settings), *doubts):
            log.warn(doubt)
        self._last = (system, orbitals)
        self._basis = basis
        self._levels = {}
        self.ground_state = summary
        self.results = _results(summary, len(still))

    def _sections(self) -> dict[str, Any]:
        electrons = {"symmetry_tolerance": "0 bohr"}  # ASE's small steps are deliberate
        electrons |= self.parameters
        electrons.pop("bandpath", None)
        if (kpts := electrons.pop("kpts", None)) is not None:
            if electrons.keys() & {"kpoints", "kpoint_shift"}:
                raise InputError("Calculator: kpts: give either this or kpoints, not both")
            electrons |= _grid_of(kpts, self.atoms)
        others: dict[str, Any] = {
            "parallel": electrons.pop("parallel", {}),
            "field": electrons.pop("field", []),
        }
        return others | {"electrons": electrons}

    def _outputmixin_get_results(self) -> Mapping[str, Any]:
        system, orbitals = self._found()
        if not self._levels:
            with failing_together(world()), limited_threads(system.threads):
                self._levels = _levels(system, orbitals, self.parameters.get("bandpath"))
            ground = self.ground_state
            in_the_gap = ground.get("homo_ha", 0) + ground["gap_ha"] / 2
            self._levels["fermi_level"] = ground.get("fermi_level_ha", in_the_gap) / EV
        return self._levels


def _results(summary: Mapping[str, Any], atoms: int) -> dict[str, Any]:
    """E and F part evenly, as T^2, so their mean is the energy with no smearing."""
    energy = summary["total_energy_ha"]
    free_energy = summary.get("free_energy_ha", energy)
    results = {
        "energy": (energy + free_energy) / 2 / EV,
        "free_energy": free_energy / EV,
        "forces": np.array(summary["forces_ha_per_bohr"]) * ANGSTROM / EV,
        "magmom": summary["magnetization"],
        "magmoms": np.array(summary.get("atom_moments", np.zeros(atoms))),
    }
    if "dipole_au" in summary:
        results["dipole"] = np.array(summary["dipole_au"]) / ANGSTROM
    return results


def _grid_of(kpts: Any, atoms: Atoms) -> dict[str, Any]:
    """ASE's grids are Monkhorst and Pack's, of which an even one leaves out Gamma."""
    try:
        keys = kpts if isinstance(kpts, dict) else {"size": np.reshape(kpts, 3)}
        size, offsets = calculator.kpts2sizeandoffsets(atoms=atoms, **keys)
    except (TypeError, ValueError):
        raise InputError(
            "Calculator: kpts: must be three integers, or a dict of size or density and of gamma. "
            "For a band structure, give `bandpath`"
        ) from None
    size = np.array(size)
    return {"kpoints": size, "kpoint_shift": ((1 - size) / 2 + size * offsets).round(9) % 1}


def _levels(system: KohnShamSystem, orbitals: np.ndarray, path: BandPath | None) -> dict[str, Any]:
    """By spin, k-point and band. An occupation is the number of electrons in a level."""
    engine = system.engine
    grid = engine.sizes.kpoints
    filled = max(engine.sizes.bands)
    empty = max(system.electrons.unoccupied, _EMPTY_BANDS * engine.sizes.spinors)
    solver = GroundLevels(engine, orbitals, filled + empty)
    if path is not None:
        if system.electrons.functional.is_hybrid:
            raise InputError("Calculator: bandpath: a hybrid's bands are known only on its k-grid")
        levels = solver.at(path.kpts @ system.structure.reciprocal)
        return {"ibz_kpoints": path.kpts, "eigenvalues": levels / EV}
    levels, fillings = solver.on_grid()
    return {
        "ibz_kpoints": grid.whole[grid.kept],
        "kpoint_weights": grid.weights,
        "eigenvalues": levels[:, grid.kept] / EV,
        "occupations": engine.space.in_an_orbital * fillings[:, grid.kept],
    }
