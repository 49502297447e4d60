"""Whether a grid is fine enough for projectors in real space."""

import numpy as np

from pwtd.atoms.pseudo import Pseudopotential
from pwtd.atoms.pseudo.confined import Confined, confine
from pwtd.atoms.symmetry import Shape

ROOM = 0.5  # for |A| beyond the cutoff's sphere, which grows in such steps


def confined(
    pseudo: Pseudopotential, cell: np.ndarray, shape: Shape, cutoff: float, room: float = ROOM
) -> Confined | None:
    """For this grid and for |A| up to `room`, or up to as much as can be had."""
    radius = float(np.sqrt(2 * cutoff))
    period = float(2 * np.pi * min(shape / np.linalg.norm(cell, axis=1)))  # of the grid's aliases
    rooms = ROOM * np.arange(round(min(room, radius + ROOM) / ROOM), 0, -1)
    fits = (confine(pseudo, kept, period - kept) for kept in (radius + rooms).tolist())
    return next(filter(None, fits), None)
