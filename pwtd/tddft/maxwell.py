"""Maxwell's equations across a film, for the vector potential A with E = -dA/dt.

The light's state y has rows of vectors. Whatever belongs to the cells has a row for each. Sources:
Yabana and others, Phys. Rev. B 85, 045134 (2012), and Yamada and others, Phys. Rev. B 98, 245147
(2018).
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial import legendre

from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import PRECISION, Symmetry
from pwtd.config.film import Film
from pwtd.fields import unit_vector
from pwtd.units import NANOMETRE, SPEED_OF_LIGHT

_SPARE = 2  # polynomials that the field has beyond the current's


class Light(ABC):
    """The cells lie at Gauss's points, with these `depths` and these `shares` of the film.

    The first half of y is a vector potential, and the second its rate. Along the normal no light
    leaves, and the charge on the faces gives d^2 A / dt^2 = 4 pi J.
    """

    rows: int

    def __init__(self, film: Film, atoms: Structure) -> None:
        assert film.cells and film.normal
        self.film = film
        self.thickness = film.depth(atoms)
        self.nodes, weights = legendre.leggauss(film.cells)
        self.depths = (film.thickness or 0) * (self.nodes + 1) / 2
        self.shares = weights / 2
        normal = unit_vector(film.normal)
        self.across = np.eye(3) - np.outer(normal, normal)
        # A layer's Hartree potential has that field already.
        self.along = np.outer(normal, normal) * bool(film.thickness)

    @abstractmethod
    def rate(self, y: np.ndarray, currents: np.ndarray, incident: np.ndarray) -> np.ndarray:
        """dy/dt, for the cells' current densities and the incident E."""

    @abstractmethod
    def in_cells(self, y: np.ndarray, incident: np.ndarray) -> np.ndarray:
        """A, from y and the incident A. From minus their rates it gives E."""

    @abstractmethod
    def at_faces(self, y: np.ndarray, incident: np.ndarray) -> np.ndarray:
        """The same for the transverse part, in front and behind."""

    @abstractmethod
    def energy(self, y: np.ndarray) -> float:
        """The field's, for each unit of volume."""

    @abstractmethod
    def unresolved(self, y: np.ndarray, current: np.ndarray, e: np.ndarray, w: float) -> float:
        """The root mean square of the field that the cells do not see, in a wave of frequency w."""


class ThinFilm(Light):
    """A sheet of current d J, in which E = (2 n1 E_incident - 4 pi d J / c) / (n1 + n2)."""

    rows = 2

    def rate(self, y: np.ndarray, currents: np.ndarray, incident: np.ndarray) -> np.ndarray:
        (j,) = currents
        indices = self.film.index_before + self.film.index_after
        radiated = 4 * np.pi * self.thickness * j / (SPEED_OF_LIGHT * indices)
        return np.array([radiated @ self.across + y[1], 4 * np.pi * j @ self.along])

    def in_cells(self, y: np.ndarray, incident: np.ndarray) -> np.ndarray:
        return y[:1] + self.film.transmission * incident

    def at_faces(self, y: np.ndarray, incident: np.ndarray) -> np.ndarray:
        return np.repeat(self.in_cells(y, incident) @ self.across, 2, axis=0)

    def energy(self, y: np.ndarray) -> float:
        return float(y[1] @ y[1]) / (8 * np.pi)

    def unresolved(self, y: np.ndarray, current: np.ndarray, e: np.ndarray, w: float) -> float:
        """The mean magnetic field gives E a slope."""
        d = self.film.thickness or 0
        sheet = 2 * np.pi * d * current @ self.across / SPEED_OF_LIGHT
        magnetic = np.linalg.norm(self.film.index_after * e @ self.across + sheet)
        return float(w * d / SPEED_OF_LIGHT * magnetic / 12**0.5)


class ThickFilm(Light):
    """d^2 A / dt^2 = c^2 d^2 A / dz^2 + 4 pi J, by Galerkin's method in Legendre's polynomials.

    Each has a mean square of 1. J is the polynomial through the cells, and they see as many terms
    of A, so energy is conserved. At the faces, all waves but the incident one travel outwards.
    """

    def __init__(self, film: Film, atoms: Structure) -> None:
        super().__init__(film, atoms)
        cells = len(self.nodes)
        self.rows = 2 * (count := cells + _SPARE)
        degrees = np.arange(count)
        norms = np.sqrt(2 * degrees + 1)
        self._in_cells = legendre.legvander(self.nodes, count - 1) * norms * (degrees < cells)
        self._at_faces = legendre.legvander(np.array([-1, 1]), count - 1) * norms
        slopes = legendre.legder(np.diag(norms)) / norms[:-1, None]
        crossings = SPEED_OF_LIGHT / self.thickness  # in a unit of time
        self._stiffness = (2 * crossings) ** 2 * slopes.T @ slopes
        self._leaving = crossings * self._at_faces.T * [film.index_before, film.index_after]

    def rate(self, y: np.ndarray, currents: np.ndarray, incident: np.ndarray) -> np.ndarray:
        a, rate = np.split(y, 2)
        outgoing = self._at_faces @ rate + np.outer([2, 0], incident)
        waves = -self._stiffness @ a - self._leaving @ outgoing
        sources = 4 * np.pi * (self._in_cells.T * self.shares) @ currents
        return np.vstack([rate, waves @ self.across + sources])

    def in_cells(self, y: np.ndarray, incident: np.ndarray) -> np.ndarray:
        return self._in_cells @ np.split(y, 2)[0]

    def at_faces(self, y: np.ndarray, incident: np.ndarray) -> np.ndarray:
        return self._at_faces @ np.split(y, 2)[0] @ self.across

    def energy(self, y: np.ndarray) -> float:
        a, rate = np.split(y, 2)
        magnetic = np.vdot(a, self._stiffness @ a @ self.across)
        return float(np.vdot(rate, rate) + magnetic) / (8 * np.pi)

    def unresolved(self, y: np.ndarray, current: np.ndarray, e: np.ndarray, w: float) -> float:
        return float(np.linalg.norm(y[-_SPARE:]))


def light_in(film: Film, atoms: Structure) -> Light:
    return (ThinFilm if film.cells == 1 else ThickFilm)(film, atoms)


def with_normal(symmetry: Symmetry, axes: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The field's axes, and the normal too if the current could flow at a slant to it.

    The film would treat that current's two parts differently, and so break the symmetry.
    """
    free = symmetry.in_field(axes).vector(normal)
    is_slanted = PRECISION < np.linalg.norm(free) < 1 - PRECISION
    return np.vstack([axes, normal]) if is_slanted else axes


def describe_film(film: Film | None) -> list[str]:
    if not (film and film.normal):
        return []
    size = (
        f"{film.thickness / NANOMETRE:g} nm in {film.cells} cell(s)" if film.thickness else "layer"
    )
    normal = (unit_vector(film.normal).round(3) + 0.0).tolist()
    media = f"between the indices {film.index_before:g} and {film.index_after:g}"
    return [f"film         {size}, {media}, with the normal {normal}"]
