"""Measuring a reduced basis's error, at a few of the run's k-points that it has not seen.

Each of those has a *twin* in planewaves, which takes the same steps in the run's own density and
field. What their currents differ by stands for the error of the whole current. A few k-points ring
on where the whole grid's currents cancel, and so do their errors, which are scaled down to match.
"""

from typing import Any

import numpy as np

from pwtd.basis.kpoints import KPoints
from pwtd.config import Doubts, Propagation, Resolution
from pwtd.coupling import VALENCE_RANGE, FieldGauge
from pwtd.dynamics import Propagator, Solver, State
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.terms import Scissor
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.linalg.interpolation import Interpolant
from pwtd.observables.snapshot import Columns, components
from pwtd.parallel.dealing import Replicated
from pwtd.reduced_kohn_sham import ReducedKohnSham
from pwtd.scf.bands import BandSolver
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.tddft.evolution import Evolution
from pwtd.tddft.false_current import interpolated_current
from pwtd.tddft.reduced import ReducedEvolution
from pwtd.timing import timed
from pwtd.units import FS

TWINS = 4
_SOLVER_NOISE = 2  # in the current, over the tolerance times the electrons' density
_POLES = 4  # of the filter
_MEMORY = 0.5 * FS  # over which the peak of a current is forgotten
_RESIDUAL = 1e-6  # of their eigenstates


class _Driven(Evolution):
    """Its H at each time is that of the nearest among `frozen`, whatever its own state."""

    def __init__(self, hamiltonian: Hamiltonian, gauge: FieldGauge) -> None:
        super().__init__(hamiltonian, gauge, with_modes=True)
        self.frozen: dict[float, FrozenHamiltonian] = {}

    def built(self, psi: np.ndarray, density: Density, drive: Drive) -> FrozenHamiltonian:
        state = State(psi.astype(self.dtype))
        whole = density.on(self.setup.grid)
        return self.hamiltonian.build(state, self.setup.first_positions, drive, whole)

    def hamiltonian_at(self, state: State) -> FrozenHamiltonian:
        return self.frozen[min(self.frozen, key=lambda t: abs(t - state.time))]

    def act_with(self, part: Lagged | None, state: State) -> tuple[np.ndarray, FrozenHamiltonian]:
        h = self.hamiltonian_at(state)
        h_phi = np.empty_like(state.orbitals)
        h.apply_to_all(self.space.split(state.orbitals), self.space.split(h_phi))
        return h_phi, h


class BasisCheck:
    """Every method is collective. The ranks share out the twins, and each has one at least.

    An insulator's false current at the `potentials` is taken out of each side, as it is from the
    run's own. `signs` has a factor for each spin's current.
    """

    @timed("checking the basis")
    def __init__(
        self,
        engine: ReducedKohnSham,
        evolution: ReducedEvolution,
        steps: Propagation,
        solver: Solver,
        potentials: np.ndarray,
        signs: tuple[int, int],
        stored: dict[str, Any],
    ) -> None:
        self._engine = engine
        self._main = evolution
        self._steps = steps
        self._solver = solver
        self._world = world = engine.layout.world
        sizes = engine.sizes
        kept = len(sizes.kpoints.kept)
        points = twin_points(sizes.kpoints)
        own = np.arange(len(points))[world.rank % len(points) :: world.size]
        alone = engine.alone(
            np.array([sizes.channels[p].kpoint for p in points[own]]), sizes.bands[0]
        )
        self._twins = _Driven(alone.hamiltonian(evolution.dtype), evolution.gauge)
        self._exact = _Driven(alone.hamiltonian(), evolution.gauge)
        spins = np.arange(len(sizes.channels) // kept)
        channels = np.add.outer(kept * spins, points)
        self._places = np.add.outer(len(points) * spins, own).ravel()  # among all twins
        self._copies = world.sum(np.bincount(self._places, minlength=channels.size))
        self._fillings = engine.fillings[channels.ravel()[self._places]]
        scale = engine.space.in_an_orbital / (len(points) * engine.structure.volume)
        self._twin_factors = (
            scale * (np.repeat(signs[: len(spins)], len(points)) / self._copies)[self._places]
        )
        self._blocks = [
            n for n, block in enumerate(engine.space.blocks) if block.number in channels
        ]
        blocks = [engine.space.blocks[n] for n in self._blocks]
        self._factors = scale * np.array([signs[block.spin] / block.weight for block in blocks])
        self._width = max(world.gather_all(max(alone.space.planewave_counts)))
        self.space = Replicated(world, channels.size * sizes.bands[0], self._width)
        self._propagator: Propagator | None = None
        self._bands: BandSolver | None = None
        self._psi = self._twins.space.zeros()
        self._largest = stored.get("largest", 0.0)
        self._first = stored.get("first")
        self._resolution = Resolution(steps.scheme, evolution.field)
        self._smoothed = np.array(stored.get("smoothed", np.zeros((_POLES, 3))))
        self._time = stored.get("time", 0.0)
        self._peaks = np.array(stored.get("peaks", [0.0, 0.0]))  # of the run and of the twins
        self._false = stored.get("fit") and Interpolant.restored(stored["fit"])
        if len(potentials) and not (self._false and self._false.covers(potentials)):
            fit = self._adiabatic_currents, potentials, steps.tolerance, evolution.setup
            self._false = interpolated_current(*fit, is_odd=False)

    def add_scissor(self, potentials: np.ndarray) -> None:
        """The twins need their own, for these values of A."""

        def filled(a: np.ndarray) -> np.ndarray:
            return self._filled(a, self._fillings > HALF_FILLED, settled=True)

        hamiltonian = self._twins.hamiltonian
        scissor = Scissor(hamiltonian.setup, filled, potentials, self._steps.tolerance)
        hamiltonian.terms.append(scissor)

    @timed("checking the basis")
    def begin(self, table: np.ndarray | None) -> None:
        """From the ground state, or from a checkpoint's `table`."""
        if table is None:
            self._psi = self._filled(np.zeros(3), np.sqrt(self._fillings))
            return
        rows = table.reshape(len(self._copies), -1, self._width)[self._places]
        for psi_nG, stored_nG in zip(self._twins.space.split(self._psi), rows, strict=True):
            psi_nG[:] = stored_nG[:, : psi_nG.shape[1]]

    def table(self) -> np.ndarray:
        """All twins' orbitals, laid out by `space`."""
        table = self.space.zeros().reshape(len(self._copies), -1, self._width)
        for place, psi_nG in zip(self._places, self._twins.space.split(self._psi), strict=True):
            table[place, :, : psi_nG.shape[1]] = psi_nG / self._copies[place]
        return self._world.sum(table.ravel())

    @timed("checking the basis")
    def follow(self, start: float, end: float) -> None:
        """Take the step that the run has just taken."""
        twins = self._twins
        assert self._propagator
        visited = self._main.visited
        twins.frozen |= {t: twins.built(self._psi, *visited[t]) for t in sorted(visited)}
        self._propagator.step = end - start
        self._propagator.advance(end)
        self._psi = self._propagator.psi

    def kicked(self) -> None:
        self._propagator = None

    @timed("checking the basis")
    def row(self, state: State, h: FrozenHamiltonian, current: np.ndarray) -> Columns:
        """The columns of kgrid.csv, after each step. `current` is the run's true one."""
        twins = self._twins
        twin = twins.built(self._psi, h.source, h.given.drive)
        twins.frozen = {state.time: twin}
        self._main.visited.clear()
        if not self._propagator:
            sigma = None if state.occupations is None else twins.overlap(self._psi, self._psi)
            start = State(self._psi, sigma, state.time)
            options: dict[str, Any] = {"orthonormalise": True, "retake": True}
            self._propagator = Propagator(
                twins, self._steps.scheme, start, 0.0, solver=self._solver, **options
            )
        both = self._currents(h.block_currents, twin)
        if self._false:
            both -= self._false(h.given.drive.vector_potential)
        self._first = self._first or both[0].tolist()
        error = both[0] - self._first
        if step := state.time - self._time:
            self._smooth(error, step)
        of_twins = both[1]
        sizes = np.linalg.norm([current, of_twins], axis=1)
        self._peaks = np.maximum(sizes, self._peaks * np.exp((self._time - state.time) / _MEMORY))
        self._time = state.time
        share = self._peaks[0] / (self._peaks.max() or 1)
        self._largest = max(self._largest, float(share * np.linalg.norm(self._smoothed[-1])))
        return components("basis_error", error) | components("twins", of_twins)

    def error(self, peak: float) -> float:
        """As a share of the current's."""
        return self._largest / peak

    def stored(self) -> dict[str, Any]:
        fit = self._false and self._false.stored()
        recent = {
            "time": self._time,
            "peaks": self._peaks.tolist(),
            "smoothed": self._smoothed.tolist(),
        }
        return {"largest": self._largest, "first": self._first, "fit": fit} | recent

    def verdicts(self, peak: float) -> Doubts:
        """A difference that the solver's own tolerance explains is not the basis's fault."""
        setup = self._main.setup
        noise = _SOLVER_NOISE * self._steps.tolerance * setup.electrons / setup.grid.volume
        if (error := self.error(peak)) > self._steps.basis_tolerance + noise / peak:
            yield (
                "basis",
                f"propagation.basis: the reduced basis may change the current by {error:.1e} of "
                "its peak, which is more than basis_tolerance. Start again with a shorter step if "
                "you gave one, with a smaller tolerance, which takes more functions, or with "
                'basis = "planewaves"',
            )

    def _smooth(self, error: np.ndarray, step: float) -> None:
        """A low-pass filter. Beyond what the step resolves, no basis gives the right current."""
        highest = min(self._resolution.highest_energy(step), VALENCE_RANGE)
        for smoothed in self._smoothed:
            smoothed += (error - smoothed) * -np.expm1(-2 * highest * step)
            error = smoothed

    def _currents(self, block_currents: np.ndarray, twin: FrozenHamiltonian) -> np.ndarray:
        """The basis's less the twins', and the twins' own, as densities in the crystal."""
        ours = self._factors @ block_currents[self._blocks]
        theirs = self._twin_factors @ twin.block_currents
        both = self._world.sum(np.array([ours - theirs, theirs]))
        symmetry = self._engine.space.symmetry
        return symmetry.vector(both) if symmetry else both

    def _adiabatic_currents(self, a: np.ndarray) -> np.ndarray:
        psi = self._filled(a, self._fillings > HALF_FILLED)
        twin = self._exact.built(psi, self._engine.density, Drive(vector_potential=a))
        return self._currents(self._engine.adiabatic_currents(a, self._blocks), twin)

    def _filled(self, a: np.ndarray, amplitudes: np.ndarray, settled: bool = False) -> np.ndarray:
        """The twins' bands at k + A, in the ground state's density."""
        if not self._bands:
            setup = self._exact.setup
            density = self._engine.density.on(setup.grid)
            counts = setup.space.bands
            self._bands = BandSolver(
                self._exact.hamiltonian, density, setup.first_positions, counts
            )
        self._bands.solve(Drive(vector_potential=a), list(_RESIDUAL / np.sqrt(self._fillings)))
        if settled or self._steps.tolerance <= _RESIDUAL / 100:
            self._bands.settle(Drive(vector_potential=a))
        pairs = zip(amplitudes, self._bands.basis(), strict=True)
        return np.concatenate([(roots[:, None] * u_nG).ravel() for roots, u_nG in pairs])


def twin_points(kpoints: KPoints) -> np.ndarray:
    """Kept ones at random, each with that of -k, with which errors of even order cancel."""
    kept = len(kpoints.kept)
    opposite = kpoints.opposite
    order = np.random.default_rng(0).choice(kept, kept, False, kpoints.weights)
    order = order[np.argsort(opposite[order] == order, kind="stable")]
    pairs = np.column_stack([order, opposite[order]])
    return np.array(list(dict.fromkeys(pairs.ravel().tolist()))[:TWINS])
