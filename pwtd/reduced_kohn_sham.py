"""A crystal's time steps in a reduced basis, from its ground state in planewaves."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from pwtd.basis.reduced import ReducedBasis, ReducedSpace, compact_images, in_opposite_pairs
from pwtd.config import Absorber, Propagation
from pwtd.coupling import GAUGES
from pwtd.dynamics import Solver, State
from pwtd.dynamics.gauges import restored
from pwtd.fields import Field
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive, Ingredients
from pwtd.hamiltonian.reduced.setup import Reach, ReducedSetup
from pwtd.hamiltonian.reduced_total import ReducedHamiltonian
from pwtd.hamiltonian.setup import Ground
from pwtd.hamiltonian.sizes import NEGLIGIBLE_FILLING, Sizes
from pwtd.hamiltonian.terms import TERMS
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kohn_sham import KohnSham
from pwtd.linalg.interpolation import Interpolant
from pwtd.parallel.layout import Layout
from pwtd.scf.dense_bands import APPLICATIONS, eigenstates
from pwtd.scf.fermi_dirac import HALF_FILLED, fermi_level, occupations
from pwtd.scf.optimal_basis import optimal_functions
from pwtd.tddft.evolution import TUNED_SOLVER
from pwtd.tddft.false_current import interpolated_current
from pwtd.tddft.reduced import ReducedEvolution

MARGIN = 0.01  # in q, for a weak probe or a field that is induced across the applied one
_EMPTY_MODES = 16  # of the preconditioner, for each component


def in_one_wedge(sizes: Sizes, bands: int, paired: bool = False) -> Sizes:
    """With the channels that a reduced basis has. If `paired`, half lie in the opposite wedge."""
    given = np.array([channel.kpoint for channel in sizes.channels])
    kpoints = compact_images(given, sizes.structure.reciprocal, sizes.kpoints.symmetry)
    if paired:
        by_spin = kpoints.reshape(-1, len(sizes.kpoints.kept), 3)
        kpoints = np.vstack([in_opposite_pairs(k, sizes.kpoints.opposite) for k in by_spin])
    other = copy(sizes)
    pairs = zip(sizes.channels, kpoints, strict=True)
    other.channels = [replace(channel, kpoint=k, bands=bands) for channel, k in pairs]
    other.projector_points = 0.0
    return other


def reach_of(sizes: Sizes, potentials: np.ndarray) -> Reach:
    counts = sizes.kpoints.counts[:, None]
    steps = (counts > 1) * sizes.structure.reciprocal / counts
    kpoints = np.array([channel.kpoint for channel in sizes.channels])
    return Reach(kpoints, potentials, np.vstack([steps / 4, MARGIN * np.eye(3)]))


def fillings_of(sizes: Sizes, levels: np.ndarray, filled: Sequence[int]) -> np.ndarray:
    """Of every channel. A band that a block has only so that all are alike is next to empty."""
    options = sizes.options
    f = (np.arange(levels.shape[1]) < np.array(filled)[:, None]).astype(float)
    if temperature := options.temperature:
        spins = np.array([channel.spin for channel in sizes.channels])
        weights = np.array([channel.weight for channel in sizes.channels])
        counts = options.spin.counts(sizes.electrons)
        is_free = options.magnetization is None
        for own in [spins >= 0] if is_free else [spins == s for s in np.unique(spins)]:
            electrons = sum(counts[spin] for spin in np.unique(spins[own]))
            mu = fermi_level(list(levels[own]), list(weights[own]), electrons, temperature)
            f[own] = occupations(levels[own], mu, temperature)
    return np.maximum(f, NEGLIGIBLE_FILLING)


class ReducedKohnSham(KohnSham):
    """`planewaves` has the ground state, and `layout` a k-point group for each rank.

    The `sizes` have the k-points of the steps, in which A follows the `potentials`. With no
    `functions` of an earlier job, it finds as many as this `tolerance` of the current takes. All
    its H are in one precision.
    """

    space: ReducedSpace
    ground: Ground

    def __init__(
        self,
        planewaves: KohnSham,
        sizes: Sizes,
        layout: Layout,
        dtype: DTypeLike,
        potentials: np.ndarray,
        tolerance: float,
        functions: np.ndarray | None = None,
        paired: bool = False,
    ) -> None:
        assert planewaves.ground
        self.layout = layout
        self.fft = planewaves.fft
        self.structure = planewaves.structure
        self.ground = planewaves.ground
        bands = max(sizes.bands)
        self._filled = sizes.bands
        self._is_mixed = bool(sizes.options.temperature) or min(sizes.bands) < bands
        self.sizes = sizes = in_one_wedge(sizes, bands, paired)

        grid = self._grid(dtype)
        density = planewaves.ground_density()
        self.density = density.like(grid)
        at_gamma = self.alone(np.zeros((1, 3)), bands)
        reach = reach_of(sizes, potentials)
        if functions is None:
            single = at_gamma.hamiltonian(np.complex64)
            whole = density.on(single.grid)
            functions = optimal_functions(single, whole, reach, tolerance, layout.world)
        basis = ReducedBasis(at_gamma.space.blocks[0].sphere, functions)
        symmetry = sizes.kpoints.symmetry
        self.space = ReducedSpace(sizes.channels, sizes.spins, basis, layout, symmetry)
        exact = at_gamma.hamiltonian().setup
        setup = ReducedSetup(sizes, self.space, grid, self.ground, exact, reach)
        self._hamiltonian = ReducedHamiltonian(setup, TERMS)
        self._settle()

    def hamiltonian(
        self, dtype: DTypeLike = complex, absorber: Absorber | None = None
    ) -> Hamiltonian:
        return self._hamiltonian

    def evolution(
        self,
        field: Field,
        dtype: DTypeLike = complex,
        gauge: str = "velocity",
        absorber: Absorber | None = None,
        solver: Solver = TUNED_SOLVER,
    ) -> ReducedEvolution:
        parts = self._modes, self.density, self._is_mixed
        return ReducedEvolution(self._hamiltonian, GAUGES[gauge](field), *parts)

    def density_on_root(self, psi: np.ndarray) -> np.ndarray | None:
        hamiltonian = self._hamiltonian
        state = State(psi.astype(hamiltonian.grid.complex))
        given = Ingredients(hamiltonian, state, hamiltonian.setup.first_positions, NO_DRIVE)
        return hamiltonian.grid.on_root(np.sum(given.density.r, axis=0, dtype=float))

    def false_current(
        self, potentials: np.ndarray, factors: np.ndarray, steps: Propagation
    ) -> tuple[Interpolant | None, int]:
        """On a dense grid the density does not change with A, so the bands alone are found."""
        setup = self._hamiltonian.setup
        nodes = 0

        def currents(a: np.ndarray) -> np.ndarray:
            nonlocal nodes
            nodes += 1
            j = self.layout.world.sum(factors @ self.adiabatic_currents(a)) / setup.grid.volume
            return self.space.symmetry.vector(j) if self.space.symmetry else j

        # The basis serves one wedge of the zone, so its own false current is not odd in A.
        fit = interpolated_current(currents, potentials, steps.tolerance, setup, is_odd=False)
        return fit, APPLICATIONS * nodes

    def filled_bands(self) -> Callable[[np.ndarray], np.ndarray]:
        is_filled = self._fillings_kn[:, :, None] > HALF_FILLED

        def at(a: np.ndarray) -> np.ndarray:
            h = self._hamiltonian.at_rest(self.density, Drive(vector_potential=a))
            return (is_filled * eigenstates(h, self.sizes.bands[0], dtype=complex).c_kni).ravel()

        return at

    def adiabatic_currents(self, a: np.ndarray, blocks: list[int] | None = None) -> np.ndarray:
        """As `block_currents`, with the bands filled at k + A. Other blocks are left empty."""
        hamiltonian = self._hamiltonian
        drive = Drive(vector_potential=a)
        h = hamiltonian.at_rest(self.density, drive)
        psi = self.space.zeros(hamiltonian.grid.complex)
        own = slice(None) if blocks is None else blocks
        if blocks != []:
            is_filled = self._fillings_kn[own, :, None] > HALF_FILLED
            self.space.split(psi)[own] = (
                is_filled * eigenstates(h, self.sizes.bands[0], blocks).c_kni
            )
        return hamiltonian.build(State(psi), h.given.positions, drive, self.density).block_currents

    def _settle(self) -> None:
        """Find the ground state's bands in this basis, and fill them."""
        hamiltonian = self._hamiltonian
        space = self.space
        bands = space.bands[0]
        count = min(bands + space.spinors * _EMPTY_MODES, space.blocks[0].width)
        found = eigenstates(hamiltonian.at_rest(self.density), count)
        self._modes = found._replace(
            diagonal_ki=np.maximum(found.diagonal_ki, found.levels_kn[:, -1:])
        )
        levels = np.array(space.by_channel(list(found.levels_kn[:, :bands])), float)
        self.fillings = fillings_of(self.sizes, levels, self._filled)  # of every channel
        self._fillings_kn = self.fillings[[block.number for block in space.blocks]]
        psi = restored(space, State(found.c_kni[:, :bands].astype(complex).ravel())).orbitals
        psi = (np.sqrt(self._fillings_kn)[:, :, None] * space.split(psi)).ravel()
        summary = self.ground.summary
        state = State(psi.astype(hamiltonian.grid.complex))
        hamiltonian.anchor(state, self.density, summary.get("total_energy_ha"))
        self.ground = Ground(psi.copy, summary)
