"""The state of least free energy E - T S, with Fermi-Dirac occupations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import exp

import numpy as np

from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.scf import fermi_dirac as fermi
from pwtd.scf.convergence import Progress, Stage
from pwtd.scf.fixed_occupations import GroundState, at_gamma, find_ground_state, summary_of
from pwtd.scf.magnetism import as_given
from pwtd.scf.mixing import refuse_small_basis
from pwtd.scf.smeared_mixing import WarmSelfConsistency
from pwtd.scf.tame import with_pbe

_PATIENCE = 20  # iterations that do not halve the residual, before the mixer forgets them
_SHORT = 10  # the same, where something else can be tried
_TAME = 1e-4  # the residual from which a meta-GGA's mixing is all but linear
_COOL = 0.005  # Ha; above it, no open shell's gap leaves the occupations whole
_SMALL_STEP = 0.1
_STIFF = (
    ". A meta-GGA may not converge on a partly filled shell in a vacuum: SCAN is the hardest, so "
    'try xc = "r2scan", or no temperature'
)
_CHARGED = 1e-4  # the occupation from which the highest band is reported


def find_warm_state(
    build: Callable[[list[int] | None], Hamiltonian],
    sizes: Sizes,
    unoccupied: int,
    start: np.ndarray | None,
    progress: Progress,
) -> GroundState:
    """Mix densities. `build` gives H in double precision, with some bands on the whole grid."""
    hamiltonian = build(None)
    refuse_small_basis(hamiltonian.space, unoccupied)
    scf: WarmSelfConsistency | GroundState
    if sizes.options.is_meta and sizes.options.has_energy:
        scf = _with_meta_gga(hamiltonian, build, sizes, unoccupied, start, progress)
        if isinstance(scf, GroundState):
            return scf
    else:
        scf = WarmSelfConsistency(hamiltonian, sizes.channels, unoccupied, start, progress.error)
        _converge(scf, sizes, progress, _PATIENCE)
    psi, filling, held = scf.filled(), scf.filling, held_bands(scf, sizes)
    hamiltonian = build(held)
    state = State(psi, hamiltonian.space.overlap(psi, psi))
    h = hamiltonian.build(state, hamiltonian.setup.first_positions)
    if (turned := as_given(h)) is not None:
        psi, h = turned, hamiltonian.build(state.at(0, turned), hamiltonian.setup.first_positions)
    weights = [channel.weight for channel in sizes.channels]
    entropy = float(np.dot(weights, list(map(fermi.entropy, filling))))
    summary = summary_of(h, sizes, float(np.mean(list(scf.fermi_levels.values()))))
    if sizes.options.has_energy:
        summary["free_energy_ha"] = h.energies["total"] - h.setup.options.temperature * entropy
    summary |= _levels(scf, sizes, unoccupied)
    charged = [int(np.count_nonzero(f > fermi.NEGLIGIBLE)) or 1 for f in filling]
    summary |= {"bands": max(charged)} | progress.cost(h.setup.space.layout.world)
    return GroundState(psi, summary, _top_band(sizes, filling), held, sizes.on_whole_grid(charged))


def held_bands(scf: WarmSelfConsistency, sizes: Sizes) -> list[int]:
    return sizes.on_whole_grid(list(map(len, scf.filling)))


def _converge(scf: WarmSelfConsistency, sizes: Sizes, progress: Progress, patience: int) -> None:
    while not progress.reach(progress.tolerance, scf, patience, partial(held_bands, scf, sizes)):
        progress.require_more()
        scf.after_stall()


def _with_meta_gga(
    hamiltonian: Hamiltonian,
    build: Callable[[list[int] | None], Hamiltonian],
    sizes: Sizes,
    unoccupied: int,
    start: np.ndarray | None,
    progress: Progress,
) -> WarmSelfConsistency | GroundState:
    """In a thin density its mixing converges only from near its end, so it starts from PBE's.

    If it still fails, whole occupations are tried, and at last small steps.
    """
    options, reached = sizes.options, progress.reached

    def from_pbe(start: np.ndarray | None) -> WarmSelfConsistency:
        tame = with_pbe(hamiltonian)
        scf = WarmSelfConsistency(tame, sizes.channels, unoccupied, start, progress.error)
        if start is None or progress.error > _TAME:
            progress.report("starting with PBE")
            goal = max(progress.tolerance, _TAME)
            progress.reach(goal, scf, _SHORT, partial(held_bands, scf, sizes))
            progress.report(f"going on with {options.xc}")
        scf.go_on_with(hamiltonian)
        return scf

    if reached.minimising and reached.bands and start is not None:
        whole = _whole_state(build, sizes, reached.bands, unoccupied, start, progress)
        if whole:
            return whole
    if not options.kpoints:
        progress.advice = _STIFF
    scf = from_pbe(start)
    fallback = scf.whole_bands() if (options.temperature or 0) < _COOL else None
    patience = _SHORT if fallback else _PATIENCE
    while not progress.reach(progress.tolerance, scf, patience, partial(held_bands, scf, sizes)):
        if fallback or progress.error > _TAME:
            break
    else:
        return scf
    if fallback and progress.error <= _TAME:
        fallback = scf.whole_bands()
    del scf
    progress.require_more()
    if fallback:
        bands = sizes.on_whole_grid(fallback[0])
        if whole := _whole_state(build, sizes, bands, unoccupied, fallback[1], progress):
            return whole
    progress.report("starting again with small steps")
    scf = from_pbe(None)
    scf.mixing_step = _SMALL_STEP
    _converge(scf, sizes, progress, 3 * _PATIENCE)
    return scf


def _whole_state(
    build: Callable[[list[int] | None], Hamiltonian],
    sizes: Sizes,
    bands: list[int],
    unoccupied: int,
    start: np.ndarray,
    progress: Progress,
) -> GroundState | None:
    """With these `bands` full and the rest empty, where the energy can be minimised directly.

    That is the warm state only if its gap is many times the temperature.
    """
    temperature = sizes.options.temperature
    assert temperature
    progress.report("trying whole occupations")
    progress.reached, progress.bands = Stage(minimising=True), bands
    sizes = sizes.holding(bands)
    try:
        ground = find_ground_state(lambda _: build(bands), sizes, unoccupied, start, progress)
    except InputError:  # it has no gap
        return None
    finally:
        progress.bands = None
    summary = ground.summary
    excited = exp(-summary["gap_ha"] / (2 * temperature))
    if excited > fermi.NEARLY_WHOLE:
        return None
    summary["free_energy_ha"] = summary["total_energy_ha"]
    summary["fermi_level_ha"] = ground.highest_level + summary["gap_ha"] / 2
    summary["bands"] = max(bands)
    doubt = (
        f"electrons.temperature: {sizes.options.xc} converged only with each level full or empty, "
        f'but the lowest empty one should hold {excited:.1g} electrons: xc = "r2scan" or "pbe" '
        "may converge with them"
    )
    warnings = ground.warnings + ([doubt] if excited > _CHARGED else [])
    return replace(ground, warnings=warnings, bands=bands, charged=bands)


def _levels(scf: WarmSelfConsistency, sizes: Sizes, unoccupied: int) -> dict[str, object]:
    below, above = _parted(scf)
    return {
        "fermi_level_ha": float(np.mean(list(scf.fermi_levels.values()))),
        "eigenvalues_ha": at_gamma(sizes, below),
        "unoccupied_eigenvalues_ha": at_gamma(sizes, [e[:unoccupied] for e in above]),
        "gap_ha": warm_gap(scf, sizes),
    }


def _parted(scf: WarmSelfConsistency) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each channel's levels that are more than half full, and its others."""
    counts = [np.count_nonzero(f > fermi.HALF_FILLED) for f in scf.filling]
    pairs = list(zip(scf.levels, counts, strict=True))
    return [e[:n] for e, n in pairs], [e[n:] for e, n in pairs]


def warm_gap(scf: WarmSelfConsistency, sizes: Sizes) -> float:
    """Zero where a level is partly filled."""
    if any((abs(f - 0.5) < 0.4).any() for f in scf.filling):
        return 0.0
    below, above = _parted(scf)
    gaps = []
    for spin in {channel.spin for channel in sizes.channels}:
        own = [n for n, channel in enumerate(sizes.channels) if channel.spin == spin]
        if len({len(below[n]) for n in own}) > 1:  # a band crosses the Fermi level
            return 0.0
        if len(below[own[0]]):
            gaps.append(min(above[n][0] for n in own) - max(below[n][-1] for n in own))
    return float(min(gaps, default=0))


def _top_band(sizes: Sizes, filling: list[np.ndarray]) -> list[str]:
    fullest = max(filling, key=lambda f: f[-1])
    if fullest[-1] < _CHARGED:
        return []
    cure = (
        "raise it, or leave it out" if len(fullest) == sizes.options.bands else "raise the cutoff"
    )
    return [
        f"electrons.bands: the highest of the {len(fullest)} bands has an occupation of up to "
        f"{fullest[-1]:.2g}, so the bands above it would hold charge too: {cure}"
    ]
