"""The two ways in which a uniform field enters H."""

from dataclasses import dataclass

import numpy as np

from pwtd.fields import Field
from pwtd.hamiltonian.ingredients import Drive


@dataclass(frozen=True)
class LengthGauge:
    """Through the potential r . E(t). A kick multiplies the orbitals by a phase."""

    field: Field
    shifts_bands = False  # whether the states that count as excited depend on the field

    def drive(self, t: float) -> Drive:
        return Drive(electric=self.field.electric(t))

    def phases(self, t: float) -> np.ndarray:
        """For each spin, the wave number that the kicks at this time take from its orbitals."""
        return self.field.impulse(t, t) + np.outer([1, -1], self.field.impulse(t, t, triplet=True))

    def missing_field(self, t: float) -> np.ndarray:
        """What pulls on the ions, and is not in H's forces."""
        return np.zeros(3)

    def raised(self, highest: float, cell: np.ndarray) -> float:
        """The most to which the field raises H's highest eigenvalue."""
        potentials = (abs(cell @ self.field.electric(t)).sum() for t in self.field.pulse_times())
        return highest + max(potentials, default=0) / 2


@dataclass(frozen=True)
class VelocityGauge:
    """Through the momentum p + A(t), in which a kick is a step. Its members are as above."""

    field: Field
    shifts_bands = True

    def drive(self, t: float) -> Drive:
        a = self.field.vector_potential(t)
        return Drive(vector_potential=a, splitting=self.field.splitting(t))

    def phases(self, t: float) -> np.ndarray:
        return np.zeros((2, 3))

    def missing_field(self, t: float) -> np.ndarray:
        return self.field.electric(t)

    def raised(self, highest: float, cell: np.ndarray) -> float:
        first = self.drive(0.0).spin_potentials
        changes = (self.drive(t).spin_potentials - first for t in self.field.sample_times())
        a = max((np.linalg.norm(change, axis=1).max() for change in changes), default=0)
        return highest + a * np.sqrt(2 * abs(highest)) + a**2 / 2


FieldGauge = LengthGauge | VelocityGauge
GAUGES: dict[str, type[FieldGauge]] = {"length": LengthGauge, "velocity": VelocityGauge}
