"""A Kohn-Sham system on a grid of ranks."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pwtd.allocator import release_memory
from pwtd.atoms.pseudo import Pseudopotential
from pwtd.atoms.structure import Structure
from pwtd.basis.grid import Grid
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.unfolding import Unfolded
from pwtd.dynamics.gauges import parallel_transport
from pwtd.dynamics.implicit import norm
from pwtd.fields import Field
from pwtd.hamiltonian.ace import Fock
from pwtd.hamiltonian.sawtooth import Sawtooth
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.species import group_atoms
from pwtd.hamiltonian.term import Setup
from pwtd.hamiltonian.terms import TERMS
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.parallel.layout import Layout
from pwtd.scf.convergence import Pause, Progress, Stage
from pwtd.scf.fixed_occupations import GroundState, find_ground_state
from pwtd.scf.smearing import find_warm_state
from pwtd.tddft.evolution import Evolution


class KohnSham:
    """Every method is collective. Orbitals are flat arrays, laid out by `space`."""

    def __init__(
        self,
        structure: Structure,
        pseudos: Mapping[str, Pseudopotential],
        sizes: Sizes,
        layout: Layout,
        fft: str = "native",
    ) -> None:
        self.structure, self._pseudos, self.layout, self.fft = structure, pseudos, layout, fft
        self.sizes = sizes
        self._basis = basis = structure.cell, sizes.options.cutoff
        self.space = OrbitalSpace(
            sizes.channels, sizes.spins, *basis, layout, sizes.kpoints.symmetry
        )

    @cached_property
    def unfolded(self) -> Unfolded:
        return Unfolded(self.space, self.sizes.kpoints, *self._basis)

    def holding(self, bands: list[int] | None) -> "KohnSham":
        """The same system with the bands of a warm state, as `Sizes.holding` takes them."""
        return self._resized(self.sizes.holding(bands)) if bands else self

    def with_bands(self, bands: int) -> "KohnSham":
        """The same system with this many bands in every block."""
        return self.holding([bands] * len(self.unfolded.bands))

    def with_mbj_c(self, c: float | None) -> "KohnSham":
        """With Tran and Blaha's c held at this value, if there is one."""
        sizes = copy(self.sizes)
        sizes.options = replace(sizes.options, mbj_c=c)
        return self._resized(sizes) if c else self

    def at(self, kpoints: np.ndarray, bands: int) -> "KohnSham":
        """At other Cartesian k-points. It serves only to find levels in a given density."""
        sizes, spins = copy(self.sizes), {c.spin: c for c in self.sizes.channels}.values()
        sizes.channels = [replace(c, kpoint=k, bands=bands) for c in spins for k in kpoints]
        return self._resized(sizes)

    def _resized(self, sizes: Sizes) -> "KohnSham":
        return KohnSham(self.structure, self._pseudos, sizes, self.layout, self.fft)

    def hamiltonian(self, dtype: Any = complex, absorber: Any = None) -> Hamiltonian:
        """An `absorber` has a `width` and a `strength`."""
        release_memory()
        structure, grid = self.structure, self._grid(dtype)
        species = group_atoms(structure.species, self._pseudos, np.sqrt(2 * grid.density_cutoff))
        charges = np.array([self._pseudos[name].valence for name in structure.species])
        positions, r = structure.unwrapped(), Sawtooth(grid, structure.vacuum_cut())
        options = self.sizes.options
        fock = options.hybrid and Fock(self.unfolded, grid, options.hybrid, options.coulomb)
        setup = Setup(self.space, grid, species, charges, positions, r, options, absorber, fock)
        return Hamiltonian(setup, TERMS)

    def ground_state(
        self,
        tolerance: float = 1e-8,
        max_iterations: int = 200,
        unoccupied: int = 0,
        start: np.ndarray | None = None,
        report: Callable[[str], None] = lambda line: None,
        reached: Stage | None = None,
        pause: Pause = lambda stage, orbitals: None,
    ) -> GroundState:
        """With a temperature, the orbitals are laid out by `holding(its bands)`."""
        reached = reached or Stage()
        progress = Progress(tolerance, max_iterations, report, reached, pause, self._advice())
        if self.sizes.options.temperature is None:
            return find_ground_state(self.hamiltonian, self.sizes, unoccupied, start, progress)
        return find_warm_state(
            lambda bands: self.holding(bands).hamiltonian(), self.sizes, unoccupied, start, progress
        )

    def residual(self, psi: np.ndarray) -> float:
        """How far these orbitals are from standing still: the root mean square of their speeds."""
        still = self.evolution(Field())
        state = still.state_of(psi, 0.0)
        speeds = parallel_transport(still, state, still.act(state)[0])
        return norm(still, speeds) / sum(self.space.bands) ** 0.5

    def evolution(
        self,
        field: Field,
        dtype: Any = complex,
        gauge: str = "length",
        absorber: Any = None,
        laplacian_only: bool = False,
    ) -> Evolution:
        hamiltonian = self.hamiltonian(dtype, absorber)
        # In a supercell the potential's modes cost more time than the iterations that they save.
        laplacian_only |= self.sizes.is_supercell
        return Evolution(hamiltonian, self.structure, field, gauge, laplacian_only)

    def density_on_root(self, psi: np.ndarray) -> np.ndarray | None:
        """Electrons per volume at the fractional coordinates (i/n1, j/n2, k/n3), on rank 0."""
        on_grid = OrbitalGrid(self.space, self._grid(psi.dtype))
        spins_r, _ = on_grid.density(on_grid.by_bands(self.space.split(psi)))
        return on_grid.grid.on_root(np.sum(spins_r, axis=0))

    def _advice(self) -> str:
        """What else may help a search that fails."""
        advice = ". A higher temperature converges sooner" if self.sizes.options.temperature else ""
        if (self.sizes.spins > 1 or self.sizes.options.moments) and any(
            p.has_core for p in self._pseudos.values()
        ):
            advice += ". With spin, a core correction needs a high cutoff or density_cutoff"
        if self.sizes.options.spin_orbit and self.sizes.options.moments:
            advice += (
                ". With spin_orbit, spins take many iterations to turn to their best direction: "
                "moments along an axis of symmetry need fewer"
            )
        return advice

    def _grid(self, dtype: Any) -> Grid:
        cell, sizes = self.structure.cell, self.sizes
        return Grid(cell, sizes.density_cutoff, self.layout, dtype, self.fft, sizes.fft_grid)
