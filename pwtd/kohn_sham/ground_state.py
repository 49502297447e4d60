"""The ground state: the loop to self-consistency, its gap, and its summary."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from pwtd.errors import ConvergenceError, InputError
from pwtd.hamiltonian.libxc import Functional
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.kohn_sham.minimisation import Minimisation
from pwtd.kohn_sham.observables import dipole
from pwtd.kohn_sham.refinement import Refinement
from pwtd.kohn_sham.scf import SelfConsistency, refuse_small_basis
from pwtd.kohn_sham.sizes import Sizes
from pwtd.units import EV

_MIXED, _SINGLE_PRECISION = 2e-3, 5e-6  # the residuals at which the first two stages end
_SETTLED = 1e-6  # the residual from which a minimum's gap can be believed
_AMPLE = 150  # iterations after which it is believed anyway: without a gap, settling is slow
_ROUNDING = 1e-12  # a residual below which more iterations do not help
_MIXING_PATIENCE, _REFINING_PATIENCE, _MINIMISING_PATIENCE = 8, 10, 200
_NO_GAP, _SMALL_GAP = 0.01 * EV, 0.3 * EV


class NeedsWholeGrid(Exception):
    """The search with symmetry has failed, perhaps because the electrons break that symmetry."""


@dataclass
class GroundState:
    orbitals: np.ndarray
    summary: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True)
class Stage:
    """How far a search has come. Checkpoints hold these attributes by name."""

    iterations: int = 0
    error: float = np.inf
    seconds: float = 0.0
    minimising: bool = False


Pause = Callable[[Stage, Callable[[], np.ndarray]], None]


def find_ground_state(
    build: Callable[[type], Hamiltonian],
    sizes: Sizes,
    tolerance: float,
    max_iterations: int,
    unoccupied: int,
    start: np.ndarray | None,
    report: Callable[[str], None],
    reached: Stage | None,
    pause: Pause,
) -> GroundState:
    """Mix densities, then refine the orbitals: in single precision, and at last in double.

    Where either stalls, or finds little or no gap, the energy is minimised instead. `pause` is
    called between iterations, and a search goes on from its arguments as `reached` and `start`.
    """
    reached = reached or Stage()
    progress = _Progress(tolerance, max_iterations, report, reached, pause)
    psi, edge = start, None
    if not reached.minimising:
        psi, edge = _rough_state(build(np.complex64), sizes, unoccupied, start, progress)
        if reached.error < min(progress.error, _SINGLE_PRECISION):
            psi = start  # it has digits that single precision has just lost
    assert psi is not None
    hamiltonian = build(np.complex128)
    solver, world = Refinement(hamiltonian, psi), hamiltonian.space.layout.world
    del psi
    if edge is None or not progress.reach(tolerance, solver, _REFINING_PATIENCE):
        progress.require_more()
        if sizes.kpoints.symmetry:
            raise NeedsWholeGrid
        report("minimising the energy directly")
        solver, edge = Minimisation(hamiltonian, solver.psi), None
        progress.reach(min(tolerance, _SETTLED), solver, _MINIMISING_PATIENCE)
    summary = _summary(solver.h, sizes)
    psi, levels = solver.eigenstates()
    if edge is None:
        refuse_small_basis(hamiltonian.space, unoccupied)  # a restart may have asked for more
        del solver, hamiltonian
        if progress.error > (_MIXED if progress.iterations >= _AMPLE else _SETTLED):
            raise progress.failure()
        # The lowest empty level is told from its close neighbours only if its shell is carried.
        scf = SelfConsistency(build(np.complex64), max(unoccupied, 4), psi)
        edge = _edge(scf, sizes, levels, 3e-4)
        if edge.gap < _NO_GAP:
            raise _no_gap(sizes, edge.gap)
        if progress.error > tolerance:
            raise progress.failure()
    summary |= {
        "eigenvalues_ha": _at_gamma(sizes, levels),
        "unoccupied_eigenvalues_ha": _at_gamma(sizes, [e[:unoccupied] for e in edge.empty]),
        "gap_ha": edge.gap,
        "iterations": progress.iterations,
        "seconds": max(world.gather_all(progress.seconds())),
    }
    gap = edge.gap
    small = f"the gap is only {gap / EV:.2f} eV: fixed occupations may not describe this system"
    return GroundState(psi, summary, [small] if gap < _SMALL_GAP else [])


class _Progress:
    """Counts and reports the iterations of all stages."""

    def __init__(
        self,
        tolerance: float,
        most: int,
        report: Callable[[str], None],
        reached: Stage,
        pause: Pause,
    ) -> None:
        self._tolerance, self._most, self._report, self._pause = tolerance, most, report, pause
        self.iterations, self.error = reached.iterations, reached.error
        self._began = perf_counter() - reached.seconds

    def seconds(self) -> float:
        return perf_counter() - self._began

    def reach(self, goal: float, solver: SelfConsistency | Refinement, patience: int) -> bool:
        """Gives up after `patience` iterations that do not halve the residual."""
        self.require_more()
        best, stalled, minimising = np.inf, 0, isinstance(solver, Minimisation)
        orbitals = solver.filled if isinstance(solver, SelfConsistency) else lambda: solver.psi
        for error in islice(solver.errors(), self._most - self.iterations):
            self.iterations, self.error = self.iterations + 1, error
            self._report(f"iteration {self.iterations:3d}   residual {error:.1e}")
            if not np.isfinite(error):
                raise ConvergenceError("the ground state's orbitals are not finite")
            best, stalled = (error, 0) if error < best / 2 else (best, stalled + 1)
            if error <= goal or stalled == patience:
                return error <= goal
            self._pause(Stage(self.iterations, error, self.seconds(), minimising), orbitals)
        return False

    def require_more(self) -> None:
        if self.iterations >= self._most:
            raise self.failure()

    def failure(self) -> ConvergenceError:
        cure = "it has stopped falling, so raise electrons.tolerance if that residual will do"
        if self.iterations >= self._most and self.error > _ROUNDING:
            cure = "raise electrons.max_iterations"
        needed = f", where {self._tolerance:g} is needed" if self.error > self._tolerance else ""
        return ConvergenceError(
            f"the ground state did not converge in {self.iterations} iterations "
            f"(residual {self.error:.1e}{needed}): {cure}"
        )


class _Edge(NamedTuple):
    """What lies above the filled levels."""

    gap: float  # negative where an empty level lies below a filled one
    empty: list[np.ndarray]


def _rough_state(
    hamiltonian: Hamiltonian,
    sizes: Sizes,
    unoccupied: int,
    start: np.ndarray | None,
    progress: _Progress,
) -> tuple[np.ndarray, _Edge | None]:
    """The filled orbitals as far as single precision goes, and their edge if it has a gap."""
    refuse_small_basis(hamiltonian.space, unoccupied)
    scf = SelfConsistency(hamiltonian, unoccupied, start)
    # With little or no gap, the highest filled level and the lowest empty one trade places.
    if not progress.reach(_MIXED, scf, _MIXING_PATIENCE):
        return scf.filled(), None
    refinement = Refinement(hamiltonian, scf.filled())
    progress.reach(_SINGLE_PRECISION, refinement, _REFINING_PATIENCE)
    psi, filled = refinement.eigenstates()
    del refinement
    scf.set_filled(psi)
    edge = _edge(scf, sizes, filled, 3e-4 if unoccupied else 1e-2)
    return psi, edge if edge.gap > _SMALL_GAP else None


def _edge(scf: SelfConsistency, sizes: Sizes, filled: list[np.ndarray], residual: float) -> _Edge:
    # A level's error is about the square of its residual, over its distance from the next.
    scf.diagonalise(1e-2, residual, iterations=200)
    fell = max(old[-1] - new[len(old) - 1] for old, new in zip(filled, scf.levels, strict=True))
    return _Edge(
        -float(fell) if fell > _NO_GAP else _gap(sizes, scf.levels),
        [levels[n:] for levels, n in zip(scf.levels, sizes.bands, strict=True)],
    )


def _no_gap(sizes: Sizes, gap: float) -> InputError:
    options = sizes.options
    advice = "Metals are not supported"
    if options.magnetization is None:
        advice = "An open shell needs `magnetization`; metals are not supported"
    elif not options.kpoints:
        advice = "Its highest shell is only partly filled"
        if not Functional(options.xc).has_gradient:
            advice += '; a GGA, such as xc = "pbe", often splits such a shell where an LDA does not'
    return InputError(
        f"electrons: this system has no gap ({gap / EV:z.3f} eV from its filled to its empty "
        f"levels), and pwtd fills each orbital wholly or not at all. {advice}"
    )


def _gap(sizes: Sizes, levels: list[np.ndarray]) -> float:
    """From the highest filled level to the lowest empty one; each spin has its own."""
    edges = np.array([e[n - 1 : n + 1] for e, n in zip(levels, sizes.bands, strict=True)])
    spins = np.array([channel.spin for channel in sizes.channels])
    return float(min(edges[spins == s, 1].min() - edges[spins == s, 0].max() for s in set(spins)))


def _at_gamma(sizes: Sizes, levels: list[np.ndarray]) -> list[float]:
    """Spin up first. A shifted grid has no Gamma: there, the first k-point's."""
    pairs = zip(sizes.channels, levels, strict=True)
    first = sizes.channels[0].kpoint
    return [float(e) for channel, es in pairs if (channel.kpoint == first).all() for e in es]


def _summary(h: FrozenHamiltonian, sizes: Sizes) -> dict[str, Any]:
    summary: dict[str, Any] = {f"{name}_energy_ha": e for name, e in h.energies.items()}
    summary |= {"planewaves": sizes.planewaves, "fft_grid": list(sizes.fft_grid)}
    if not sizes.options.kpoints:
        summary["dipole_au"] = dipole(h).tolist()
    return summary | {"forces_ha_per_bohr": h.forces().tolist()}
