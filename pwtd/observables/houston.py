"""Where the electrons are, among the eigenstates at the present A and positions of the ions.

These are the Houston states: the bands of the ground state's potential at k + A. If the ions have
moved, the potential is that of the ground state at their new places. Source: Otobe and others,
Phys. Rev. B 77, 165104 (2008).
"""

from functools import cached_property
from itertools import islice
from math import sqrt
from typing import NamedTuple

import numpy as np

from pwtd.dynamics import State
from pwtd.errors import ConvergenceError
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive
from pwtd.linalg.blocks import overlaps
from pwtd.observables.houston_interpolation import HoustonInterpolation
from pwtd.scf.bands import FILLED_RESIDUAL, BandSolver
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.scf.occupations import occupations_of
from pwtd.tddft.evolution import Evolution

_SAME = 1e-6  # in A and in the positions, within which the states count as unchanged
_SHARE = 3e-3  # of the excited amplitude: the residual that leaves the count good to about 1%
_ROUNDING = 5e-7  # of the cutoff: the residual that single precision reaches
_SETTLED = 0.01
_MOST_MIXINGS = 60


class BandPopulations(NamedTuple):
    """For each of this rank's blocks, in units of a full band."""

    levels: list[np.ndarray]
    populations: list[np.ndarray]
    above: list[float]  # what lies in none of those bands


class Houston:
    """It follows the bands that the ground state fills, and `bands` in all if that is given.

    A `fineness` below 1 tightens every tolerance by that factor, which needs double precision.
    """

    def __init__(
        self,
        evolution: Evolution,
        ground: np.ndarray,
        bands: int | None = None,
        fineness: float = 1.0,
        interpolation: HoustonInterpolation | None = None,
    ) -> None:
        self._evolution = evolution
        self._bands = bands
        self._space = space = evolution.space
        self._pool = space.layout.pool
        self._setup = evolution.hamiltonian.setup
        self.ground = evolution.ground_bands(ground)
        self.fillings = self.ground.fillings
        self._origin = np.vstack([NO_DRIVE.spin_potentials, self._setup.first_positions])
        self._found: BandSolver | None = None
        self._place = self._origin + np.inf
        self._basis = self.ground.bands
        self._fineness = fineness
        self._residual = fineness * FILLED_RESIDUAL
        self._tightest = fineness * _ROUNDING * max(self._setup.options.cutoff, 10)
        self._nodes = interpolation

    def is_steady(self, state: State) -> bool:
        """Whether the states stay as they are from here on, or until the next pulse."""
        is_driven = self._evolution.gauge.shifts_bands and self._evolution.field.is_on(state.time)
        return not (state.ions or state.induced or is_driven)

    def excited(self, state: State) -> float:
        """The electrons that have left the bands which the ground state more than half fills."""

        def holes(basis: list[np.ndarray]) -> float:
            return self._holes(self._populations(basis, state))

        if self._is_at(state, self._origin):
            return holes(self.ground.bands)
        if self._nodes and not (self.is_steady(state) or self._is_at(state, self._place)):
            a = self._evolution.drive(state).vector_potential
            if (count := self._nodes.count(a, self._at_node, holes)) is not None:
                return count
        return self._holes(self.populations_of(state).populations)

    def _at_node(self, a: np.ndarray) -> list[np.ndarray]:
        assert self._nodes
        if not a.any():
            return self.ground.bands
        residual = max(self._fineness * _SHARE * self._nodes.spacing / 3, self._tightest)
        return self._solve(self._filled_only, Drive(vector_potential=a), residual)

    @cached_property
    def _filled_only(self) -> BandSolver:
        return self.ground.levels()

    def _solve(self, found: BandSolver, drive: Drive, residual: float) -> list[np.ndarray]:
        finer = [np.full(np.count_nonzero(f > HALF_FILLED), residual) for f in self.fillings]
        self._evolution.own_applications += round(found.solve(drive, finer))
        return found.basis()

    def populations_of(self, state: State) -> BandPopulations:
        if self._is_at(state, self._place):
            populations = self._populations(self._basis, state)
        else:
            populations = self._follow(state)
        assert self._found
        norms = self._pool.sum(
            np.array([np.vdot(x, x).real for x in self._space.split(state.orbitals)])
        )
        levels = [e[: len(n)] for e, n in zip(self._found.levels, populations, strict=True)]
        above = [float(norm - n.sum()) for norm, n in zip(norms, populations, strict=True)]
        return BandPopulations(levels, populations, above)

    def _follow(self, state: State) -> list[np.ndarray]:
        """Find the states at this state's place. The fewer are excited, the finer they must be."""
        place = self._place_of(state)
        self._place = self._origin + np.inf
        self._basis = []
        if not self._is_at(state, self._origin) and state.ions:
            self._found = self._moved(state)
        elif not self._found or self._is_at(state, self._origin):
            self._found = self.ground.levels(self._bands)
        while True:
            residual = self._residual
            basis = self._solve(self._found, self._evolution.drive(state), residual)
            populations = self._populations(basis, state)
            amplitude = sqrt(abs(self._holes(populations)) / self._setup.electrons)
            self._residual = max(
                self._fineness * min(_SHARE * amplitude, FILLED_RESIDUAL), self._tightest
            )
            if residual < 3 * self._residual:
                self._place = place
                self._basis = basis
                return populations

    def _moved(self, state: State) -> BandSolver:
        """In the ground state's potential at the ions' present positions."""
        positions = self._evolution.positions(state)
        hamiltonian = self._evolution.hamiltonian
        psi = state.orbitals
        scf = occupations_of(self._setup.options).scf(hamiltonian, 0, psi, positions=positions)
        errors = scf.errors()  # the first shows how far the electrons are from that ground state
        first = next(errors)
        goal = max(self._fineness * _SETTLED * first, 10 * self._tightest)
        settled = first < goal or any(error < goal for error in islice(errors, _MOST_MIXINGS))
        rows = self._space.layout.world.sum(scf.applied) / self._pool.size
        self._evolution.own_applications += round(rows / sum(self._space.bands))
        if not settled:
            raise ConvergenceError("the ground state at the ions' new positions did not converge")
        counts = [self._bands or block.bands for block in self._space.blocks]
        return BandSolver(hamiltonian, scf.density, positions, counts, scf.orbitals, self.fillings)

    def _populations(self, basis: list[np.ndarray], state: State) -> list[np.ndarray]:
        amplitudes = overlaps(self._pool, basis, self._space.split(state.orbitals))
        return [(abs(c) ** 2).sum(axis=1) for c in amplitudes]

    def _holes(self, populations: list[np.ndarray]) -> float:
        parts = zip(self._space.blocks, self.fillings, populations, strict=True)
        holes = sum(b.weight * (f - n[: len(f)])[f > HALF_FILLED].sum() for b, f, n in parts)
        return float(self._evolution.total(holes / self._pool.size))

    def _place_of(self, state: State) -> np.ndarray:
        potentials = self._evolution.drive(state).spin_potentials
        return np.vstack([potentials, self._evolution.positions(state)])

    def _is_at(self, state: State, place: np.ndarray) -> bool:
        return bool(abs(self._place_of(state) - place).max() < _SAME)
