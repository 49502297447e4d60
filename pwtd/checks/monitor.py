"""Watching a propagation, step by step. The manual's page of warnings explains each check."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from math import hypot
from typing import Any

import numpy as np

from pwtd.checks.balance import Balance
from pwtd.checks.boundaries import IonLimits, jump_weights
from pwtd.checks.cutoff import rim_energy
from pwtd.checks.steps import StepSums
from pwtd.config import Settings
from pwtd.config.resolution import Resolution
from pwtd.dynamics import SCHEMES, State
from pwtd.errors import ConvergenceError
from pwtd.hamiltonian.terms import Absorption
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.tddft.evolution import Evolution
from pwtd.units import EV, FS

_STRIDE = 7  # steps between looks at the state: less than the 8 of the shortest period
_DRIFT = 1e-3  # electrons, which is about 0.01 eV
_SUM_RULE = 0.02
_MISMATCH = 0.01  # of the largest change of energy; the curves' error is several times that
_LEFT, _LEFT_ERROR = 0.03, 7  # of the energy that a pulse leaves; and its error, in mismatches
_NOISE = 1e-6  # of the energy, in single precision or at the default tolerance
_EMITTED = 2e-3  # of a layer's electrons, were the cell filled as the middle of its vacuum is
_RUNAWAY = 30  # times the energy that the field has put in
_RIM_GROWTH, _RIM_ENERGY = 1.5, 1e-4  # over the ground state's; and in Ha an electron
_FIELD, _DIPOLE, _CURRENT, _POTENTIAL = (
    [f"{name}_{axis}_au" for axis in "xyz"]
    for name in ("field", "dipole", "current", "vector_potential")
)

Doubts = Iterator[tuple[str, str]]  # the kind of each, and its warning


@dataclass
class Findings:
    """What a restart must remember. Checkpoints hold these attributes by name."""

    rim_energy: float  # of the ground state
    sum_rule_error: float = 0.0
    ion_energies: list[float] = field(default_factory=list)  # the least and most kinetic energy
    electrons_lost: float = 0.0
    tails_rate: float = 0.0  # at which an absorber would eat the ground state, if it spared nothing
    holding_work: float = 0.0  # that keeping the ions at their velocities has taken
    holding_power: list[float] = field(default_factory=list)  # the latest time, and the power then


class Monitor:
    """Every method is collective, and gives the same answer on all ranks."""

    def __init__(self, settings: Settings, evolution: Evolution) -> None:
        assert settings.propagation
        self._settings, self._steps, self._evolution = settings, settings.propagation, evolution
        self._setup = setup = evolution.hamiltonian.setup
        self._options, self._electrons = setup.options, setup.electrons
        self._structure = structure = settings.atoms()
        self._rim_energy = partial(rim_energy, evolution.space, setup.options.cutoff)
        self._weights = jump_weights(
            structure, evolution.field, self._steps.gauge, setup.options.cutoff
        )
        if self._steps.ions != "fixed":  # they can carry their electrons to any face
            self._weights = np.vstack([self._weights, np.diag(structure.heights)])
        width = settings.absorber.width if settings.absorber else 0
        self._ion_limits = IonLimits(structure, setup.options.coulomb == "isolated", width)
        self._resolution = Resolution(self._steps.scheme, evolution.field)
        self._looked_at_potential = 0.0
        self._balance: Balance | None = None

    def begin(self, psi: np.ndarray, stored: dict[str, Any] | None = None) -> None:
        """Start from the ground state, or go on from what `state` gave."""
        self._found = Findings(**stored["findings"]) if stored else Findings(self._rim_energy(psi))
        self._balance = Balance(**stored["balance"]) if stored else None
        self._step_sums = StepSums(**(stored or {}).get("steps", {}))

    def state(self, others: dict[str, float]) -> dict[str, Any]:
        """The `figures` for results.json, with these others, and what `begin` needs."""
        assert self._balance
        self._balance.settle()
        figures = {
            "field_work_ha": self._balance.work,
            "energy_mismatch_ha": self._balance.largest_mismatch,
        }
        if not self._options.has_energy:
            figures = {"field_work_ha": self._balance.work, "energy_is_work": True}
        if self._steps.ions == "held":
            figures["holding_work_ha"] = self._found.holding_work
        if not self._options.kpoints:
            figures["sum_rule_error"] = self._found.sum_rule_error
        return {
            "figures": figures
            | self._step_sums.figures(self._resolution, self._steps.step)
            | others,
            "steps": asdict(self._step_sums),
            "findings": asdict(self._found),
            "balance": asdict(self._balance),
        }

    def note_step(self, start: float, end: float, residual: float) -> None:
        self._step_sums.add(self._resolution, end, end - start, residual)

    def energy_left(self, t: float) -> float | None:
        """By the pulses, once they are over, unless it is lost in rounding."""
        assert self._balance
        self._balance.settle()
        left = self._balance.gain if self._options.has_energy else self._balance.work
        return left if 0 < self._resolution.end <= t and abs(left) > self._noise() else None

    def after_step(
        self, index: int, row: dict[str, float], state: State, h: FrozenHamiltonian
    ) -> Doubts:
        psi, _, t, ions = state
        self._refuse_runaway(state)
        a = hypot(*(row.get(name, 0.0) for name in _POTENTIAL))
        # A short pulse could come and go between two strides.
        if index % _STRIDE and t < self._steps.duration and a <= 1.5 * self._looked_at_potential:
            return
        self._looked_at_potential = max(a, self._looked_at_potential)
        doubts = [*self._drift(row), *self._cutoff(psi, a)]
        if not self._options.kpoints:
            doubts += self._jump(h)
            doubts += self._ion_limits.passed(h.given.positions) if ions else []
            doubts += self._unspared_tails(row, h, t) if ions else []
        if self._options.coulomb == "slab":
            doubts += self._beyond_slab(h)
        for kind, doubt in doubts:
            yield kind, f"{doubt} (first seen at t = {t / FS:.4g} fs)" if t else doubt

    def at_checkpoint(self, t: float) -> Doubts:
        """The verdict on the energy, which waits until the field has shown its strength."""
        pulses, steps, found = self._evolution.field.pulses, self._steps, self._found
        if not self._options.has_energy:
            return
        if t < min(steps.duration, max((sum(pulse.span) / 2 for pulse in pulses), default=0)):
            return
        assert self._balance
        self._balance.settle()
        of_ions = max(np.ptp(found.ion_energies or 0), abs(found.holding_work))
        scale = max(self._balance.largest_change, self._kick_energy(t), of_ions)
        absorbed = found.electrons_lost * self._options.cutoff  # the most that they can carry
        mismatch = self._balance.largest_mismatch
        allowed = self._noise() + absorbed
        key, cure = "step", "take a shorter step"
        if steps.step is None:
            key, cure = "accuracy", "ask for a smaller accuracy"
        if steps.tolerance > _NOISE and SCHEMES[steps.scheme].stages:
            cure += ", or a smaller tolerance"
        if steps.gauge == "velocity" and pulses and not self._options.kpoints:
            cure += (
                ". If that does not help, the cutoff is too low for this vector potential: raise "
                'it, or use gauge = "length"'
            )
        done = "done on the ions" if steps.ions == "held" else "that the field did"
        if mismatch > _MISMATCH * scale + allowed:
            yield (
                "balance",
                f"propagation.{key}: the energy gained differs from the work {done} by "
                f"{mismatch / EV:.2g} eV, which is {mismatch / scale:.0%} of the largest change, "
                f"so the curves are not accurate: {cure}",
            )
        left = self.energy_left(t)
        if left and mismatch > _LEFT * max(abs(left), self._kick_energy(t)) + allowed:
            error = _LEFT_ERROR * mismatch
            yield (
                "energy left",
                f"propagation.{key}: the energy left by the pulse, {left / EV:.3g} eV, may be "
                f"wrong by {error / EV:.2g} eV, which is {error / abs(left):.0%} of it, since the "
                f"energy gained differs from the work {done} by {mismatch / EV:.2g} eV: {cure}",
            )

    def note_energy(self, row: dict[str, float], state: State) -> dict[str, float]:
        """For each row, and also just before a kick. Returns what stands in for its energy."""
        found, t, ions = self._found, state.time, state.ions
        dipole, current = [0.0] * 3, [0.0] * 3
        if not self._options.kpoints:
            dipole = [row[name] for name in _DIPOLE]
        else:
            current = [row[name] * self._setup.grid.volume for name in _CURRENT]
            if ions:  # the current leaves them out
                dipole = (self._setup.charges @ ions.positions).tolist()
        if ions:
            seen = [*found.ion_energies, ions.kinetic_energy()]
            found.ion_energies = [min(seen), max(seen)]
            before, power = found.holding_power or (t, 0.0)
            found.holding_work += float(t - before) * (power + ions.power()) / 2
            found.holding_power = [float(t), ions.power()]
        found.electrons_lost = max(row.get("electrons_lost", 0.0), found.electrons_lost)
        # A projectile's kinetic energy never changes, and would swamp the measure of rounding.
        held = found.holding_work + ions.kinetic_energy() if ions and ions.held else 0.0
        self._balance = self._balance or Balance(row["energy_ha"] - held)
        electric = [row[name] for name in _FIELD]
        sample = [float(t), row["energy_ha"] - held, *electric, *dipole, *current]
        self._balance.add(sample, kicked=t in self._evolution.field.kick_times)
        if self._options.has_energy:
            return {}
        self._balance.settle()
        return {"energy_ha": self._balance.work + self._balance.kicks}

    def _noise(self) -> float:
        """In the energy."""
        assert self._balance
        size = max(abs(self._balance.first_energy), self._electrons)
        return 2 * size * max(min(_NOISE, self._steps.tolerance), 1e-9)

    def _refuse_runaway(self, state: State) -> None:
        """The long-range kernel's energy is negative, and only an instability lets it grow."""
        if not (feedback := self._evolution.feedback) or feedback.beta > 0:
            return
        assert self._balance
        p, volume = feedback.polarisation(state), self._setup.grid.volume
        released = -feedback.beta * volume * (p @ p) / 2
        if released > _RUNAWAY * (self._kick_energy(state.time) + _NOISE * self._electrons / 100):
            self._balance.settle()
            if released > _RUNAWAY * self._balance.largest_work:
                raise ConvergenceError(
                    f"{self._settings.source}: propagation.lrc: the kernel is unstable, and by t = "
                    f"{state.time / FS:.4g} fs the polarisation has grown by itself. That happens "
                    "once alpha passes 4 pi / (epsilon - 1), and a strong field lowers that limit: "
                    "take a smaller alpha"
                )

    def _kick_energy(self, t: float) -> float:
        kicks = (kick for kick in self._evolution.field.kicks if kick.time <= t)
        return self._electrons * sum(kick.strength**2 for kick in kicks) / 2

    def _drift(self, row: dict[str, float]) -> Doubts:
        if not self._settings.absorber and abs(row["electrons"] - self._electrons) >= _DRIFT:
            yield (
                "drift",
                f"propagation.step: the number of electrons has drifted by {_DRIFT:g}, and the "
                "energy with it: the step is stable, but too long to be accurate",
            )

    def _unspared_tails(self, row: dict[str, float], h: FrozenHamiltonian, t: float) -> Doubts:
        for term in self._evolution.hamiltonian.terms:
            if t == 0 and isinstance(term, Absorption):
                self._found.tails_rate = 2 * float(
                    self._evolution.total(term.unspared(h.given.density))
                )
        if _DRIFT < row.get("electrons_lost", 0) < self._found.tails_rate * t:
            yield (
                "tails",
                "absorber: it spares the ground state only at the ions' first places, so the "
                "electrons that it has taken may be bound ones: give the molecule more vacuum, or "
                "raise the cutoff",
            )

    def _cutoff(self, psi: np.ndarray, a: float) -> Doubts:
        energy, ground = self._rim_energy(psi), self._found.rim_energy
        if energy > max(_RIM_GROWTH * ground, ground + _RIM_ENERGY * self._electrons):
            cause = f"for this vector potential ({a:.2g} au)" if a else "for electrons this fast"
            yield (
                "cutoff",
                f"electrons.cutoff: it is too low {cause}: the planewaves no longer hold the "
                "orbitals, so the energy and the response are wrong. Raise the cutoff",
            )

    def _beyond_slab(self, h: FrozenHamiltonian) -> Doubts:
        height, normal = self._structure.heights[2], self._structure.cell[2]
        in_vacuum = height * self._evolution.total(self._setup.r.at_jumps(h.given.density.r))[2]
        if (
            in_vacuum > _EMITTED * self._electrons
            or np.ptp(h.given.positions @ normal) > height**2 / 2
        ):
            yield (
                "beyond slab",
                "electrons.coulomb: electrons or ions have gone more than half of cell vector 3 "
                "from the layer, where their interaction is cut: lengthen it, or weaken the field",
            )

    def _jump(self, h: FrozenHamiltonian) -> Doubts:
        on_faces = self._evolution.total(self._setup.r.at_jumps(h.given.density.r))
        costs = self._weights * on_faces / self._electrons
        worst = costs[costs.sum(axis=1).argmax()]
        self._found.sum_rule_error = max(self._found.sum_rule_error, float(worst.sum()))
        if worst.sum() > _SUM_RULE:
            absorber = "widen the" if self._settings.absorber else "add an"
            yield (
                "density at jump",
                f"structure: the density reaches the face of the cell at which r jumps, along "
                f"cell vector {worst.argmax() + 1}. That spoils the dipole, by about "
                f"{worst.sum():.0%} of the sum rule: give the molecule more vacuum, or "
                f"{absorber} [absorber] if the field sets electrons free",
            )
