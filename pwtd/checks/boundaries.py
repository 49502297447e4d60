"""What a molecule's cell cannot hold: density at the jump in r, and ions that go too far."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.fields import Field
from pwtd.units import EV

_SPECTRUM = 30 * EV  # the sum rule is taken up to here, as `pwtd spectrum` takes it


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
    q = sqrt(2 * min(cutoff, _SPECTRUM))
    return np.maximum(lengths**2 * q / np.pi - 2 * one_spike, one_spike)


def _directions(field: Field) -> np.ndarray:
    """Samples of each part of the field, the largest of which has length 1."""
    parts = [np.array([p.electric(t) for t in np.linspace(*p.span, 200)]) for p in field.pulses]
    parts = [part for part in parts if part.any()] + [kick.vector[None] for kick in field.kicks]
    return np.vstack([np.zeros(3), *(p / np.linalg.norm(p, axis=1).max() for p in parts)])


class IonLimits:
    """Where moving ions may go. The input's checks warn of limits passed at the start."""

    def __init__(self, start: Structure, isolated: bool, absorber_width: float) -> None:
        self._symbols, self._isolated, self._width = start.symbols, isolated, absorber_width
        self._inverse, self._cut = np.linalg.inv(start.cell), start.vacuum_cut()
        self._heights = start.heights
        self._at_start = dict(self._passed(start.unwrapped()))

    def passed(self, positions: np.ndarray) -> list[tuple[str, str]]:
        """The kind and the warning of each limit that these unwrapped positions are past."""
        return [doubt for doubt in self._passed(positions) if doubt[0] not in self._at_start]

    def _passed(self, positions: np.ndarray) -> Iterator[tuple[str, str]]:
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
