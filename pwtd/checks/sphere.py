"""A reduced basis has the planewaves of Gamma at every k, where each k otherwise has its own."""

import numpy as np

from pwtd.config import Doubts
from pwtd.reduced_kohn_sham import ReducedKohnSham
from pwtd.scf.bands import BandSolver
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.timing import timed
from pwtd.units import EV

_NOTED = 0.02 * EV


@timed("checking the basis")
def sphere_doubts(engine: ReducedKohnSham) -> Doubts:
    """From the direct gap at the k-point farthest from Gamma. It is collective."""
    channels = engine.sizes.channels
    far = max(range(len(channels)), key=lambda n: float(np.linalg.norm(channels[n].kpoint)))
    filled = int(np.count_nonzero(engine.fillings[far] > HALF_FILLED))
    gaps = []
    for at_gamma in (True, False) if filled else ():
        alone = engine.alone(channels[far].kpoint[None], filled + 1, at_gamma)
        hamiltonian = alone.hamiltonian(np.complex64)
        density = engine.density.on(hamiltonian.grid)
        found = BandSolver(
            hamiltonian, density, hamiltonian.setup.first_positions, alone.space.bands
        )
        found.solve()
        gaps.append(found.levels[0][filled] - found.levels[0][filled - 1])
    if (shift := engine.layout.world.broadcast(np.ptp(gaps or [0]))) > _NOTED:
        yield (
            "sphere",
            "electrons.cutoff: it is so low that the reduced basis moves the gap at the zone's "
            f"edge by {shift / EV:.2g} eV, and the cutoff's own error is likely several times "
            'that: raise it, or take basis = "planewaves"',
        )
