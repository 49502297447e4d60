"""Ehrenfest dynamics: classical ions, moved by velocity Verlet between the electrons' steps."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Ions:
    """At one time. Their path through a step is known in advance, as that of a field is."""

    masses: np.ndarray
    fixed: np.ndarray  # the components along which each cannot move
    held: bool  # at their velocities, as if their masses were infinite
    time: float
    positions: np.ndarray
    velocities: np.ndarray
    forces: np.ndarray

    def at(self, t: float) -> np.ndarray:
        h = t - self.time
        return self.positions + h * self.velocities + h**2 / 2 * self._over_mass(self.forces)

    def kicked(self, impulses: np.ndarray) -> "Ions":
        return replace(self, velocities=self.velocities + self._over_mass(impulses))

    def arrived(self, t: float, forces: np.ndarray) -> "Ions":
        """At the end t of a step, where the forces are these."""
        moved = replace(self, time=t, positions=self.at(t), forces=forces)
        return moved.kicked((t - self.time) * (self.forces + forces) / 2)

    def kinetic_energy(self) -> float:
        return float(self.masses @ (self.velocities**2).sum(axis=1) / 2)

    def power(self) -> float:
        """The work in unit time that holding them takes."""
        return -float(np.vdot(self.forces, self.velocities)) if self.held else 0.0

    def _over_mass(self, vectors: np.ndarray) -> np.ndarray:
        return ~(self.fixed | self.held) * vectors / self.masses[:, None]
