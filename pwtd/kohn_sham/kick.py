"""The state at t = 0, just after the kick."""

import numpy as np

from pwtd.dynamics import State
from pwtd.dynamics.gauges import restored
from pwtd.kohn_sham.evolution import Evolution
from pwtd.kohn_sham.ions import Ions


def kicked(
    evolution: Evolution,
    ground: np.ndarray,
    velocities: np.ndarray | None = None,
    held: bool = False,
) -> State:
    """The ions move if they are given velocities, which they keep if they are `held`."""
    hamiltonian, kick, structure = evolution.hamiltonian, evolution.field.kick, evolution.structure
    setup, ions = hamiltonian.setup, None
    if velocities is not None:
        motion = structure.positions, ~structure.fixed * velocities, 0 * velocities
        ions = Ions(structure, held, 0.0, *motion).kicked(np.outer(setup.charges, kick))
    state = evolution.state_of(ground, 0.0, ions)
    if evolution.velocity_gauge or not kick.any():  # there the kick is a step in A
        return state
    # Only the change exp(-i r . kick) - 1 goes through the FFTs, to keep a weak kick's digits.
    phase_r = setup.grid.zeros()
    for part_r in setup.r.along(-kick):
        phase_r += part_r
    phase_r = setup.grid.spread(phase_r)
    factor_r = -2 * np.sin(phase_r / 2) ** 2, np.sin(phase_r)
    change: np.ndarray = ground.astype(evolution.dtype)
    for index, psi_nG in enumerate(setup.space.split(change)):
        psi_nG[:] = hamiltonian.on_grid.multiply(index, psi_nG, *factor_r)
    return restored(evolution, state.at(0.0, ground + change))
