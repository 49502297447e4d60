"""The ends of H's spectrum, which limit an explicit step."""

from functools import partial

import numpy as np
from scipy.linalg import eigvalsh

from pwtd.dynamics import State
from pwtd.linalg.eigensolver import highest_eigenvalue
from pwtd.tddft.evolution import Evolution


def spectrum_ends(evolution: Evolution, state: State) -> tuple[float, float]:
    """The lowest filled level, and the highest eigenvalue with the most that the field can add."""
    space, field = evolution.space, evolution.field
    phi: np.ndarray = state.orbitals.astype(evolution.dtype)
    h_phi, h = evolution.act(state.at(0.0, phi))
    pairs = zip(space.overlap(phi, h_phi), space.overlap(phi, phi), strict=True)
    lowest = min(eigvalsh(energies, overlaps)[0] for energies, overlaps in pairs)
    noise = space.blocks[0].random(1).astype(evolution.dtype)
    highest = highest_eigenvalue(partial(h.apply, 0, damped=False), noise, space.layout.pool)
    times = [t for pulse in field.pulses for t in np.linspace(*pulse.span, 400)]
    if evolution.velocity_gauge:
        first = h.given.vector_potential
        changes = (
            evolution.drive(state._replace(time=t)).spin_potentials - first
            for t in times + field.kick_times
        )
        a = max((np.linalg.norm(change, axis=1).max() for change in changes), default=0)
        highest += a * np.sqrt(2 * abs(highest)) + a**2 / 2
    else:
        cell = evolution.structure.cell
        highest += max((abs(cell @ field.electric(t)).sum() / 2 for t in times), default=0)
    ends = np.array(space.layout.world.gather_all((lowest, highest)))
    return float(ends[:, 0].min()), float(ends[:, 1].max())
