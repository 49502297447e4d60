"""The ground state: the loop to self-consistency, its gap, and its summary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.terms.mgga.tb_mbj import tran_blaha_c
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.observables.basic import dipole, vacuum_level
from pwtd.scf.conjugate_residual import Refinement
from pwtd.scf.convergence import Progress
from pwtd.scf.direct_minimisation import Minimisation
from pwtd.scf.magnetism import as_given, atom_moments, magnetization
from pwtd.scf.mixing import SelfConsistency, refuse_small_basis
from pwtd.scf.tame import spurious_levels
from pwtd.units import EV
from pwtd.xc.parts import Functional

_MIXED, _SINGLE_PRECISION = 2e-3, 5e-6  # the residuals at which the first two stages end
_SETTLED = 1e-6  # the residual from which a minimum's gap can be believed
_AMPLE = 150  # iterations after which it is believed anyway: without a gap, settling is slow
_MIXING_PATIENCE, _REFINING_PATIENCE, _MINIMISING_PATIENCE = 8, 10, 200
_FINE = 3e-4  # the residual of the empty levels that are reported
_NO_GAP, SMALL_GAP = 0.01 * EV, 0.3 * EV
_SPURIOUS = (
    "electrons.xc: this meta-GGA has false wells where the scarcer spin runs out. The filled "
    "levels and the energy are sound, but that spin's empty levels are not"
)
_WITH_A_GGA = ': take those from xc = "pbe" or from a hybrid'


class NeedsWholeGrid(Exception):
    """The search with symmetry has failed, perhaps because the electrons break that symmetry."""


@dataclass
class GroundState:
    orbitals: np.ndarray
    summary: dict[str, Any]
    warnings: list[str]
    # With a temperature, for each block of the whole grid:
    bands: list[int] | None = None  # those of the `orbitals`
    charged: list[int] | None = None  # those that are worth propagating
    highest_level: float = 0.0  # with no temperature, of the filled ones


def find_ground_state(
    build: Callable[[type], Hamiltonian],
    sizes: Sizes,
    unoccupied: int,
    start: np.ndarray | None,
    progress: Progress,
) -> GroundState:
    """Mix densities, then refine the orbitals: in single precision, and at last in double.

    Where either stalls, or finds little or no gap, the energy is minimised instead.
    """
    reached, tolerance = progress.reached, progress.tolerance
    psi, edge = start, None
    if not reached.minimising:
        psi, edge = _rough_state(build(np.complex64), sizes, unoccupied, start, progress)
        if reached.error < min(progress.error, _SINGLE_PRECISION):
            psi = start  # it has digits that single precision has just lost
    assert psi is not None
    hamiltonian = build(np.complex128)
    if not sizes.options.has_energy:  # the later stages lean on one
        scf = SelfConsistency(hamiltonian, 0, psi)
        while not progress.reach(tolerance, scf, _MINIMISING_PATIENCE):
            progress.require_more()
        psi = scf.filled()
        del scf
    solver, world = Refinement(hamiltonian, psi), hamiltonian.space.layout.world
    del psi
    if not sizes.options.has_energy:
        next(solver.errors())
        edge = None
    elif edge is None or not progress.reach(tolerance, solver, _patience(sizes)):
        progress.require_more()
        if sizes.kpoints.symmetry:
            raise NeedsWholeGrid
        progress.report("minimising the energy directly")
        solver, edge = Minimisation(hamiltonian, solver.psi), None
        progress.reach(min(tolerance, _SETTLED), solver, _MINIMISING_PATIENCE)
    if (psi := as_given(solver.h)) is not None:
        solver = Refinement(hamiltonian, psi)
        next(solver.errors())
    psi, levels = solver.eigenstates()
    highest = float(max(e[-1] for e in levels))
    summary = summary_of(solver.h, sizes, highest)
    if edge is None:
        refuse_small_basis(hamiltonian.space, unoccupied)  # a restart may have asked for more
        del solver, hamiltonian
        if progress.error > (_MIXED if progress.iterations >= _AMPLE else _SETTLED):
            raise progress.failure()
        # The lowest empty level is told from its close neighbours only if its shell is carried.
        scf = SelfConsistency(build(np.complex64), max(unoccupied, 4), psi)
        edge = _edge(scf, sizes, levels, _FINE)
        if edge.gap < _NO_GAP:
            raise _no_gap(sizes, edge.gap)
        if progress.error > tolerance:
            raise progress.failure()
    summary |= {
        "eigenvalues_ha": at_gamma(sizes, levels),
        "unoccupied_eigenvalues_ha": at_gamma(sizes, [e[:unoccupied] for e in edge.empty]),
        "gap_ha": edge.gap,
        **progress.cost(world),
    }
    gap = edge.gap
    small = f"the gap is only {gap / EV:.2f} eV: fixed occupations may not describe this system"
    warnings = [small] if gap < SMALL_GAP else []
    if edge.spoils_gap or (unoccupied and edge.is_spurious):
        warnings.append(_SPURIOUS + ", and neither is the gap" * edge.spoils_gap + _WITH_A_GGA)
    return GroundState(psi, summary, warnings, highest_level=highest)


def _patience(sizes: Sizes) -> int:
    """Spins that are free to turn add soft modes, which a refinement is slow to find."""
    return _REFINING_PATIENCE * (3 if sizes.options.spinors == 2 else 1)


class _Edge(NamedTuple):
    """What lies above the filled levels."""

    gap: float  # negative where an empty level lies below a filled one
    empty: list[np.ndarray]
    is_spurious: bool  # in some channel
    spoils_gap: bool


def _rough_state(
    hamiltonian: Hamiltonian,
    sizes: Sizes,
    unoccupied: int,
    start: np.ndarray | None,
    progress: Progress,
) -> tuple[np.ndarray, _Edge | None]:
    """The filled orbitals as far as single precision goes, and their edge if it has a gap."""
    refuse_small_basis(hamiltonian.space, unoccupied)
    scf = SelfConsistency(hamiltonian, unoccupied, start)
    # With little or no gap, the highest filled level and the lowest empty one trade places.
    if not progress.reach(_MIXED, scf, _MIXING_PATIENCE):
        return scf.filled(), None
    if not sizes.options.has_energy:
        return scf.filled(), None
    refinement = Refinement(hamiltonian, scf.filled())
    progress.reach(_SINGLE_PRECISION, refinement, _patience(sizes))
    psi, filled = refinement.eigenstates()
    del refinement
    scf.set_filled(psi)
    edge = _edge(scf, sizes, filled, _empty_residual(sizes, unoccupied))
    return psi, edge if edge.gap > SMALL_GAP else None


def _empty_residual(sizes: Sizes, unoccupied: int) -> float:
    """Compressed exchange resists every move of an empty level, which so needs a finer goal."""
    return _FINE if unoccupied or sizes.options.hybrid else 3e-3


def _edge(scf: SelfConsistency, sizes: Sizes, filled: list[np.ndarray], residual: float) -> _Edge:
    # A level's error is about the square of its residual, over its distance from the next.
    scf.find_empty(residual)
    fell = max(old[-1] - new[len(old) - 1] for old, new in zip(filled, scf.levels, strict=True))
    gap, spurious = gap_between(sizes, scf.levels), spurious_levels(scf)
    triples = zip(scf.levels, sizes.bands, spurious, strict=True)
    without = [np.append(e[:n], np.inf) if is_false else e for e, n, is_false in triples]
    return _Edge(
        -float(fell) if fell > _NO_GAP else gap,
        [levels[n:] for levels, n in zip(scf.levels, sizes.bands, strict=True)],
        any(spurious),
        gap_between(sizes, without) > gap,
    )


def _no_gap(sizes: Sizes, gap: float) -> InputError:
    options = sizes.options
    advice = "A metal needs `temperature`"
    if options.magnetization is None and not options.moments:
        key = "moments" if options.spinors == 2 else "magnetization"
        advice = f"An open shell needs `{key}`, and a metal `temperature`"
    elif not options.kpoints:
        advice = "Its highest shell is only partly filled, which `temperature` allows"
        if not Functional(options.xc).has_gradient:
            advice += '; a GGA, such as xc = "pbe", often splits such a shell where an LDA does not'
    if options.is_meta and gap < -1:
        advice = 'So deep a level is the fault of this meta-GGA: try xc = "r2scan"'
    return InputError(
        f"electrons: this system has no gap ({gap / EV:z.3f} eV from its filled to its empty "
        f"levels), and without a temperature each orbital is full or empty. {advice}"
    )


def gap_between(sizes: Sizes, levels: list[np.ndarray]) -> float:
    """From the highest filled level to the lowest empty one; each spin has its own."""
    edges = np.array([e[n - 1 : n + 1] for e, n in zip(levels, sizes.bands, strict=True)])
    spins = np.array([channel.spin for channel in sizes.channels])
    return float(min(edges[spins == s, 1].min() - edges[spins == s, 0].max() for s in set(spins)))


def at_gamma(sizes: Sizes, levels: list[np.ndarray]) -> list[float]:
    """Spin up first. A shifted grid has no Gamma: there, the first k-point's."""
    pairs = zip(sizes.channels, levels, strict=True)
    first = sizes.channels[0].kpoint
    return [float(e) for channel, es in pairs if (channel.kpoint == first).all() for e in es]


def summary_of(h: FrozenHamiltonian, sizes: Sizes, fermi_level: float) -> dict[str, Any]:
    """With no temperature, the highest filled level stands for the Fermi level."""
    options, summary = sizes.options, dict[str, Any]()
    if options.has_energy:
        summary |= {f"{name}_energy_ha": e for name, e in h.energies.items()}
        summary["forces_ha_per_bohr"] = h.forces().tolist()
    else:
        summary["mbj_c"] = options.mbj_c or tran_blaha_c(h.setup.grid, h.given.density)
    summary |= {"planewaves": sizes.planewaves, "fft_grid": list(sizes.fft_grid)}
    summary |= _magnetization(h)
    if not sizes.options.kpoints:
        summary["dipole_au"] = dipole(h).tolist()
        if options.charge:  # whose dipole depends on it
            summary["dipole_origin_bohr"] = [0.0, 0.0, 0.0]
            centre = np.average(h.given.positions, axis=0, weights=h.setup.charges)
            summary["ions_centre_bohr"] = centre.tolist()
        summary["ionisation_threshold_ha"] = vacuum_level(h) - float(fermi_level)
    if options.coulomb == "slab":
        # The vacuum's potential is zero, but for the step that the layer's dipole makes.
        half_step = 2 * np.pi * dipole(h) @ h.setup.grid.cell[2] / h.setup.grid.volume
        summary["work_function_ha"] = -float(fermi_level)
        summary["work_functions_ha"] = [float(s * half_step - fermi_level) for s in (1, -1)]
    return summary


def _magnetization(h: FrozenHamiltonian) -> dict[str, Any]:
    total, size = magnetization(h)
    summary: dict[str, Any] = {"magnetization": float(total[0]), "absolute_magnetization": size}
    if h.setup.space.spinors == 2:
        summary["magnetization"] = float(np.linalg.norm(total))
        summary["magnetization_vector"] = total.tolist()
    if h.setup.options.moments:
        moments = atom_moments(h.setup, h.given.density, h.given.positions)
        summary["atom_moments"] = (moments if len(total) == 3 else moments[:, 0]).tolist()
    return summary
