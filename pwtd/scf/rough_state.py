"""A ground state with a U in single precision, good enough to compare its energy with others'."""

from typing import NamedTuple

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.basis.unfolding import Unfolded
from pwtd.dynamics import State
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kohn_sham import KohnSham
from pwtd.scf import fermi_dirac as fermi
from pwtd.scf.convergence import Progress, Stage
from pwtd.scf.fixed_occupations import SMALL_GAP, gap_between
from pwtd.scf.mixing import SelfConsistency, refuse_small_basis
from pwtd.scf.smeared_mixing import WarmSelfConsistency
from pwtd.scf.smearing import held_bands, warm_gap

_PATIENCE, _WARM_PATIENCE = 8, 20


class RoughState(NamedTuple):
    """Any state bounds the least free energy from above, so `energy` serves after a stall too."""

    structure: Structure
    hamiltonian: Hamiltonian
    orbitals: tuple[Unfolded, np.ndarray]
    occupations: np.ndarray  # of the shells
    energy: float
    has_gap: bool
    stage: Stage


def rough_state(
    engine: KohnSham, start: np.ndarray | None, shells: np.ndarray | None, progress: Progress
) -> RoughState:
    """From the orbitals `start`, or else from atoms whose `shells` have these occupations."""
    sizes, hamiltonian = engine.sizes, engine.hamiltonian(np.complex64)
    refuse_small_basis(hamiltonian.space, 0)
    temperature, warm = sizes.options.temperature or 0.0, None
    if temperature:
        warm = WarmSelfConsistency(hamiltonian, sizes.channels, 0, start, progress.error)
    scf = warm or SelfConsistency(hamiltonian, 0, start)
    if start is None and shells is not None:
        scf.fill_shells(shells)

    def bands() -> list[int] | None:
        return held_bands(warm, sizes) if warm else None

    patience = _WARM_PATIENCE if temperature else _PATIENCE
    is_settled = progress.reach(progress.tolerance, scf, patience, bands)
    psi, held, heat = scf.filled().astype(complex), bands(), 0.0
    if warm:
        weights = [channel.weight for channel in sizes.channels]
        heat = temperature * float(np.dot(weights, list(map(fermi.entropy, warm.filling))))
        gap = warm_gap(warm, sizes)
    else:
        gap = gap_between(sizes, scf.levels)
    warm = None
    del scf, hamiltonian
    engine = engine.holding(held)
    hamiltonian = engine.hamiltonian()
    state = State(psi, engine.space.overlap(psi, psi) if temperature else None)
    h = hamiltonian.build(state, hamiltonian.setup.first_positions)
    seconds = progress.cost(engine.layout.world)["seconds"]
    return RoughState(
        engine.structure,
        hamiltonian,
        (engine.unfolded, psi),
        h.given.density.on_shells,
        h.energies["total"] - heat,
        is_settled and gap > SMALL_GAP,
        Stage(progress.iterations, progress.error, seconds, bands=held),
    )
