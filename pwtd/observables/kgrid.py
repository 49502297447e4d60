"""What a crystal's run records of its k-grid: the false current, and the sub-grids' currents."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pwtd.basis.subgrids import DIVISORS, SubGrids
from pwtd.config import Doubts, Settings
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.kohn_sham import KohnSham
from pwtd.linalg.interpolation import Interpolant
from pwtd.observables.snapshot import components
from pwtd.tddft.false_current import false_energy, potentials_of
from pwtd.units import EV

_ROUGH = 0.01  # of the current's peak, for the false current's error
_LEFT_BEHIND = 0.1  # of the energy left


class KGridRecord:
    """Every method is collective. `false` gives the false current of the grid and its sub-grids."""

    def __init__(
        self,
        settings: Settings,
        engine: KohnSham,
        is_insulator: bool,
        stored: dict[str, Any] | None,
        report: Callable[[str], None],
    ) -> None:
        assert settings.propagation
        self._steps = settings.propagation
        self._field = settings.total_field()
        self._volume = engine.structure.volume
        self._is_insulator = is_insulator
        kpoints = engine.sizes.kpoints
        blocks = engine.space.blocks
        self._subgrids = SubGrids(kpoints, engine.structure)
        factors = np.vstack([np.ones(len(kpoints.kept)), self._subgrids.factors])
        self._factors = factors[:, [block.number % len(kpoints.kept) for block in blocks]]
        self._is_induced = settings.has_feedback
        potentials = potentials_of(self._field, settings, engine.space.symmetry)
        if self._field.is_triplet and not len(potentials):  # then it is the spin that rings
            self._factors *= [1 - 2 * block.spin for block in blocks]
        stored = stored or {}
        self._peaks = np.array(stored.get("peaks", np.zeros(len(factors))))
        self._applications = stored.get("applications", 0)
        self.false = stored.get("fit") and Interpolant.restored(stored["fit"])
        self._needs_fit = is_insulator and len(potentials) > 0
        if self._needs_fit and not (self.false and self.false.covers(potentials)):
            report("Finding the k-grid's false current, from ground states along the field's path")
            self.false, cost = engine.false_current(potentials, self._factors, self._steps)
            self._applications += cost
        self._strayed = False
        self.current = np.zeros(3)

    @property
    def peak(self) -> float:
        """Of the current so far, without its false part."""
        return float(self._peaks[0])

    def row(self, h: FrozenHamiltonian) -> dict[str, float]:
        """The columns of kgrid.csv."""
        a = h.given.drive.vector_potential
        currents = h.current(self._factors) / self._volume
        false = self.false(a) if self.false else np.zeros_like(currents)
        currents -= false
        self.current = currents[0]
        self._peaks = np.maximum(self._peaks, np.linalg.norm(currents, axis=1))
        self._strayed |= bool(self.false and self.false.is_extrapolated(a))
        vectors = {"false_current": false[0]} if self._is_insulator else {}
        vectors |= {f"subgrid_{d}": j for d, j in zip(DIVISORS, currents[1:], strict=False)}
        return {k: x for item in vectors.items() for k, x in components(*item).items()}

    def figures(self) -> dict[str, float]:
        """For results.json."""
        figures = {}
        if len(self._peaks) > 1 and self._peaks[0]:
            figures["kpoint_error"] = float(self._subgrids.error(*self._peaks[1:] / self._peaks[0]))
        if self.false:
            figures["false_current_error_au"] = self.false.error
            figures["false_current_applications"] = self._applications
        return figures

    def stored(self) -> dict[str, Any]:
        fit = self.false and self.false.stored()
        return {"fit": fit, "peaks": self._peaks.tolist(), "applications": self._applications}

    def verdicts(self, t: float, energy_left: float | None) -> Doubts:
        """`energy_left` is None until the pulses are over, and where it is lost in rounding."""
        is_rough = self.false and self.false.error > _ROUGH * self._peaks[0] and energy_left
        if self._needs_fit and (not self.false or is_rough or self._strayed):
            yield (
                "false current",
                "electrons.kpoints: the k-grid's false current is not known at every vector "
                "potential of this run, as where A closes the gap on the grid, so a part of it "
                "stays in the spectrum: take a finer grid",
            )
        a = self._field.vector_potential(t) + self._field.impulse(0, t)
        if not energy_left or self._is_induced:
            return
        flow = -self._volume * (self.current @ a) / 2
        energy = self._volume * false_energy(self.false, a) if self.false else flow
        if abs(energy) > _LEFT_BEHIND * abs(energy_left) and not self._field.kicks:
            effect = (
                "is false, since it comes from the finite k-grid and cutoff"
                if self.false
                else "is that of a current which flows on for ever"
            )
            yield (
                "potential left",
                f"field: the pulse leaves a vector potential of {np.linalg.norm(a):.2g} au behind, "
                f"which no travelling light does. Of the {energy_left / EV:.2g} eV that are left, "
                f'{energy / EV:.2g} eV {effect}: set envelope_on = "vector_potential", or give '
                "the field no net area",
            )
