"""A crystal's current density J = -(1 / volume) dE/dA, its polarisation and its spin current."""

import numpy as np

from pwtd.coupling import coupling_of
from pwtd.dynamics import State
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.observables.snapshot import Columns, Snapshot, components
from pwtd.tddft.evolution import Evolution


def current(now: Snapshot) -> Columns:
    evolution, state, h, _ = now
    if coupling_of(h.setup.options).is_finite:
        return {}
    if induced := evolution.induced:
        row = components("current", induced.current(h))
        row |= components("polarization", induced.polarisation(state))
    else:
        row = components("current", h.current() / h.setup.grid.volume)
    if evolution.field.is_triplet:
        row |= components("spin_current", _spin_current(evolution, state, h))
    return row


def _spin_current(evolution: Evolution, state: State, h: FrozenHamiltonian) -> np.ndarray:
    """Spin up's current density less spin down's. Each is that of its own orbitals alone."""
    down: np.ndarray = state.orbitals.astype(evolution.dtype)
    for block, psi_nG in zip(evolution.space.blocks, evolution.space.split(down), strict=True):
        psi_nG *= block.spin
    same = h.given.positions, h.given.drive, h.given.density, h.given.lagged
    alone = evolution.hamiltonian.build(State(down), *same)
    return (h.current() - 2 * alone.current()) / h.setup.grid.volume
