"""What stays the same throughout a run in a reduced basis."""

from typing import NamedTuple

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.basis.reduced import ReducedSpace
from pwtd.hamiltonian.setup import Ground, Setup
from pwtd.hamiltonian.sizes import Sizes


class Reach(NamedTuple):
    """Every q = k + A of a run lies near one of the `kpoints` plus one of the `potentials`."""

    kpoints: np.ndarray
    potentials: np.ndarray
    margins: np.ndarray  # a row for each direction, with how far q may stray along it

    def samples(self, count: int) -> np.ndarray:
        """Random ones, which are the same each time and never a point of the grid."""
        random = np.random.default_rng(0)
        k, a = (random.choice(points, count) for points in (self.kpoints, self.potentials))
        return k + a + random.uniform(-1, 1, (count, len(self.margins))) @ self.margins


class ReducedSetup(Setup):
    """`at_gamma` has the basis's planewaves, whole on this rank and in double precision."""

    space: ReducedSpace

    def __init__(
        self,
        sizes: Sizes,
        space: ReducedSpace,
        grid: Grid,
        ground: Ground,
        at_gamma: Setup,
        reach: Reach,
    ) -> None:
        super().__init__(sizes, space, grid, ground)
        self.at_gamma = at_gamma
        self.reach = reach
