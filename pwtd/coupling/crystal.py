"""A crystal, which responds with its current. r . E is not periodic, so it feels A."""

from typing import Any

import numpy as np

from pwtd.config import Doubts, Refusal, Settings
from pwtd.coupling.interface import VALENCE_RANGE, Coupling
from pwtd.coupling.kpoint_symmetry import broken_symmetry
from pwtd.fields import Field
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import FrozenHamiltonian

_MOST_KPOINTS = 64**3


class Crystal(Coupling):
    gauge = "velocity"
    is_finite = False

    def check(self, settings: Settings) -> None:
        steps = settings.propagation
        if self.options.coulomb == "isolated":
            cause = '"isolated" is for molecules, and kpoints for crystals'
            raise Refusal("electrons.coulomb", cause)
        if (count := self.options.kpoint_count) > _MOST_KPOINTS:
            cause = f"gives {count} k-points in all, and the limit is {_MOST_KPOINTS}"
            raise Refusal("electrons.kpoint_shift", cause)
        if steps and steps.gauge == "length":
            raise Refusal("propagation.gauge", 'with kpoints r.E is not periodic: use "velocity"')
        if settings.absorber:
            raise Refusal("absorber", "needs vacuum to lie in, so it cannot go with kpoints")
        if not (steps and (key := steps.induced_key)):
            return
        if steps.ions_move:
            cause = "needs fixed ions, since it is made from the electrons' current alone"
            raise Refusal(key, cause)
        if settings.output.transitions:
            cause = "changes A all the time, and output.transitions needs a constant one"
            raise Refusal(key, cause)

    def doubts(self, settings: Settings) -> Doubts:
        for doubt in settings.unused.doubts_if_crystal:
            yield "structure", doubt
        yield from broken_symmetry(settings)

    def describe(self, sizes: Sizes) -> list[str]:
        grid = sizes.kpoints
        operations = len(grid.symmetry.rotations) if grid.symmetry else 1
        kept = f"{len(grid.kept)} of {len(grid.whole)}"
        return [f"k-points     {kept}, with {operations} operation(s) of symmetry"]

    def highest_harmonic(self, field: Field, frequency: float) -> tuple[float, str]:
        energy = max(min(30 * frequency, VALENCE_RANGE), VALENCE_RANGE / 2)
        return energy, "which covers a crystal's harmonics"

    def probe(self, vector: np.ndarray, volume: float) -> tuple[Drive, float]:
        return Drive(vector_potential=vector), volume

    def summary(self, h: FrozenHamiltonian, fermi_level: float) -> dict[str, Any]:
        return {}
