"""A reduced basis has the planewaves of Gamma at every k, where each k otherwise has its own."""

import numpy as np

from pwtd.checks.basis import twin_points
from pwtd.config import Doubts
from pwtd.dynamics import State
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive
from pwtd.reduced_kohn_sham import ReducedKohnSham
from pwtd.scf.bands import BandSolver
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.timing import timed
from pwtd.units import EV

_NOTED = 0.02 * EV
_NOTED_CURRENT = 5e-3
_PROBE = 0.05  # in A
_RESIDUAL = 2e-5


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


@timed("checking the basis")
def sphere_current(engine: ReducedKohnSham, a: np.ndarray) -> float:
    """About the current density that the one sphere adds at this A, from a few k-points.

    An insulator's is a part of its false current, but a metal keeps it.
    """
    sizes = engine.sizes
    points = twin_points(sizes.kpoints)
    kept = len(sizes.kpoints.kept)
    fillings = engine.fillings[
        np.add.outer(np.arange(0, len(sizes.channels), kept), points).ravel()
    ]
    kpoints = np.array([sizes.channels[point].kpoint for point in points])
    probe = _PROBE * a / np.linalg.norm(a)
    changes = []
    for at_gamma in True, False:
        hamiltonian = engine.alone(kpoints, sizes.bands[0], at_gamma).hamiltonian()
        density = engine.density.on(hamiltonian.grid)
        positions = hamiltonian.setup.first_positions
        found = BandSolver(hamiltonian, density, positions, hamiltonian.space.bands)
        currents = []
        for drive in NO_DRIVE, Drive(vector_potential=probe):
            found.solve(drive, list(_RESIDUAL / np.sqrt(fillings)))
            pairs = zip(np.sqrt(fillings), found.basis(), strict=True)
            psi = np.concatenate([(roots[:, None] * u_nG).ravel() for roots, u_nG in pairs])
            currents.append(hamiltonian.build(State(psi), positions, drive, density).current())
        changes.append((currents[1] - currents[0]) @ a / _PROBE)
    scale = engine.space.in_an_orbital / (len(points) * engine.structure.volume)
    return engine.layout.world.broadcast(float(scale * np.ptp(changes)))


def metal_doubts(share: float) -> Doubts:
    """`share` is the `sphere_current` over the run's peak."""
    if share > _NOTED_CURRENT:
        yield (
            "sphere",
            "electrons.cutoff: it is so low that the reduced basis changes this metal's current by "
            f"about {share:.1%} of its peak, and the cutoff's own error is likely as large: "
            "raise it",
        )
