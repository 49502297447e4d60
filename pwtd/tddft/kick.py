"""What a kick does to the state."""

import numpy as np

from pwtd.dynamics import State
from pwtd.dynamics.gauges import restored
from pwtd.tddft.ehrenfest import Ions
from pwtd.tddft.evolution import Evolution


def kicked(
    evolution: Evolution,
    ground: np.ndarray,
    velocities: np.ndarray | None = None,
    held: bool = False,
) -> State:
    """The state at t = 0. Ions move if they are given velocities, which they keep if `held`."""
    structure, ions = evolution.structure, None
    if velocities is not None:
        motion = structure.positions, ~structure.fixed * velocities, 0 * velocities
        ions = Ions(structure, held, 0.0, *motion)
    return after_kicks(evolution, evolution.state_of(ground, 0.0, ions))


def after_kicks(evolution: Evolution, state: State) -> State:
    """Apply those that come at the state's time."""
    hamiltonian, setup, t = evolution.hamiltonian, evolution.hamiltonian.setup, state.time
    kick, triplet = (evolution.field.impulse(t, t, triplet) for triplet in (False, True))
    if state.ions:
        state = state._replace(ions=state.ions.kicked(np.outer(setup.charges, kick)))
    if evolution.velocity_gauge or not (kick.any() or triplet.any()):  # there it is a step in A
        return state
    signs = (1, -1)[: setup.space.spins]
    factors_r = [setup.r.wave_less_one(-kick - sign * triplet) for sign in signs]
    psi = state.orbitals
    change: np.ndarray = psi.astype(evolution.dtype)
    for index, psi_nG in enumerate(setup.space.split(change)):
        factor_r = factors_r[setup.space.blocks[index].spin]
        psi_nG[:] = hamiltonian.on_grid.multiply(index, psi_nG, *factor_r)
    # The overlaps stay as they were, which is not the identity where electrons have been absorbed.
    psi = restored(evolution, State(psi + change, evolution.overlap(psi, psi))).orbitals
    return evolution.state_of(psi, t, state.ions)
