"""How the electrons' spin is described: not at all, as two collinear channels, or by spinors."""

from typing import Any, NamedTuple

import numpy as np


class Spin(NamedTuple):
    """The keys of these names. `moments` are numbers, or for spinors vectors."""

    magnetization: float | None
    moments: tuple[Any, ...] | None
    spin_orbit: bool

    @property
    def spinors(self) -> int:
        """The components of an orbital."""
        has_vectors = any(isinstance(moment, tuple) for moment in self.moments or ())
        return 2 if self.spin_orbit or has_vectors else 1

    @property
    def orbitals(self) -> str:
        return "spinors" if self.spinors == 2 else "orbitals"

    @property
    def is_on(self) -> bool:
        return self.spinors == 2 or bool(self.moments) or self.magnetization is not None

    @property
    def is_noncollinear_magnet(self) -> bool:
        return self.spinors == 2 and bool(self.moments)

    @property
    def ignores_moments(self) -> bool:
        """Whether the moments cannot change a state with fixed occupations: none are opposed."""
        return self.spinors == 1 and min(self.moments or [0]) >= 0

    def uniform_moments(self) -> tuple[Any, ...] | None:
        """Among vectors, a number lies along z."""
        if not self.is_noncollinear_magnet:
            return self.moments
        return tuple(m if isinstance(m, tuple) else (0.0, 0.0, m) for m in self.moments or ())

    def moment_vectors(self, atoms: int) -> np.ndarray:
        """A row for each atom. Collinear spins lie along z."""
        moments = np.array(self.moments or np.zeros(atoms), float)
        return moments if moments.ndim == 2 else np.outer(moments, [0, 0, 1])

    def counts(self, electrons: float) -> list[float]:
        """The electrons of each spin. Where the magnetization is free, those at the start."""
        if self.spinors == 2 or not self.is_on:
            return [electrons]
        excess = sum(self.moments or ()) if self.magnetization is None else self.magnetization
        return [(electrons + excess) / 2, (electrons - excess) / 2]
