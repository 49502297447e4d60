"""How hard the orbitals press against the edge of their sphere of planewaves."""

import numpy as np

from pwtd.basis.orbitals import OrbitalSpace

_RIM = 0.9  # of the cutoff


def rim_energy(space: OrbitalSpace, cutoff: float, psi: np.ndarray) -> float:
    """The kinetic energy in the outermost planewaves: about as much as the sphere cuts off."""
    return cutoff * float(space.layout.world.sum(space.electrons_above(_RIM * cutoff, psi)))
