"""A layer, which is a crystal in its plane and does not feel its images across the vacuum."""

from typing import Any

import numpy as np

from pwtd.atoms.structure import LEAST_VACUUM, Structure
from pwtd.config import Doubts, Refusal, Settings
from pwtd.coupling.crystal import Crystal
from pwtd.coupling.molecule import refuse_induced_field
from pwtd.hamiltonian.total import FrozenHamiltonian


class Slab(Crystal):
    def check(self, settings: Settings) -> None:
        options = self.options
        structure = settings.atoms()
        key = "electrons.coulomb"
        refuse_induced_field(settings)
        if not options.kpoints or options.kpoints[2] != 1 or options.shifts[:, 2].any():
            raise Refusal(key, '"slab" needs kpoints in its plane alone, such as [12, 12, 1]')
        super().check(settings)
        height = structure.heights[2]
        if np.linalg.norm(structure.cell[2]) > height * (1 + 1e-10):
            raise Refusal(key, '"slab" needs a third cell vector at right angles to the other two')
        if (thickness := _thickness(structure)) > height / 2 - 2:
            raise Refusal(
                key,
                f"the atoms span {thickness:.1f} of the {height:.1f} bohr of cell vector 3, but a "
                f"slab must fit in half of it: make it {_least_height(structure):.0f} bohr long",
            )
        if options.charge:
            cause = "a charged slab's energy is infinite, so it must be 0"
            raise Refusal("electrons.charge", cause)

    def doubts(self, settings: Settings) -> Doubts:
        if settings.atoms().heights[2] < (needed := _least_height(settings.atoms())):
            yield (
                "electrons.coulomb",
                "the layer's electrons reach beyond half the cell, where their interaction is cut: "
                f"make cell vector 3 at least {needed:.0f} bohr long",
            )
        yield from super().doubts(settings)

    def summary(self, h: FrozenHamiltonian, fermi_level: float) -> dict[str, Any]:
        """The vacuum's potential is zero, but for the step that the layer's dipole makes."""
        grid = h.setup.grid
        height = float(np.linalg.norm(grid.cell[2]))
        dipole = float(h.dipole() @ grid.cell[2]) / height
        half_step = 2 * np.pi * dipole * height / grid.volume
        sides = [float(sign * half_step - fermi_level) for sign in (1, -1)]
        work_functions = {"work_function_ha": -fermi_level, "work_functions_ha": sides}
        return {"normal_dipole_au": dipole} | work_functions


def _thickness(structure: Structure) -> float:
    return structure.heights[2] - structure.vacuum_widths()[2]


def _least_height(structure: Structure) -> float:
    return 2 * (_thickness(structure) + LEAST_VACUUM)
