"""The self-consistent field (SCF): orbitals for a density, and a better density from them.

The densities are mixed by Anderson's method, which is also known as Pulay's: Chem. Phys. Lett. 73,
393 (1980).
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from pwtd.basis.grid import Rows
from pwtd.dynamics import State
from pwtd.errors import ConvergenceError
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import NO_DRIVE
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.kernels import real_dot
from pwtd.linalg.anderson import Anderson
from pwtd.scf.eigenstates import MOST_EIGENSOLVER_ITERATIONS, improve, random_orbitals, spare_bands
from pwtd.scf.magnetism import is_directed, turn_back

_STEERED = 1e-3  # the residual down to which spinors are held to the given moments' direction
_MOST_RENEWALS = 200  # of a lagged term


class Scf:
    """With each level full or empty. It finds which levels are the lowest.

    `density` is the one whose orbitals are being found. `error` is the residual that the `start`
    has reached, if that is known. `applied` counts this rank's bands that H has acted on.
    """

    mixing_depth = 8
    mixing_step = 0.7
    patience = 8  # iterations that do not halve the residual

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        unoccupied: int,
        start: np.ndarray | None,
        error: float = np.inf,
        positions: np.ndarray | None = None,
    ) -> None:
        self.hamiltonian = hamiltonian
        self.space = hamiltonian.space
        self.sizes = hamiltonian.setup.sizes
        self.applied = 0
        self.levels: list[np.ndarray] = []
        self._world = self.space.layout.world
        self._unoccupied = unoccupied
        self._positions = hamiltonian.setup.first_positions if positions is None else positions
        guess = hamiltonian.guess(self._positions)
        self.density = guess.unpacked(guess.packed())
        rows = [b.bands + spare_bands(b.bands, unoccupied) for b in self.space.blocks]
        shape_r = hamiltonian.setup.grid.to_grid(guess.total_G / hamiltonian.setup.electrons)
        self.orbitals = random_orbitals(hamiltonian, shape_r, rows)
        self._error = 1.0 if start is None else 0.01
        self._least_error = min(self._error, error)
        self._steers = start is None and is_directed(hamiltonian.setup.options)
        if start is not None:
            self.set_filled(start)
            self._restart_from_orbitals()

    def errors(self) -> Iterator[float]:
        """Iterate, yielding the larger of the density's change and the orbitals' residual."""
        self._mixer = Anderson(self.mixing_depth, self.mixing_step, self._world.sum)
        metric = self.density.metric()
        while True:
            residual = self._follow()
            if self._steers and self._error > _STEERED:
                self._turn_spins(turn_back(self.hamiltonian.setup, self._output_density()))
            change = self._output_density().packed()
            x = self.density.packed()
            self.density = self.density.unpacked(x)  # which frees its values on the grid
            change -= x
            squared = self._world.sum(real_dot(change, change * metric**2))
            squared *= self.hamiltonian.grid.volume / max(self.space.bands)
            self._error = max(sqrt(squared), residual)
            yield self._error
            self._precondition(self.density.unpacked(change))
            self.density = self.density.unpacked(
                x + self._mixer.correction(change * metric) / metric
            )
            del x, change

    def find_empty(self, residual: float) -> None:
        """Bring the wanted empty bands to this residual, with the filled ones as they are."""
        tolerances = self._tolerances(1e-2, residual)
        fillings = [np.ones(block.bands) for block in self.space.blocks]
        wanted = max(self._unoccupied, 1)
        for _ in range(_MOST_RENEWALS):
            before = self.levels
            psi = self.filled()
            lagged = self.hamiltonian.lagged(self.orbitals, fillings)
            self._improve(
                self.hamiltonian.build(State(psi), self._positions, lagged=lagged), tolerances, 200
            )
            if not lagged:
                return
            self.set_filled(psi)
            moves = zip(before, self.levels, self.space.bands, strict=False)
            if before and max(abs(a - b)[: n + wanted].max() for a, b, n in moves) < residual / 100:
                return
        raise ConvergenceError("the empty levels of this functional did not settle")

    def filled(self) -> np.ndarray:
        """The filled orbitals, as one flat array."""
        return np.concatenate([x_nG.ravel() for x_nG in self._filled_blocks()])

    def set_filled(self, psi: np.ndarray) -> None:
        for x_nG, psi_nG in zip(self.orbitals, self.space.split(psi), strict=True):
            x_nG[: len(psi_nG)] = psi_nG

    def held_bands(self) -> list[int] | None:
        """Those of `filled`, on the whole grid, where they are not the system's own."""
        return None

    def heat(self) -> float:
        """The temperature times the entropy."""
        return 0.0

    def gap(self) -> float:
        return gap_between(self.sizes, self.levels)

    def _filled_blocks(self) -> list[np.ndarray]:
        return [x_nG[: b.bands] for b, x_nG in zip(self.space.blocks, self.orbitals, strict=True)]

    def _follow(self) -> float:
        """Find the density's orbitals, as far as the loop needs them. Returns their residual."""
        h = self._at_density(self.hamiltonian.lagged(self._filled_blocks()))
        norms = self._improve(h, self._tolerances(0.1 * self._error, np.inf))
        pairs = zip(self.space.blocks, norms, strict=True)
        return max(self._world.gather_all(max(float(r[: block.bands].max()) for block, r in pairs)))

    def _tolerances(self, filled: float, empty: float) -> list[np.ndarray]:
        empties = [empty] * max(self._unoccupied, 1)
        return [np.array([filled] * block.bands + empties) for block in self.space.blocks]

    def _precondition(self, change: Density) -> None:
        """Make the density's change into what the mixer is given, in place."""

    def _at_density(self, lagged: Lagged | None) -> FrozenHamiltonian:
        nothing = State(self.space.zeros(self.hamiltonian.grid.complex))
        return self.hamiltonian.build(nothing, self._positions, NO_DRIVE, self.density, lagged)

    def _improve(
        self, h: FrozenHamiltonian, tolerances: Rows, iterations: int = MOST_EIGENSOLVER_ITERATIONS
    ) -> list[np.ndarray]:
        """Bring each block's lowest bands to their tolerances. Returns the residuals of all."""
        levels, norms, applied = improve(h, self.orbitals, tolerances, iterations)
        self.levels = self.space.by_channel(levels)
        self.applied += applied
        return norms

    def _turn_spins(self, turn: np.ndarray) -> None:
        for block, x_nG in zip(self.space.blocks, self.orbitals, strict=True):
            x_nG[:] = (turn @ x_nG.reshape(len(x_nG), 2, block.size)).reshape(x_nG.shape)

    def _output_density(self) -> Density:
        return self.hamiltonian.density_at_rest(self._filled_blocks(), self._positions)

    def _restart_from_orbitals(self) -> None:
        """Only what lies within the density's sphere is mixed."""
        self.density = self.density.unpacked(self._output_density().packed())


def gap_between(sizes: Sizes, levels: list[np.ndarray]) -> float:
    """From the highest filled level to the lowest empty one; each spin has its own."""
    edges = np.array([e[n - 1 : n + 1] for e, n in zip(levels, sizes.bands, strict=True)])
    spins = np.array([channel.spin for channel in sizes.channels])
    return float(min(edges[spins == s, 1].min() - edges[spins == s, 0].max() for s in set(spins)))
