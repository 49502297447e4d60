"""The state of least free energy E - T S, with Fermi-Dirac occupations."""

from collections.abc import Callable

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kohn_sham import fermi
from pwtd.kohn_sham.ground_state import GroundState, at_gamma, summary_of
from pwtd.kohn_sham.magnetism import as_given
from pwtd.kohn_sham.progress import Progress
from pwtd.kohn_sham.scf import refuse_small_basis
from pwtd.kohn_sham.sizes import Sizes
from pwtd.kohn_sham.warm_scf import WarmSelfConsistency

_PATIENCE = 20  # iterations that do not halve the residual, before the mixer forgets them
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
    scf = WarmSelfConsistency(hamiltonian, sizes.channels, unoccupied, start, progress.error)

    def bands() -> list[int]:
        return sizes.on_whole_grid(list(map(len, scf.filling)))

    while not progress.reach(progress.tolerance, scf, _PATIENCE, bands):
        progress.require_more()
        scf.after_stall()
    psi, filling, held = scf.filled(), scf.filling, bands()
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


def _levels(scf: WarmSelfConsistency, sizes: Sizes, unoccupied: int) -> dict[str, object]:
    counts = [np.count_nonzero(f > fermi.HALF_FILLED) for f in scf.filling]
    below, above = zip(
        *(np.split(e, [n]) for e, n in zip(scf.levels, counts, strict=True)), strict=True
    )
    gaps = []
    for spin in {channel.spin for channel in sizes.channels}:
        own = [n for n, channel in enumerate(sizes.channels) if channel.spin == spin]
        if len({counts[n] for n in own}) > 1:  # a band crosses the Fermi level
            gaps.append(0.0)
        elif counts[own[0]]:
            gaps.append(min(above[n][0] for n in own) - max(below[n][-1] for n in own))
    is_partly_filled = any((abs(f - 0.5) < 0.4).any() for f in scf.filling)
    return {
        "fermi_level_ha": float(np.mean(list(scf.fermi_levels.values()))),
        "eigenvalues_ha": at_gamma(sizes, list(below)),
        "unoccupied_eigenvalues_ha": at_gamma(sizes, [e[:unoccupied] for e in above]),
        "gap_ha": 0.0 if is_partly_filled else float(min(gaps, default=0)),
    }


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
