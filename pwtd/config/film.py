"""The section [film], and the cells and the normal that follow from it."""

from math import ceil, sqrt
from typing import Annotated

import numpy as np

from pwtd import units
from pwtd.atoms.structure import Structure
from pwtd.config import values
from pwtd.config.values import Section, Vector, integer, number, quantity
from pwtd.fields import Field, unit_vector
from pwtd.units import SPEED_OF_LIGHT

MOST_CELLS = 200
_INDEX = 4.0  # of refraction, which few materials pass below their gap
_THIN = 0.2  # radians of the wave across a film in vacuum that is one cell
_SKIN = 3.0  # skin depths that one cell may span, in the square of the cells' number


class Film(Section):
    """This section sends the light [through a film](how-to/films.md) of the crystal, at normal
    incidence. The fields of the input are then the incident pulse."""

    thickness: Annotated[float | None, quantity(units.LENGTH, 1, 1e6)] = None
    """The film's thickness. A layer with `coulomb = "slab"` is the film itself, and needs none."""
    cells: Annotated[int | None, integer(1, MOST_CELLS)] = None
    """The number of depths at which the electrons are followed, each in a cell of its own. The
    default is enough for the pulse's own wave in a film with a refractive index of 4."""
    index_before: Annotated[float, number(1, 100)] = 1.0
    """The refractive index of the medium from which the light comes."""
    index_after: Annotated[float, number(1, 100)] = 1.0
    """The refractive index of the medium behind the film, such as a substrate."""
    normal: Annotated[Vector | None, values.DIRECTION] = None
    """The direction in which the light travels. A layer's is its third cell vector. Otherwise the
    default is the first of z, x and y that is at right angles to the field."""

    @property
    def transmission(self) -> float:
        """Fresnel's, for the field, with no film between the two media."""
        return 2 * self.index_before / (self.index_before + self.index_after)

    def depth(self, atoms: Structure) -> float:
        """Over which the cells' current density flows."""
        return self.thickness or float(atoms.heights[2])

    def enough_cells(self, field: Field, plasma_frequency: float) -> int:
        """A polynomial across the film must follow the wave, and its decay into a metal."""
        crossing = (self.thickness or 0) / SPEED_OF_LIGHT
        turn = _INDEX * crossing * max((pulse.frequency for pulse in field.pulses), default=0)
        depths = crossing * plasma_frequency
        if max(turn, depths / _SKIN) * max(self.index_before, self.index_after) ** 2 < _THIN:
            return 1
        return ceil(max(turn / 2 + 1.5 * turn ** (1 / 3) + 1, sqrt(_SKIN * depths)))


def usual_normal(field: Field) -> np.ndarray:
    """The one nearest to an axis, among those at right angles to all of the field."""
    _, sizes, rows = np.linalg.svd(np.vstack([field.axes, np.zeros((3, 3))]), full_matrices=False)
    free = rows[sizes <= max(1e-6 * sizes[0], sizes[2])]
    choices = (free.T @ free)[[2, 0, 1]]
    return unit_vector(choices[np.linalg.norm(choices, axis=1).round(9).argmax()]).round(12) + 0.0
