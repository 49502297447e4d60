"""A Kohn-Sham system on a grid of ranks. It builds the Hamiltonian, and what uses that."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from pwtd.allocator import release_memory
from pwtd.basis.grid import EnlargedGrid, Grid
from pwtd.basis.kpoints import KPoints
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.sphere import fft_shape
from pwtd.basis.unfolding import Unfolded
from pwtd.config import Absorber, Propagation
from pwtd.coupling import GAUGES
from pwtd.dynamics import Solver
from pwtd.dynamics.gauges import parallel_transport
from pwtd.dynamics.implicit import norm
from pwtd.fields import Field
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.frozen_potential import frozen
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.setup import Ground, Setup
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.terms import TERMS
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.linalg.interpolation import Interpolant
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from pwtd.scf.bands import GroundBands
from pwtd.scf.convergence import Convergence
from pwtd.scf.eigenstates import refuse_small_basis
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.scf.ground_state import GroundState
from pwtd.scf.magnetism import magnetic_advice
from pwtd.scf.occupations import occupations_of
from pwtd.scf.stress import stress
from pwtd.tddft.evolution import TUNED_SOLVER, Evolution
from pwtd.tddft.false_current import fit_false_current
from pwtd.tddft.preconditioner import has_modes

_MANY_ORBITALS = 12  # whose smaller FFTs pay for a few more of the density


class KohnSham:
    """Every method is collective. Orbitals are flat arrays, laid out by `space`."""

    def __init__(
        self, sizes: Sizes, layout: Layout, fft: str = "native", ground: Ground | None = None
    ) -> None:
        self.sizes = sizes
        self.layout = layout
        self.fft = fft
        self.ground = ground
        self.structure = sizes.structure
        basis = self.structure.cell, sizes.options.cutoff
        self.space = OrbitalSpace(
            sizes.channels, sizes.spins, *basis, layout, sizes.kpoints.symmetry
        )

    @cached_property
    def unfolded(self) -> Unfolded:
        return Unfolded(
            self.space, self.sizes.kpoints, self.structure.cell, self.sizes.options.cutoff
        )

    def holding(self, bands: list[int] | None) -> "KohnSham":
        """The same system with the bands of a smeared state, as `Sizes.holding` takes them."""
        return self._resized(self.sizes.holding(bands)) if bands else self

    def with_bands(self, bands: int) -> "KohnSham":
        """The same system with this many bands in every block."""
        return self.holding([bands] * len(self.unfolded.bands))

    def at(self, kpoints: np.ndarray, bands: int) -> "KohnSham":
        """At other Cartesian k-points. It serves only to find levels in a given density."""
        sizes = copy(self.sizes)
        spins = {c.spin: c for c in sizes.channels}.values()
        sizes.channels = [replace(c, kpoint=k, bands=bands) for c in spins for k in kpoints]
        return self._resized(sizes)

    def alone(self, kpoints: np.ndarray, bands: int, at_gamma: bool = True) -> "KohnSham":
        """As `at`, with no symmetry, and whole on this rank. `at_gamma` is as in a `Channel`."""
        sizes = copy(self.sizes)
        sizes.kpoints = KPoints(None, np.zeros(3), None)
        sizes.projector_points = 0.0
        spins = {c.spin: c for c in sizes.channels}.values()
        sizes.channels = [
            replace(c, kpoint=k, bands=bands, weight=1.0, at_gamma=at_gamma)
            for c in spins
            for k in kpoints
        ]
        return KohnSham(sizes, Layout(Comm()), self.fft, self.ground)

    def after(self, ground: Ground) -> "KohnSham":
        """For the time steps from this ground state."""
        other = copy(self)
        other.ground = ground
        return other

    def hamiltonian(
        self, dtype: DTypeLike = complex, absorber: Absorber | None = None
    ) -> Hamiltonian:
        release_memory()
        setup = Setup(self.sizes, self.space, self._grid(dtype), self.ground, absorber)
        return Hamiltonian(setup, TERMS)

    def ground_state(
        self, convergence: Convergence, unoccupied: int = 0, start: np.ndarray | None = None
    ) -> GroundState:
        """With a temperature, the orbitals are laid out by `holding(its bands)`."""
        refuse_small_basis(self.space, unoccupied)
        convergence.advice = magnetic_advice(self.sizes)

        def build(dtype: DTypeLike, bands: list[int] | None = None) -> Hamiltonian:
            return self.holding(bands).hamiltonian(dtype)

        return occupations_of(self.sizes.options).find(build, unoccupied, start, convergence)

    def stress(self, psi: np.ndarray) -> np.ndarray:
        """Of a ground state."""
        return stress(Setup(self.sizes, self.space, self._grid(complex)), psi)

    def residual(self, psi: np.ndarray) -> float:
        """How far these orbitals are from standing still: the root mean square of their speeds."""
        still = self.evolution(Field())
        state = still.state_of(psi, 0.0)
        speeds = parallel_transport(still, state, still.act(state)[0])
        return norm(still, speeds) / sum(self.space.bands) ** 0.5

    def evolution(
        self,
        field: Field,
        dtype: DTypeLike = complex,
        gauge: str = "length",
        absorber: Absorber | None = None,
        solver: Solver = TUNED_SOLVER,
    ) -> Evolution:
        hamiltonian = self.hamiltonian(dtype, absorber)
        return Evolution(hamiltonian, GAUGES[gauge](field), has_modes(self.sizes, solver))

    def false_current(
        self, potentials: np.ndarray, factors: np.ndarray, steps: Propagation
    ) -> tuple[Interpolant | None, int]:
        """As `fit_false_current`. A smeared insulator's thermal carriers have a true current."""
        assert self.ground
        psi = self.ground.orbitals()
        space = self.space
        sizes = self.sizes
        engine = self
        if sizes.options.temperature:
            fillings = [sigma.diagonal().real for sigma in space.overlap(psi, psi)]
            filled = [int(np.count_nonzero(f > HALF_FILLED)) for f in fillings]
            if not min(counts := space.by_channel(filled)):
                return None, 0
            pairs = zip(space.split(psi), filled, strict=True)
            psi = np.concatenate([x_nG[:n].ravel() for x_nG, n in pairs])
            engine = self.holding(sizes.on_whole_grid(counts))
        is_magnet = sizes.options.spin.is_noncollinear_magnet
        is_odd = not is_magnet and bool(sizes.kpoints.holds(-sizes.kpoints.whole).all())
        kept = self.ground_density() if steps.is_frozen else None

        def build(dtype: DTypeLike) -> Hamiltonian:
            hamiltonian = engine.hamiltonian(dtype)
            return frozen(hamiltonian, psi, kept) if kept else hamiltonian

        return fit_false_current(build, psi, potentials, factors, steps.tolerance, is_odd)

    def ground_density(self) -> Density:
        assert self.ground
        return self.hamiltonian().density_at_rest(self.space.split(self.ground.orbitals()))

    def filled_bands(self) -> Callable[[np.ndarray], np.ndarray]:
        """What gives them at any A, in the ground state's potential and in double precision."""
        assert self.ground
        found = GroundBands(self.hamiltonian(), self.ground.orbitals()).levels()

        def at(a: np.ndarray) -> np.ndarray:
            found.settle(Drive(vector_potential=a))
            return np.concatenate(found.basis(), axis=None)

        return at

    def density_on_root(self, psi: np.ndarray) -> np.ndarray | None:
        """Electrons per volume at the fractional coordinates (i/n1, j/n2, k/n3), on rank 0."""
        on_grid = OrbitalGrid(self.space, self._grid(psi.dtype))
        spins = on_grid.density(on_grid.by_bands(self.space.split(psi)))
        return on_grid.grid.on_root(np.sum(spins.r, axis=0))

    def _resized(self, sizes: Sizes) -> "KohnSham":
        return KohnSham(sizes, self.layout, self.fft, self.ground)

    def _grid(self, dtype: DTypeLike) -> Grid:
        sizes = self.sizes
        sphere = self.structure.cell, sizes.options.density_cutoff
        is_large = prod(sizes.fft_grid) > prod(fft_shape(*sphere))
        spares_work = is_large and sum(sizes.bands) >= _MANY_ORBITALS and not sizes.projector_points
        kind = EnlargedGrid if spares_work else Grid
        return kind(*sphere, self.layout, dtype, self.fft, sizes.fft_grid)
