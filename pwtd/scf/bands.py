"""Non-self-consistent bands: the eigenstates in a given density's potential, at any field."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pwtd.dynamics import State
from pwtd.errors import ConvergenceError
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.linalg.blocks import overlaps
from pwtd.parallel.comm import Comm
from pwtd.scf.eigenstates import improve, random_orbitals, spare_bands

# A level's error is about the square of its residual, over its distance from the bands left out.
_EMPTY_RESIDUAL = 2e-3
_SPARE_RESIDUAL = 2e-2
FILLED_RESIDUAL = 3e-4  # a finer one is given up where rounding keeps it out of reach
_MOST_ROUNDS = 50
_SETTLED = 2e-8
_HARDLY = 8  # applications, which a solve takes where few bands still move


class BandSolver:
    """`orbitals` and `levels` have the lowest `count` and some spare ones, for this rank's blocks.

    It starts from the rows of `known`. A lagged term is that of the lowest bands with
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
        self._hamiltonian = hamiltonian
        self.density = density
        self.positions = positions
        self.setup = hamiltonian.setup
        self._counts = counts
        self._fillings = fillings
        rows = [count + spare_bands(count, 0) for count in counts]
        self.orbitals = random_orbitals(hamiltonian, np.sum(density.r, axis=0), rows)
        for x_nG, known_nG in zip(self.orbitals, known, strict=False):
            x_nG[: len(known_nG)] = known_nG[: len(x_nG)]
        self.levels: list[np.ndarray] = []

    def solve(self, drive: Drive = NO_DRIVE, finer: Sequence[np.ndarray] = ()) -> float:
        """The lowest bands may ask for `finer` residuals. Returns the cost, in applications.

        It goes in short rounds, since a long one piles up rounding errors.
        """
        space = self.setup.space
        tolerances = [np.full(len(x_nG), _SPARE_RESIDUAL) for x_nG in self.orbitals]
        for t, count in zip(tolerances, self._counts, strict=True):
            t[:count] = _EMPTY_RESIDUAL
        for t, own in zip(tolerances, finer, strict=False):
            t[: len(own)] = own
        share = 1 / (sum(space.bands) * space.layout.pool.size)
        cost = 0.0
        h = self._at(drive)
        for turn in range(_MOST_ROUNDS):
            self.levels, norms, applied = improve(h, self.orbitals, tolerances)
            failed = any((r > t).any() for r, t in zip(norms, tolerances, strict=True))
            moved = applied > sum(map(len, self.orbitals))
            failed, moved, applied = space.layout.world.sum(np.array([failed, moved, applied], int))
            cost += share * applied
            if h.given.lagged and (failed or moved):  # it is exact only on its own bands
                h = self._at(drive)
            elif not failed:
                return cost
            if failed and turn:
                tolerances = [np.maximum(t, np.minimum(2 * t, FILLED_RESIDUAL)) for t in tolerances]
        raise ConvergenceError("the eigenstates did not converge")

    def settle(self, drive: Drive) -> None:
        """To the residual that double precision allows, which `solve` may give up on."""
        fine = [np.full(count, _SETTLED) for count in self._counts]
        for _ in range(_MOST_ROUNDS):
            if self.solve(drive, fine) < _HARDLY:
                break

    def _at(self, drive: Drive) -> FrozenHamiltonian:
        lagged = self._hamiltonian.lagged(self.orbitals, self._fillings)
        state = State(self._hamiltonian.space.zeros(self._hamiltonian.grid.complex))
        return self._hamiltonian.build(state, self.positions, drive, self.density, lagged)

    def basis(self) -> list[np.ndarray]:
        """The wanted bands, orthonormal in double precision."""
        pool = self.setup.space.layout.pool
        pairs = zip(self.orbitals, self._counts, strict=True)
        return orthonormal(pool, [x_nG[:count] for x_nG, count in pairs])


class GroundBands:
    """What a `BandSolver` starts from: a ground state's fillings, bands and density."""

    def __init__(self, hamiltonian: Hamiltonian, psi: np.ndarray) -> None:
        self._hamiltonian = hamiltonian
        space = hamiltonian.space
        self.fillings = [sigma.diagonal().real for sigma in space.overlap(psi, psi)]
        self.bands = orthonormal(space.layout.pool, space.split(psi))

    def filled(self, bands: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Orthonormal bands, times the roots of the fillings."""
        pairs = zip(bands, self.fillings, strict=True)
        dtype = self._hamiltonian.grid.complex
        return [(x_nG * np.sqrt(f)[:, None]).astype(dtype) for x_nG, f in pairs]

    @cached_property
    def density(self) -> Density:
        return self._hamiltonian.density_at_rest(self.filled(self.bands))

    def levels(self, count: int | None = None) -> BandSolver:
        """The start for so many bands, or for those that there are."""
        counts = [count or len(f) for f in self.fillings]
        place = self._hamiltonian, self.density, self._hamiltonian.setup.first_positions
        return BandSolver(*place, counts, self.bands, self.fillings)


def orthonormal(pool: Comm, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
    """By Gram and Schmidt, so that the lowest bands go on spanning what they did."""
    blocks = [x_nG.astype(complex) for x_nG in blocks]
    factors = map(np.linalg.cholesky, overlaps(pool, blocks, blocks))
    return [np.linalg.inv(l.conj()) @ x_nG for l, x_nG in zip(factors, blocks, strict=True)]
