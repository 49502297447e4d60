"""The ground state with each level full or empty, and its gap."""

from typing import NamedTuple

import numpy as np

from pwtd.coupling import coupling_of
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kernels import real_dot
from pwtd.scf.conjugate_residual import ConjugateResidual
from pwtd.scf.convergence import Convergence
from pwtd.scf.direct_minimisation import DirectMinimisation
from pwtd.scf.ground_state import (
    Builder,
    GroundState,
    NeedsWholeGrid,
    at_gamma,
    level_table,
    summary_of,
)
from pwtd.scf.magnetism import as_given, open_shell_key
from pwtd.scf.mixing import Scf, gap_between
from pwtd.units import EV

_MIXED = 2e-3  # the residual at which mixing hands over
_SINGLE_PRECISION = 5e-6  # and that at which single precision does
_SETTLED = 1e-6  # the residual from which a minimum's gap can be believed
_AMPLE = 150  # iterations after which it is believed anyway: without a gap, settling is slow
_REFINING_PATIENCE = 10
_LONG_PATIENCE = 200
_FINE = 3e-4  # the residual of the empty levels that are reported
_NO_GAP = 0.01 * EV
SMALL_GAP = 0.3 * EV
_SPURIOUS = 0.2  # Ha below a tamer functional's level; a true one lies within a tenth of that
_FALSE_WELLS = (
    "electrons.xc: this functional has false wells where the scarcer spin runs out. The filled "
    "levels and the energy are sound, but that spin's empty levels are not"
)


class _Edge(NamedTuple):
    """What lies above the filled levels."""

    gap: float  # negative where an empty level lies below a filled one
    empty: list[np.ndarray]
    is_spurious: bool  # in some channel
    spoils_gap: bool


def find_ground_state(
    build: Builder, unoccupied: int, start: np.ndarray | None, convergence: Convergence
) -> GroundState:
    """Mix densities, then refine the orbitals: in single precision, and at last in double.

    Where either stalls, or finds little or no gap, the energy is minimised directly instead.
    """
    reached = convergence.reached
    psi = start
    edge = None
    if not reached.minimising:
        psi, edge = _rough_state(build(np.complex64), unoccupied, start, convergence)
        if reached.error < min(convergence.error, _SINGLE_PRECISION):
            psi = start  # it has digits that single precision has just lost
    assert psi is not None
    solver = ConjugateResidual(build(np.complex128), psi)
    del psi
    sizes = solver.hamiltonian.setup.sizes
    if edge is None or not convergence.reach(convergence.tolerance, solver, _patience(sizes)):
        convergence.require_more()
        if sizes.kpoints.symmetry:
            raise NeedsWholeGrid
        convergence.report("minimising the energy directly")
        solver = DirectMinimisation(solver.hamiltonian, solver.psi)
        edge = None
        convergence.reach(min(convergence.tolerance, _SETTLED), solver, _LONG_PATIENCE)
    if (psi := as_given(solver.h)) is not None:
        solver = ConjugateResidual(solver.hamiltonian, psi)
        next(solver.errors())
    found = _diagonalised(solver)
    del solver
    return _with_edge(build, sizes, found, edge, unoccupied, convergence)


def find_without_energy(
    build: Builder, unoccupied: int, start: np.ndarray | None, convergence: Convergence
) -> GroundState:
    """For a functional that is only a potential, and so leaves nothing but mixing densities."""
    scf = Scf(build(np.complex64), unoccupied, start)
    convergence.reach(_MIXED, scf, scf.patience)
    has_digits = convergence.reached.error < min(convergence.error, _SINGLE_PRECISION)
    psi = start if has_digits else scf.filled()
    del scf
    scf = Scf(build(np.complex128), 0, psi)
    while not convergence.reach(min(convergence.tolerance, _SETTLED), scf, _LONG_PATIENCE):
        convergence.require_more()
    solver = ConjugateResidual(scf.hamiltonian, scf.filled())
    sizes = scf.sizes
    del scf, psi
    next(solver.errors())
    found = _diagonalised(solver)
    del solver
    return _with_edge(build, sizes, found, None, unoccupied, convergence)


def _diagonalised(solver: ConjugateResidual) -> tuple[GroundState, list[np.ndarray]]:
    psi, levels = solver.eigenstates()
    highest = float(max(e[-1] for e in levels))
    return GroundState(psi, summary_of(solver.h, highest), [], highest_level=highest), levels


def _with_edge(
    build: Builder,
    sizes: Sizes,
    found: tuple[GroundState, list[np.ndarray]],
    edge: _Edge | None,
    unoccupied: int,
    convergence: Convergence,
) -> GroundState:
    """With its levels and its gap, which is found now if it is not known."""
    ground, levels = found
    if edge is None:
        if convergence.error > (_MIXED if convergence.iterations >= _AMPLE else _SETTLED):
            raise convergence.failure()
        hamiltonian = build(np.complex64)
        # The lowest empty level is told from its close neighbours only if its shell is carried.
        edge = _edge(Scf(hamiltonian, max(unoccupied, 4), ground.orbitals), levels, _FINE)
        if edge.gap < _NO_GAP:
            raise _no_gap(hamiltonian, edge.gap)
        if convergence.error > convergence.tolerance:
            raise convergence.failure()
    scissor = sizes.options.scissor or 0.0
    edge = edge._replace(gap=edge.gap + scissor, empty=[e + scissor for e in edge.empty])
    pairs = list(zip(levels, edge.empty, strict=True))
    shown = [np.append(e, more[: unoccupied or 1]) for e, more in pairs]
    ground.summary |= {
        **level_table(sizes, shown, list(map(np.ones_like, levels))),
        "homo_ha": ground.highest_level,
        "eigenvalues_ha": at_gamma(sizes, levels),
        "unoccupied_eigenvalues_ha": at_gamma(sizes, [e[:unoccupied] for e in edge.empty]),
        "gap_ha": edge.gap,
        "direct_gap_ha": float(min(more[0] - e[-1] for e, more in pairs)),
        **convergence.cost(),
    }
    if edge.gap < SMALL_GAP:
        gap = f"the gap is only {edge.gap / EV:.2f} eV"
        ground.warnings.append(f"{gap}: fixed occupations may not describe this system")
    if edge.spoils_gap or (unoccupied and edge.is_spurious):
        also = ", and neither is the gap" * edge.spoils_gap
        ground.warnings.append(f'{_FALSE_WELLS}{also}: take those from xc = "pbe" or from a hybrid')
    return ground


def _patience(sizes: Sizes) -> int:
    """Spins that are free to turn add soft modes, which conjugate residuals are slow to find."""
    return _REFINING_PATIENCE * (3 if sizes.spinors == 2 else 1)


def _rough_state(
    hamiltonian: Hamiltonian, unoccupied: int, start: np.ndarray | None, convergence: Convergence
) -> tuple[np.ndarray, _Edge | None]:
    """The filled orbitals as far as single precision goes, and their edge if it has a gap."""
    scf = Scf(hamiltonian, unoccupied, start)
    # With little or no gap, the highest filled level and the lowest empty one trade places.
    if not convergence.reach(_MIXED, scf, scf.patience):
        return scf.filled(), None
    solver = ConjugateResidual(hamiltonian, scf.filled())
    convergence.reach(_SINGLE_PRECISION, solver, _patience(scf.sizes))
    # A lagged term resists every move of an empty level, which so needs a finer goal.
    residual = _FINE if unoccupied or solver.h.given.lagged else 3e-3
    psi, filled = solver.eigenstates()
    del solver
    scf.set_filled(psi)
    edge = _edge(scf, filled, residual)
    return psi, edge if edge.gap > SMALL_GAP else None


def _edge(scf: Scf, filled: list[np.ndarray], residual: float) -> _Edge:
    # A level's error is about the square of its residual, over its distance from the next.
    scf.find_empty(residual)
    bands = scf.sizes.bands
    fell = max(old[-1] - new[len(old) - 1] for old, new in zip(filled, scf.levels, strict=True))
    spurious = _spurious_levels(scf)
    triples = zip(scf.levels, bands, spurious, strict=True)
    without = [np.append(e[:n], np.inf) if is_false else e for e, n, is_false in triples]
    return _Edge(
        -float(fell) if fell > _NO_GAP else scf.gap(),
        [levels[n:] for levels, n in zip(scf.levels, bands, strict=True)],
        any(spurious),
        gap_between(scf.sizes, without) > scf.gap(),
    )


def _spurious_levels(scf: Scf) -> list[bool]:
    """For each channel, whether its lowest empty level is bound only by the potential's ripples.

    Those lie where one spin runs out and the other does not.
    """
    space = scf.space
    if space.spins == 1 or not (tamed := scf.hamiltonian.tamed()):
        return [False] * len(space.bands)
    h = tamed.build(State(scf.filled()), tamed.setup.first_positions)
    falls = []
    for index, (block, x_nG) in enumerate(zip(space.blocks, scf.orbitals, strict=True)):
        x_G = x_nG[block.bands :][:1]
        level = space.layout.pool.sum(real_dot(x_G, h.apply(index, x_G, damped=False)))
        falls.append(level - scf.levels[block.number][block.bands])
    return [bool(fall > _SPURIOUS) for fall in space.by_channel(falls)]


def _no_gap(hamiltonian: Hamiltonian, gap: float) -> InputError:
    options = hamiltonian.setup.options
    advice = "A metal needs `temperature`"
    if key := open_shell_key(options):
        advice = f"An open shell needs `{key}`, and a metal `temperature`"
    elif coupling_of(options).is_finite:
        advice = "Its highest shell is only partly filled, which `temperature` allows"
        if not options.functional.parts.has_gradient:
            advice += '; a GGA, such as xc = "pbe", often splits such a shell where an LDA does not'
    advice = "".join(term.advice(gap) for term in hamiltonian.terms) or advice
    return InputError(
        f"electrons: this system has no gap ({gap / EV:z.3f} eV from its filled to its empty "
        f"levels), and without a temperature each orbital is full or empty. {advice}"
    )
