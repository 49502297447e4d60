"""The eigenstates of H in a given density's potential, filled and empty, at any field."""

from collections.abc import Sequence

import numpy as np

from pwtd.dynamics import State
from pwtd.errors import ConvergenceError
from pwtd.hamiltonian.ingredients import Density, Drive
from pwtd.hamiltonian.total import NO_DRIVE, FrozenHamiltonian, Hamiltonian
from pwtd.kohn_sham.scf import improve, random_orbitals, spare_bands
from pwtd.parallel.comm import Comm
from pwtd.parallel.linalg import overlaps

EMPTY_RESIDUAL = 2e-3  # a level's error is about its square, over the distance to the bands above
_MOST_ITERATIONS, _MOST_COMPRESSIONS = 200, 60


class Levels:
    """`orbitals` and `levels` have the lowest `count` and some spare ones, for this rank's blocks.

    The search starts from the rows of `known`. A hybrid's exchange is that of the lowest bands with
    their `fillings`, so that it follows the vector potential as the bands do.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        density: Density,
        positions: np.ndarray,
        counts: Sequence[int],
        known: Sequence[np.ndarray] = (),
        fillings: Sequence[np.ndarray] = (),
    ) -> None:
        self._hamiltonian, self._density, self.positions = hamiltonian, density, positions
        self.setup, self._counts, self._fillings = hamiltonian.setup, counts, fillings
        rows = [count + spare_bands(count, 0) for count in counts]
        self.orbitals = random_orbitals(hamiltonian, np.sum(density.r, axis=0), rows)
        for x_nG, known_nG in zip(self.orbitals, known, strict=False):
            x_nG[: len(known_nG)] = known_nG[: len(x_nG)]
        self.levels: list[np.ndarray] = []

    def solve(self, drive: Drive = NO_DRIVE, tolerances: Sequence[np.ndarray] = ()) -> float:
        """Bring the lowest bands to their residuals. Returns the cost, in applications."""
        space, fock = self.setup.space, self.setup.fock
        tolerances = tolerances or [np.full(count, EMPTY_RESIDUAL) for count in self._counts]
        share, cost = 1 / (sum(space.bands) * space.layout.pool.size), 0.0
        for _ in range(_MOST_COMPRESSIONS if fock else 1):
            h = self.hamiltonian(drive)
            self.levels, norms, applied = improve(h, self.orbitals, tolerances, _MOST_ITERATIONS)
            failed = any((r[: len(t)] > t).any() for r, t in zip(norms, tolerances, strict=True))
            moved = applied > sum(map(len, self.orbitals))
            failed, moved, applied = space.layout.world.sum(np.array([failed, moved, applied], int))
            cost += share * applied
            # The compressed exchange is exact only on the bands that it was made for.
            if not failed and not (fock and moved):
                return cost
        raise ConvergenceError("the eigenstates did not converge")

    def hamiltonian(self, drive: Drive) -> FrozenHamiltonian:
        hamiltonian, fock = self._hamiltonian, self.setup.fock
        exchange = fock.of_bands(self.orbitals, self._fillings) if fock else None
        state = State(hamiltonian.space.zeros(hamiltonian.grid.complex))
        return hamiltonian.build(state, self.positions, drive, self._density, exchange)

    def basis(self) -> list[np.ndarray]:
        """The wanted bands, orthonormal in double precision."""
        pool, pairs = self.setup.space.layout.pool, zip(self.orbitals, self._counts, strict=True)
        return orthonormal(pool, [x_nG[:count] for x_nG, count in pairs])


def orthonormal(pool: Comm, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
    """By Gram and Schmidt, so that the lowest bands go on spanning what they did."""
    blocks = [x_nG.astype(complex) for x_nG in blocks]
    factors = map(np.linalg.cholesky, overlaps(pool, blocks, blocks))
    return [np.linalg.inv(l.conj()) @ x_nG for l, x_nG in zip(factors, blocks, strict=True)]
