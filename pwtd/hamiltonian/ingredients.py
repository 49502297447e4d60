"""What terms are built from. Each ingredient is computed once, and only if a term needs it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pwtd.basis.grid import Rows
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.dynamics import State
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.projectors.localised import Localised

T = TypeVar("T")


class Drive(NamedTuple):
    """The field at one time. It couples as r . electric, and as (p + A)^2 / 2.

    A is vector_potential + splitting for spin up, and vector_potential - splitting for spin down.
    """

    electric: np.ndarray = np.zeros(3)
    vector_potential: np.ndarray = np.zeros(3)
    splitting: np.ndarray = np.zeros(3)

    @property
    def spin_potentials(self) -> np.ndarray:
        return np.array([self.vector_potential + sign * self.splitting for sign in (1, -1)])


NO_DRIVE = Drive()


class Source(Protocol):
    """The Hamiltonian, as its ingredients see it."""

    @property
    def on_grid(self) -> OrbitalGrid: ...

    def density(self, given: "Ingredients") -> Density: ...

    def lagged(self, bands: Rows, *, is_mixed: bool) -> Lagged | None: ...


class Ingredients:
    def __init__(
        self,
        source: Source,
        state: State,
        positions: np.ndarray,
        drive: Drive,
        lagged: Lagged | None = None,
    ) -> None:
        self._source = source
        self.state = state
        self._lagged = lagged  # which stands in for the state's
        self._remembered: dict[Callable, Any] = {}
        self.on_grid = source.on_grid
        self.positions = positions  # of the ions, with a molecule in one piece
        self.time = state.time
        self.drive = drive
        self.electric = drive.electric
        self.vector_potential = drive.spin_potentials  # a row for each spin
        self.by_bands: list[np.ndarray] | None = None  # of `orbitals`, while a caller has them
        self.localised: Localised | None = None  # if known in time, it shares the density's FFTs

    @cached_property
    def orbitals(self) -> list[np.ndarray]:
        """`psi_nsG` for each block. Their norms are their occupations, so no term sees those."""
        return self.on_grid.space.split_spinors(self.state.orbitals)

    @cached_property
    def density(self) -> Density:
        return self._source.density(self)

    @cached_property
    def lagged(self) -> Lagged | None:
        is_mixed = self.state.occupations is not None
        return self._lagged or self._source.lagged(self.orbitals, is_mixed=is_mixed)

    @property
    def everything(self) -> "Ingredients":
        return self

    def remembered(self, make: Callable[["Ingredients"], T]) -> T:
        """An ingredient of a term's own."""
        if make not in self._remembered:
            self._remembered[make] = make(self)
        return self._remembered[make]
