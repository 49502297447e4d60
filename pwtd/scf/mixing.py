"""The self-consistent field: orbitals for a density, and a better density from those orbitals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pwtd.basis.orbitals import Block, OrbitalSpace
from pwtd.dynamics import State
from pwtd.errors import ConvergenceError, InputError
from pwtd.hamiltonian.ace import Compressed
from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.species import AtomicSum
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.kernels import real_dot
from pwtd.linalg.anderson import Anderson
from pwtd.linalg.eigensolver import lobpcg
from pwtd.parallel.comm import Comm
from pwtd.scf.magnetism import is_directed, turn_back

_STEERED = 1e-3  # the residual down to which spinors are held to the given moments' direction
MOST_EIGENSOLVER_ITERATIONS = 12
_MOST_COMPRESSIONS = 200


def spare_bands(bands: int, unoccupied: int) -> int:
    """Empty bands that are carried along: they give the gap, and speed up the highest filled."""
    return unoccupied + 1 + bands // 16


class SelfConsistency:
    """Density mixing around a block eigensolver. It finds which levels are the lowest.

    `applied` counts the bands that H has acted on, in this rank's blocks.
    """

    mixing_depth = 8
    mixing_step = 0.7

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        unoccupied: int,
        start: np.ndarray | None,
        positions: np.ndarray | None = None,
    ) -> None:
        self.hamiltonian, self.space, self.applied = hamiltonian, hamiltonian.space, 0
        self._world, self._unoccupied = self.space.layout.world, unoccupied
        self._positions = hamiltonian.setup.first_positions if positions is None else positions
        grid, g = hamiltonian.grid, hamiltonian.grid.wave_numbers()
        # Long waves weigh more, as they do in the Hartree potential.
        self._metric_G = np.sqrt(1 + 1 / np.maximum(g, 0.1) ** 2).astype(np.float32)
        atoms = AtomicSum(grid, hamiltonian.setup.species, lambda s: s.form.atomic_density(g))
        atoms_G = atoms.coefficients(self._positions)
        atoms_G /= grid.volume * self._world.sum(atoms_G[g == 0].real.sum())
        setup = hamiltonian.setup
        self._rho_sG = np.outer(setup.options.spin_counts(setup.electrons), atoms_G)
        moments = setup.options.moment_vectors(len(self._positions))
        if self.space.spinors == 2:
            self._rho_sG = np.vstack([self._rho_sG, *map(self._spin_density, moments.T)])
        elif setup.options.moments:
            spin_G = self._spin_density(moments[:, 2]) - moments.sum() * atoms_G
            self._rho_sG += np.outer([0.5, -0.5], spin_G)
        # The occupations of shells with a U are mixed too, weighted as the density that they make.
        self._on_shells = hamiltonian.shells.guess(moments) if hamiltonian.shells else np.empty(0)
        self._shell_weight = 0.5 / (grid.volume * self._world.size) ** 0.5
        if setup.options.is_meta:  # each spin's tau is mixed too, and starts as the uniform gas's
            spins_r = [np.maximum(grid.to_grid(rho_G), 0) for rho_G in self._rho_sG]
            factor = 0.3 * (3 * self.space.spins * np.pi**2) ** (2 / 3)
            tau_sG = [grid.from_grid(factor * rho_r ** (5 / 3)) for rho_r in spins_r]
            self._rho_sG = np.vstack([self._rho_sG, *tau_sG])
        self._rho_sG = self._rho_sG.astype(grid.complex)
        rows = [b.bands + spare_bands(b.bands, unoccupied) for b in self.space.blocks]
        self.orbitals = random_orbitals(hamiltonian, grid.to_grid(atoms_G), rows)
        if start is not None:
            self.set_filled(start)
            self._rho_sG, self._on_shells = self._output_density()
        self.levels: list[np.ndarray] = []
        self._error = 1.0 if start is None else 0.01
        self._steers = start is None and is_directed(setup.options)

    def fill_shells(self, occupations: np.ndarray) -> None:
        """Start the shells that have a U with these, and not evenly."""
        self._on_shells = occupations

    def errors(self) -> Iterator[float]:
        """Iterate, yielding the larger of the density's change and the orbitals' residual."""
        grid = self.hamiltonian.grid
        self._mixer = mixer = Anderson(self.mixing_depth, self.mixing_step, self._world.sum)
        while True:
            residual = self._follow(self.density())
            if self._steers and self._error > _STEERED:
                self._turn_spins_back()
            change, on_shells = self._output_density()
            change -= self._rho_sG
            moved = (self._shell_weight * (on_shells - self._on_shells)).astype(change.dtype)
            squared = real_dot(change, change * self._metric_G**2) + np.vdot(moved, moved).real
            squared = grid.volume * self._world.sum(squared)
            self._error = max(float(np.sqrt(squared / max(self.space.bands))), residual)
            yield self._error
            correction = mixer.correction(np.append(self._damped(change) * self._metric_G, moved))
            correction, moved = np.split(correction, [change.size])
            self._rho_sG = self._rho_sG + correction.reshape(change.shape) / self._metric_G
            self._on_shells = self._on_shells + moved / self._shell_weight

    def density(self) -> Density:
        """The one whose orbitals are being found."""
        rows_r, spins = list(map(self.hamiltonian.grid.to_grid, self._rho_sG)), self.space.spins
        density = Density(rows_r[:spins], list(self._rho_sG[:spins]), on_shells=self._on_shells)
        if self.space.spinors == 2:
            return replace(density, m_r=rows_r[1:], m_G=list(self._rho_sG[1:]))
        return replace(density, tau_r=rows_r[spins:])

    def find_empty(self, residual: float) -> None:
        """Bring the wanted empty bands to this residual, with the filled ones as they are."""
        fock, tolerances = self.hamiltonian.setup.fock, self._tolerances(1e-2, residual)
        if not fock:
            self._improve(tolerances, 200, None, None)
            return
        # The compressed exchange is exact only on the bands that it was made for.
        psi, wanted = self.filled(), max(self._unoccupied, 1)
        fillings = [np.ones(block.bands) for block in self.space.blocks]
        for _ in range(_MOST_COMPRESSIONS):
            before = self.levels
            self._improve(tolerances, 200, None, fock.of_bands(self.orbitals, fillings))
            self.set_filled(psi)
            moves = zip(before, self.levels, self.space.bands, strict=False)
            if before and max(abs(a - b)[: n + wanted].max() for a, b, n in moves) < residual / 100:
                return
        raise ConvergenceError("the empty levels of this hybrid functional did not settle")

    def filled(self) -> np.ndarray:
        """The filled orbitals, as one flat array."""
        return np.concatenate([x_nG.ravel() for x_nG in self._filled_blocks()])

    def set_filled(self, psi: np.ndarray) -> None:
        for x_nG, psi_nG in zip(self.orbitals, self.space.split(psi), strict=True):
            x_nG[: len(psi_nG)] = psi_nG

    def _filled_blocks(self) -> list[np.ndarray]:
        return [x_nG[: b.bands] for b, x_nG in zip(self.space.blocks, self.orbitals, strict=True)]

    def _follow(self, density: Density) -> float:
        """Find this density's orbitals, as far as the loop needs them. Returns their residual."""
        fock, tolerances = self.hamiltonian.setup.fock, self._tolerances(0.1 * self._error, np.inf)
        exchange = fock.of_state(self._filled_blocks(), is_mixed=False) if fock else None
        norms = self._improve(tolerances, MOST_EIGENSOLVER_ITERATIONS, density, exchange)
        pairs = zip(self.space.blocks, norms, strict=True)
        return max(self._world.gather_all(max(float(r[: block.bands].max()) for block, r in pairs)))

    def _tolerances(self, filled: float, empty: float) -> list[np.ndarray]:
        empties = [empty] * max(self._unoccupied, 1)
        return [np.array([filled] * block.bands + empties) for block in self.space.blocks]

    def _damped(self, change_sG: np.ndarray) -> np.ndarray:
        """What the mixer is given of the density's change."""
        return change_sG

    def _improve(
        self,
        tolerances: list[np.ndarray],
        iterations: int,
        density: Density | None,
        exchange: Compressed | None,
    ) -> list[np.ndarray]:
        """Bring each block's lowest bands to their tolerances. Returns the residuals of all."""
        state = State(self.space.zeros(self._rho_sG.dtype) if density else self.filled())
        h = self.hamiltonian.build(state, self._positions, density=density, exchange=exchange)
        levels, norms, applied = improve(h, self.orbitals, tolerances, iterations)
        self.levels, self.applied = self.space.by_channel(levels), self.applied + applied
        return norms

    def _turn_spins_back(self) -> None:
        density = self.hamiltonian.density_at_rest(self._filled_blocks())
        self._turn_spins(turn_back(self.hamiltonian.setup, density))

    def _turn_spins(self, turn: np.ndarray) -> None:
        for block, x_nG in zip(self.space.blocks, self.orbitals, strict=True):
            x_nG[:] = (turn @ x_nG.reshape(len(x_nG), 2, block.size)).reshape(x_nG.shape)

    def _output_density(self) -> tuple[np.ndarray, np.ndarray]:
        density = self.hamiltonian.density_at_rest(self._filled_blocks(), self._positions)
        tau_G = map(self.hamiltonian.grid.from_grid, density.tau_r)
        return np.array([*density.G, *density.m_G, *tau_G]), density.on_shells

    def _spin_density(self, moments: np.ndarray) -> np.ndarray:
        """Each atom's moment, spread like its electrons."""
        setup, g = self.hamiltonian.setup, self.hamiltonian.grid.wave_numbers()
        spin_G = np.zeros(len(g), complex)
        for s in setup.species:
            shape_G = s.form.atomic_density(g) / s.form.atomic_density(np.zeros(1))
            weighted = self._positions[s.atoms], moments[s.atoms]
            spin_G += shape_G * setup.grid.sphere.structure_factor(*weighted)
        return spin_G / setup.grid.volume


def improve(
    h: FrozenHamiltonian,
    orbitals: Sequence[np.ndarray],
    tolerances: Sequence[np.ndarray],
    iterations: int = MOST_EIGENSOLVER_ITERATIONS,
) -> tuple[list[np.ndarray], list[np.ndarray], int]:
    """Bring each block's lowest bands towards their tolerances, in place.

    Returns the levels, the residuals, and the number of bands that H has acted on.
    """
    pool, levels, norms, applied = h.setup.space.layout.pool, [], [], []

    def apply(index: int, x_nG: np.ndarray) -> np.ndarray:
        applied.append(len(x_nG))
        return h.apply(index, x_nG, damped=False)

    for index, (x_nG, wanted) in enumerate(zip(orbitals, tolerances, strict=True)):
        precondition = partial(inverse_kinetic, pool, h.diagonal_G[index])
        wanted = np.append(wanted, [np.inf] * (len(x_nG) - len(wanted)))
        e, r = lobpcg(partial(apply, index), precondition, x_nG, pool, wanted, iterations)
        levels.append(e)
        norms.append(r)
    return levels, norms, sum(applied)


def random_orbitals(
    hamiltonian: Hamiltonian, rho_r: np.ndarray, counts: Sequence[int]
) -> list[np.ndarray]:
    """Smooth noise for each block, confined to where this density is."""
    grid, orbitals = hamiltonian.grid, []
    envelope_r = grid.spread(np.sqrt(abs(rho_r)))
    for index, (block, count) in enumerate(zip(hamiltonian.space.blocks, counts, strict=True)):
        x_nG = smooth_noise(block, range(count), grid.complex)
        orbitals.append(hamiltonian.on_grid.multiply(index, x_nG, envelope_r))
    return orbitals


def smooth_noise(block: Block, bands: range, dtype: np.dtype) -> np.ndarray:
    x_nG = block.random(len(bands), bands.start).astype(dtype)
    block.rows(x_nG)[:] /= 1 + ((block.vectors**2).sum(axis=0) / 2).astype(x_nG.real.dtype) ** 2
    return x_nG


def inverse_kinetic(pool: Comm, kinetic_G: np.ndarray, x_nG: np.ndarray) -> np.ndarray:
    """The preconditioner: 2 / G^2 at large G, and at small G about 1 / x_n's kinetic energy."""
    own = pool.sum(np.array([np.vdot(x_G, kinetic_G * x_G).real for x_G in x_nG], np.float32))
    squares_nG = kinetic_G.astype(np.float32) ** 2 + np.maximum(own, 0.2)[:, None] ** 2
    return 1 / np.sqrt(squares_nG)


def refuse_small_basis(space: OrbitalSpace, unoccupied: int) -> None:
    for bands, planewaves in zip(space.bands, space.planewave_counts, strict=True):
        if planewaves < 3 * (bands + spare_bands(bands, unoccupied)):
            raise InputError(
                f"electrons.cutoff: {planewaves} planewaves are too few for {bands} filled "
                f"and {unoccupied} unoccupied bands"
            )
