"""What a cell cannot hold: density at the jump in r, and ions or electrons that go too far."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.checks.findings import DRIFT, Findings
from pwtd.config import Doubts, Settings
from pwtd.coupling import VALENCE_RANGE, Crystal, Molecule, Slab
from pwtd.dynamics import State
from pwtd.fields import Field
from pwtd.hamiltonian.terms import Absorption
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.observables.snapshot import Columns
from pwtd.tddft.evolution import Evolution

_SUM_RULE = 0.02
_EMITTED = 2e-3  # of a layer's electrons, were the cell filled as the middle of its vacuum is


@dataclass
class CellWatch:
    """A bulk crystal has no boundary to watch."""

    settings: Settings
    evolution: Evolution
    found: Findings

    def doubts(self, row: Columns, state: State, h: FrozenHamiltonian) -> Doubts:
        yield from ()

    def figures(self) -> dict[str, float]:
        return {}


class MoleculeWatch(CellWatch):
    def __init__(self, settings: Settings, evolution: Evolution, found: Findings) -> None:
        assert settings.propagation
        super().__init__(settings, evolution, found)
        atoms = settings.atoms()
        gauge = settings.propagation.gauge
        self._weights = jump_weights(atoms, evolution.field, gauge, evolution.setup.options.cutoff)
        if settings.ions_move:  # they can carry their electrons to any face
            self._weights = np.vstack([self._weights, np.diag(atoms.heights)])
        width = settings.absorber.width if settings.absorber else 0
        self._ion_limits = IonLimits(atoms, evolution.setup.options.coulomb == "isolated", width)

    def doubts(self, row: Columns, state: State, h: FrozenHamiltonian) -> Doubts:
        yield from self._jump(h)
        if state.ions:
            yield from self._ion_limits.passed(h.given.positions)
            yield from self._unspared_tails(row, h, state.time)

    def figures(self) -> dict[str, float]:
        return {"sum_rule_error": self.found.sum_rule_error}

    def _unspared_tails(self, row: dict[str, float], h: FrozenHamiltonian, t: float) -> Doubts:
        for term in self.evolution.hamiltonian.terms:
            if t == 0 and isinstance(term, Absorption):
                self.found.tails_rate = 2 * float(
                    self.evolution.total(term.unspared(h.given.density))
                )
        if DRIFT < row.get("electrons_lost", 0) < self.found.tails_rate * t:
            yield (
                "tails",
                "absorber: it spares the ground state only at the ions' first places, so the "
                "electrons that it has taken may be bound ones: give the molecule more vacuum, or "
                "raise the cutoff",
            )

    def _jump(self, h: FrozenHamiltonian) -> Doubts:
        on_faces = self.evolution.total(h.setup.r.at_jumps(h.given.density.r))
        costs = self._weights * on_faces / self.evolution.setup.electrons
        worst = costs[costs.sum(axis=1).argmax()]
        self.found.sum_rule_error = max(self.found.sum_rule_error, float(worst.sum()))
        if worst.sum() > _SUM_RULE:
            absorber = "widen the" if self.settings.absorber else "add an"
            yield (
                "density at jump",
                f"structure: the density reaches the face of the cell at which r jumps, along "
                f"cell vector {worst.argmax() + 1}. That spoils the dipole, by about "
                f"{worst.sum():.0%} of the sum rule: give the molecule more vacuum, or "
                f"{absorber} [absorber] if the field sets electrons free",
            )


class SlabWatch(CellWatch):
    def doubts(self, row: Columns, state: State, h: FrozenHamiltonian) -> Doubts:
        height = self.settings.atoms().heights[2]
        normal = self.settings.atoms().cell[2]
        in_vacuum = height * self.evolution.total(h.setup.r.at_jumps(h.given.density.r))[2]
        if (
            in_vacuum > _EMITTED * self.evolution.setup.electrons
            or np.ptp(h.given.positions @ normal) > height**2 / 2
        ):
            yield (
                "beyond slab",
                "electrons.coulomb: electrons or ions have gone more than half of cell vector 3 "
                "from the layer, where their interaction is cut: lengthen it, or weaken the field",
            )


WATCHES: dict[type, type[CellWatch]] = {
    Molecule: MoleculeWatch,
    Slab: SlabWatch,
    Crystal: CellWatch,
}


def jump_weights(structure: Structure, field: Field, gauge: str, cutoff: float) -> np.ndarray:
    """For each direction e of the field, what a unit of density on each face costs the sum rule.

    The oscillator strengths add up to the integral of rho grad(x) . grad(x), where x = r . e. At
    a jump of height L, grad(x) has a spike -L delta, which adds rho (L^2 delta(0) - 2 L). Waves
    up to q make delta(0) = q / pi. In the velocity gauge only the dipole has the spike: -rho L.
    """
    lengths = abs(_directions(field) @ structure.cell.T)
    one_spike = lengths**2 / np.linalg.norm(structure.cell, axis=1)
    if gauge == "velocity":
        return one_spike
    q = sqrt(2 * min(cutoff, VALENCE_RANGE))
    return np.maximum(lengths**2 * q / np.pi - 2 * one_spike, one_spike)


def _directions(field: Field) -> np.ndarray:
    """Samples of each part of the field, the largest of which has length 1."""
    parts = [np.array([p.electric(t) for t in np.linspace(*p.span, 200)]) for p in field.pulses]
    parts = [part for part in parts if part.any()] + [kick.vector[None] for kick in field.kicks]
    return np.vstack([np.zeros(3), *(p / np.linalg.norm(p, axis=1).max() for p in parts)])


class IonLimits:
    """Where moving ions may go. The input's checks warn of limits passed at the start."""

    def __init__(self, start: Structure, isolated: bool, absorber_width: float) -> None:
        self._symbols = start.symbols
        self._isolated = isolated
        self._width = absorber_width
        self._inverse = np.linalg.inv(start.cell)
        self._cut = start.vacuum_cut()
        self._heights = start.heights
        self._at_start = dict(self._passed(start.unwrapped()))

    def passed(self, positions: np.ndarray) -> list[tuple[str, str]]:
        """The kind and the warning of each limit that these unwrapped positions are past."""
        return [doubt for doubt in self._passed(positions) if doubt[0] not in self._at_start]

    def _passed(self, positions: np.ndarray) -> Doubts:
        fractions = positions @ self._inverse - self._cut
        inside = (np.minimum(fractions, 1 - fractions) * self._heights).min(axis=1)
        atom = f"atom {inside.argmin() + 1} ({self._symbols[inside.argmin()]})"
        if inside.min() < 0:
            yield (
                "ion at jump",
                f"structure: {atom} has crossed the face of the cell at which r jumps, so the "
                "dipole and the field's pull are wrong: enlarge the cell",
            )
        if self._width and inside.min() < self._width:
            yield (
                "ion in absorber",
                f"absorber.width: {atom} has moved into the absorber, which removes its bound "
                "electrons: enlarge the cell",
            )
        if self._isolated and (spans := np.ptp(fractions, axis=0)).max() > 0.5:
            yield (
                "ions apart",
                "electrons.coulomb: the ions have moved more than half of cell vector "
                f'{spans.argmax() + 1} apart, and "isolated" then gives wrong forces: enlarge the '
                "cell",
            )
