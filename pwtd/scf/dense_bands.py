"""Bands in a reduced basis, by diagonalising each k-point's matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive
from pwtd.hamiltonian.reduced_total import FrozenReduced, ReducedHamiltonian
from pwtd.scf.bands import BandSolver, GroundBands
from pwtd.timing import timed

APPLICATIONS = 25  # that take as long as one diagonalisation


class Eigenstates(NamedTuple):
    """The lowest of this rank's blocks, and the diagonal of their matrices."""

    levels_kn: np.ndarray
    c_kni: np.ndarray
    diagonal_ki: np.ndarray


@timed("eigensolver")
def eigenstates(
    h: FrozenReduced, count: int, blocks: Sequence[int] | None = None, dtype: type | None = None
) -> Eigenstates:
    found = []
    for index in range(len(h.setup.space.blocks)) if blocks is None else blocks:
        matrix = np.asarray(h.matrix(index), dtype)
        diagonal = matrix.diagonal().real.copy()
        levels, c_in = eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
        found.append((levels, c_in.T, diagonal))
    return Eigenstates(*map(np.array, zip(*found, strict=True)))


class DenseBands(BandSolver):
    def __init__(self, hamiltonian: ReducedHamiltonian, density: Density, count: int) -> None:
        self._reduced = hamiltonian
        self._count = count
        self.density = density
        self.setup = hamiltonian.setup

    def solve(self, drive: Drive = NO_DRIVE, finer: Sequence[np.ndarray] = ()) -> float:
        found = eigenstates(self._reduced.at_rest(self.density, drive), self._count)
        self.levels = list(found.levels_kn.astype(float))
        self.orbitals = list(found.c_kni)
        self._counts = [self._count] * len(self.levels)
        return APPLICATIONS


class DenseGround(GroundBands):
    def __init__(self, hamiltonian: ReducedHamiltonian, psi: np.ndarray, density: Density) -> None:
        super().__init__(hamiltonian, psi)
        self._reduced = hamiltonian
        self.density = density

    def levels(self, count: int | None = None) -> BandSolver:
        return DenseBands(self._reduced, self.density, count or len(self.fillings[0]))
