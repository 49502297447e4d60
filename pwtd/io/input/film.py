"""What a [film] asks of the rest of the input."""

from math import pi, sqrt

import numpy as np

from pwtd.config import Doubts, Electrons, Refusal, Settings
from pwtd.config.film import MOST_CELLS, Film, usual_normal
from pwtd.fields import unit_vector

_SLANT = 1e-5
_OF_ONE_CELL = (
    *("density_at", "density_every", "excited_electrons", "populations", "intraband_current"),
)


def with_cells(settings: Settings, film: Film, electrons: Electrons) -> Settings:
    """And with its normal. A layer has no thickness."""
    atoms = settings.atoms()
    field = settings.total_field()
    if not electrons.kpoints:
        raise Refusal("film", "is made of a crystal or a layer, so it needs electrons.kpoints")
    if electrons.coulomb == "slab":
        normal = unit_vector(atoms.cell[2])
        if (film.thickness or 0) > atoms.heights[2] * (1 + 1e-3):
            raise Refusal("film.thickness", "a layer is the film itself, and is not this thick")
        film = film.changed(thickness=None)
        if (film.cells or 1) > 1:
            raise Refusal("film.cells", "a layer is one cell")
        if film.normal and np.linalg.norm(np.cross(unit_vector(film.normal), normal)) > _SLANT:
            raise Refusal("film.normal", "a layer's is its third cell vector")
    elif not film.thickness:
        raise Refusal("film.thickness", 'is missing: only a layer with coulomb = "slab" has none')
    else:
        normal = usual_normal(field)
    plasma_frequency = sqrt(4 * pi * settings.electron_count() / atoms.volume)
    if (cells := film.cells or film.enough_cells(field, plasma_frequency)) > MOST_CELLS:
        raise Refusal("film.thickness", f"takes {cells} cells, and the limit is {MOST_CELLS}")
    filled_in = film.changed(cells=cells, normal=film.normal or tuple(normal.tolist()))
    return settings.changed(film=filled_in)


def check_film(settings: Settings) -> None:
    if not ((film := settings.film) and film.normal):
        return
    normal = unit_vector(film.normal)
    for index in settings.kicks():
        cause = "a kick is no travelling pulse: for a film's wide spectrum, take a short laser"
        raise Refusal(f"field.{index}.kind", cause)
    for index, pulse in settings.pulses().items():
        if abs(pulse.axes @ normal).max() > _SLANT:
            shown = (normal.round(3) + 0.0).tolist()
            cause = f"has a part along the film's normal {shown}, and light is transverse"
            raise Refusal(f"field.{index}", cause)
    if steps := settings.propagation:
        if key := steps.induced_key:
            raise Refusal(key, "would change A, which in a [film] follows Maxwell's equations")
        if steps.ions_move:
            cause = "must be fixed in a [film], whose field comes from the electrons' current alone"
            raise Refusal("propagation.ions", cause)
    for key in _OF_ONE_CELL if film.cells != 1 else ():
        if getattr(settings.output, key):
            cause = f"is for one cell, and this film has {film.cells}"
            raise Refusal(f"output.{key}", cause)


def film_doubts(settings: Settings) -> Doubts:
    if settings.film and not (settings.propagation and settings.pulses()):
        yield "film", "has no effect without a pulse and a [propagation] section"
