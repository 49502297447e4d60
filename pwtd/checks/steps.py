"""What the steps so far resolve, and how much noise their solver has left."""

from dataclasses import dataclass

from pwtd.config import Resolution
from pwtd.units import EV


@dataclass
class StepSums:
    """Over the steps since the field's onset. Checkpoints hold these attributes by name."""

    time: float = 0.0
    powers: float = 0.0
    squared_residuals: float = 0.0
    count: int = 0

    def add(self, resolution: Resolution, end: float, step: float, residual: float) -> None:
        if end > resolution.onset:
            self.time += step
            self.powers += float(resolution.power(step))
            self.squared_residuals += residual**2
            self.count += 1

    def figures(self, resolution: Resolution, fixed: float | None) -> dict[str, float]:
        """Until the field's onset, automatic steps say nothing."""
        step = fixed or (self.count and resolution.mean_step(self.powers, self.time))
        figures = {"trusted_up_to_ev": resolution.highest_energy(step) / EV} if step else {}
        if self.count:
            figures["solver_residual"] = (self.squared_residuals / self.count) ** 0.5
        return figures
