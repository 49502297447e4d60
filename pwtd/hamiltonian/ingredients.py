"""What terms are built from. Each ingredient is computed once, and only if a term needs it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.dynamics import State
from pwtd.hamiltonian.ace import Compressed
from pwtd.hamiltonian.projectors.localised import Localised
from pwtd.hamiltonian.term import Setup
from pwtd.hamiltonian.terms.hubbard.shells import OnShells, Shells


@dataclass(frozen=True)
class Density:
    """Electrons per volume, for each spin, on the grid and on the density's sphere.

    For a meta-GGA, each spin also has its kinetic energy density and, unless it is at rest, the
    three components of its particles' current density. Both include the vector potential.
    Spinors have one density, and the three components of the magnetization m. `on_shells` has
    the occupations of the `Shells` with a Hubbard U.
    """

    r: Sequence[np.ndarray]
    G: Sequence[np.ndarray]
    tau_r: Sequence[np.ndarray] = ()
    j_r: Sequence[Sequence[np.ndarray]] = ()
    m_r: Sequence[np.ndarray] = ()
    m_G: Sequence[np.ndarray] = ()
    on_shells: np.ndarray = field(default_factory=lambda: np.empty(0, complex))

    @classmethod
    def of(
        cls, on_grid: OrbitalGrid, by_bands: Sequence[np.ndarray], a: np.ndarray, add: Any = None
    ) -> "Density":
        if on_grid.spinors:
            r, G = on_grid.spinors.densities(by_bands)
            return cls(r[:1], G[:1], m_r=r[1:], m_G=G[1:])
        if not on_grid.motion:
            return cls(*on_grid.density(by_bands, add))
        r, j_r, tau_r = zip(*on_grid.motion.densities(by_bands, a), strict=True)
        return cls(r, list(map(on_grid.grid.from_grid, r)), tau_r, list(filter(None, j_r)))

    @property
    def total_G(self) -> np.ndarray:
        return self.G[0] if len(self.G) == 1 else self.G[0] + self.G[1]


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


class Ingredients:
    def __init__(
        self,
        setup: Setup,
        on_grid: OrbitalGrid,
        shells: Shells | None,
        state: State,
        positions: np.ndarray,
        drive: Drive,
    ) -> None:
        self._setup, self.on_grid, self.shells, self._state = setup, on_grid, shells, state
        self.positions = positions  # of the ions, with a molecule in one piece
        self.drive, self.electric = drive, drive.electric
        self.vector_potential = drive.spin_potentials  # a row for each spin
        self.by_bands: list[np.ndarray] | None = None  # of `orbitals`, while a caller has them
        self.localised: Localised | None = None  # if known in time, it shares the density's FFTs

    @cached_property
    def orbitals(self) -> list[np.ndarray]:
        """`psi_nsG` for each block. Their norms are their occupations, so no term sees those."""
        return self.on_grid.space.split_spinors(self._state.orbitals)

    @cached_property
    def density(self) -> Density:
        by_bands = self.by_bands or self.on_grid.by_bands(self.orbitals)
        add = self.localised.add_density if self.localised else None
        density = Density.of(self.on_grid, by_bands, self.vector_potential, add)
        if not self.shells:
            return density
        return replace(density, on_shells=self.shells.occupations(self.on_shells.projector))

    @cached_property
    def on_shells(self) -> OnShells:
        assert self.shells
        return self.shells.at(self.orbitals, self.positions, self.vector_potential)

    @cached_property
    def exchange(self) -> Compressed | None:
        """A hybrid functional's exact exchange operator."""
        fock, is_mixed = self._setup.fock, self._state.occupations is not None
        return fock.of_state(self.orbitals, is_mixed) if fock else None
