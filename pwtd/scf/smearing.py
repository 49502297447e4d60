"""The state of least free energy E - T S, with Fermi-Dirac smearing.

Source: Mermin, Phys. Rev. 137, A1441 (1965).
"""

from dataclasses import replace
from functools import partial
from math import exp

import numpy as np

from pwtd.config import Electrons
from pwtd.coupling import coupling_of
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import NEGLIGIBLE_FILLING, Sizes
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.scf.convergence import Convergence, Stage
from pwtd.scf.fermi_dirac import NEARLY_WHOLE
from pwtd.scf.fixed_occupations import find_ground_state
from pwtd.scf.ground_state import Builder, GroundState, at_gamma, level_table, summary_of
from pwtd.scf.magnetism import as_given
from pwtd.scf.smeared_mixing import SmearedScf

_SHORT = 10  # iterations that do not halve the residual, where something else can be tried
_TAME = 1e-4  # the residual from which a stiff functional's mixing is all but linear
_COOL = 0.005  # Ha; above it, no open shell's gap leaves the occupations whole
_SMALL_STEP = 0.1
_CHARGED = 1e-4  # the occupation from which the highest band is reported


def find_smeared_state(
    build: Builder, unoccupied: int, start: np.ndarray | None, convergence: Convergence
) -> GroundState:
    """Mix densities to the end, and so in double precision."""
    hamiltonian = build(complex)
    sizes = hamiltonian.setup.sizes
    convergence.advice = f". A higher temperature converges sooner{convergence.advice}"
    scf: SmearedScf | GroundState
    if tamed := hamiltonian.tamed():
        scf = _stiff_state(hamiltonian, tamed, build, unoccupied, start, convergence)
        if isinstance(scf, GroundState):
            return scf
    else:
        scf = SmearedScf(hamiltonian, unoccupied, start, convergence.error)
        _converge(scf, convergence, scf.patience)
    psi = scf.filled()
    hamiltonian = build(complex, scf.held_bands())
    state = State(psi, hamiltonian.space.overlap(psi, psi))
    h = hamiltonian.build(state, hamiltonian.setup.first_positions)
    if (turned := as_given(h)) is not None:
        psi = turned
        h = hamiltonian.build(state.at(0, turned), hamiltonian.setup.first_positions)
    fermi_level = float(np.mean(list(scf.fermi_levels.values())))
    below, above = scf.parted()
    charged = [int(np.count_nonzero(f > NEGLIGIBLE_FILLING)) or 1 for f in scf.filling]
    shown = [
        e[: max(n, len(b) + unoccupied)] for e, n, b in zip(scf.levels, charged, below, strict=True)
    ]
    summary = summary_of(h, fermi_level, scf.heat()) | {
        **level_table(sizes, shown, scf.filling),
        "fermi_level_ha": fermi_level,
        "eigenvalues_ha": at_gamma(sizes, below),
        "unoccupied_eigenvalues_ha": at_gamma(sizes, [e[:unoccupied] for e in above]),
        "gap_ha": scf.gap(),
        "bands": max(charged),
        **convergence.cost(),
    }
    warnings = _top_band(sizes, scf.filling)
    return GroundState(psi, summary, warnings, scf.held_bands(), sizes.on_whole_grid(charged))


def _converge(scf: SmearedScf, convergence: Convergence, patience: int) -> None:
    while not convergence.reach(convergence.tolerance, scf, patience):
        convergence.require_more()
        scf.after_stall()


def _stiff_state(
    hamiltonian: Hamiltonian,
    tamed: Hamiltonian,
    build: Builder,
    unoccupied: int,
    start: np.ndarray | None,
    convergence: Convergence,
) -> SmearedScf | GroundState:
    """In a thin density its mixing converges only from near its end, so the `tamed` H starts it.

    If it still fails, whole occupations are tried, and at last small steps.
    """
    sizes = hamiltonian.setup.sizes
    reached = convergence.reached
    whole_state = partial(_whole_state, build, sizes.options, unoccupied, convergence)

    def from_tamed(start: np.ndarray | None) -> SmearedScf:
        scf = SmearedScf(tamed, unoccupied, start, convergence.error)
        if start is None or convergence.error > _TAME:
            convergence.report("starting with PBE")
            convergence.reach(max(convergence.tolerance, _TAME), scf, _SHORT)
            convergence.report(f"going on with {sizes.options.xc}")
        scf.go_on_with(hamiltonian)
        return scf

    was_whole = reached.minimising and reached.bands and start is not None
    if was_whole and (whole := whole_state(reached.bands, start)):
        return whole
    if coupling_of(sizes.options).is_finite:
        convergence.advice = "".join(term.stall_advice for term in hamiltonian.terms)
    scf = from_tamed(start)
    fallback = scf.whole_bands() if (sizes.options.temperature or 0) < _COOL else None
    while not convergence.reach(convergence.tolerance, scf, _SHORT if fallback else scf.patience):
        if fallback or convergence.error > _TAME:
            break
    else:
        return scf
    if fallback and convergence.error <= _TAME:
        fallback = scf.whole_bands()
    del scf
    convergence.require_more()
    if fallback and (whole := whole_state(sizes.on_whole_grid(fallback[0]), fallback[1])):
        return whole
    convergence.report("starting again with small steps")
    scf = from_tamed(None)
    scf.mixing_step = _SMALL_STEP
    _converge(scf, convergence, 3 * scf.patience)
    return scf


def _whole_state(
    build: Builder,
    options: Electrons,
    unoccupied: int,
    convergence: Convergence,
    bands: list[int] | None,
    start: np.ndarray | None,
) -> GroundState | None:
    """With these `bands` full and the rest empty, where the energy can be minimised directly.

    That is the smeared state only if its gap is many times the temperature.
    """
    assert options.temperature and bands
    convergence.report("trying whole occupations")
    convergence.reached = Stage(minimising=True)
    convergence.bands = bands
    try:
        ground = find_ground_state(lambda _: build(complex, bands), unoccupied, start, convergence)
    except InputError:  # it has no gap
        return None
    finally:
        convergence.bands = None
    summary = ground.summary
    excited = exp(-summary["gap_ha"] / (2 * options.temperature))
    if excited > NEARLY_WHOLE:
        return None
    summary["free_energy_ha"] = summary["total_energy_ha"]
    summary["fermi_level_ha"] = ground.highest_level + summary["gap_ha"] / 2
    summary["bands"] = max(bands)
    if excited > _CHARGED:
        ground.warnings.append(
            f"electrons.temperature: {options.xc} converged only with each level full or empty, "
            f'but the lowest empty one should hold {excited:.1g} electrons: xc = "r2scan" or "pbe" '
            "may converge with them"
        )
    return replace(ground, bands=bands, charged=bands)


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
