"""The current of filled bands that follow A adiabatically, which is zero on a perfect k-grid.

It is -dE/dA over the volume, where E(A) is the ground state's energy at k + A. A finite grid leaves
it at every order in A, and a finite cutoff adds to the first. Source: Yakovlev and Wismer, Comput.
Phys. Commun. 217, 82 (2017).
"""

from collections import deque
from collections.abc import Callable
from itertools import islice, product
from math import ceil

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import polar

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.config import Settings
from pwtd.fields import Field
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kernels import combination
from pwtd.linalg.interpolation import Interpolant, gaussian_weights, interpolate
from pwtd.scf.conjugate_residual import ConjugateResidual
from pwtd.timing import timed

_BANDS_CHANGE = 0.15  # in A, over which a semiconductor's bands change wholly
_STRIDE = 0.08  # in A, towards a node
_SMOOTH = 0.4  # in A: the width of the Gaussians that interpolate the orbitals
_ON_THE_WAY = 3e-3  # the residual at each stop
_SINGLE_PRECISION = 3e-7  # of the cutoff: the residual at which double precision takes over
_OF_TOLERANCE = 0.3  # the residual at a node is the lesser of these two shares
_OF_POTENTIAL = 3e-5
_MOST_ITERATIONS = 100
_STALLED = 1e-5  # the residual that will do after them
_KEPT = 8  # nodes whose orbitals serve as starts
_LRC_GAIN = 2.0  # the most that a stable long-range kernel is taken to raise A by
_ACROSS = 1e-3  # in A, for what an induced field adds in other directions


def potentials_of(field: Field, settings: Settings, symmetry: Symmetry | None) -> np.ndarray:
    """`visited_potentials`, where an induced field strays as far as the symmetry lets it."""
    if not settings.has_feedback:
        return visited_potentials(field)
    return potentials_around(field, settings, symmetry)


def potentials_around(field: Field, settings: Settings, symmetry: Symmetry | None) -> np.ndarray:
    """Also a little to each side on which a current can flow."""
    assert settings.propagation
    steps = settings.propagation
    gain = _LRC_GAIN if steps.lrc and not steps.induced_field else 1
    gain = max(settings.film.transmission, 1) if settings.film else gain
    shares, axes = np.linalg.eigh(symmetry.vector(np.eye(3)) if symmetry else np.eye(3))
    is_free = shares >= min(0.5, shares.max())
    return visited_potentials(field, axes.T[is_free], gain, settings.has_feedback)


def visited_potentials(
    field: Field, free: np.ndarray | None = None, gain: float = 1, swings_back: bool = True
) -> np.ndarray:
    """Rows that cover every A of a run.

    With feedback, A may stray along the `free` directions, go `gain` times as far, and swing back.
    """
    times = field.pulse_times()
    path = np.array([field.vector_potential(t) for t in field.sample_times()]).reshape(-1, 3)
    path = np.unique(path[path.any(axis=1)], axis=0)
    shares = np.linspace(0, 1, 17)
    if free is None or not len(free):
        return _thinned(np.multiply.outer(shares[1:], path)) if len(times) and len(path) else path
    swings = np.multiply.outer(gain * np.append(shares, -shares * swings_back), path)
    swings = _thinned(swings) if len(path) else np.zeros((1, 3))
    across = _ACROSS * np.array(list(product((-1, 0, 1), repeat=len(free)))) @ free
    return _thinned(swings[:, None] + across)


def _thinned(points: np.ndarray) -> np.ndarray:
    """One point from each small box, and the farthest of all."""
    points = points.reshape(-1, 3)
    points = points[np.argsort(-np.linalg.norm(points, axis=1).round(12), kind="stable")]
    x = points @ np.linalg.svd(points, full_matrices=False)[2].T
    extents = abs(x).max(axis=0)
    x = x[:, (wide := extents > 1e-7 * extents.max())] / extents[wide]
    boxes = np.rint(x * (200, 40, 12)[x.shape[1] - 1])
    return points[np.sort(np.unique(boxes, axis=0, return_index=True)[1])]


@timed("false current")
def fit_false_current(
    build: Callable[[DTypeLike], Hamiltonian],
    filled: np.ndarray,
    potentials: np.ndarray,
    factors: np.ndarray,
    tolerance: float,
    is_odd: bool,
) -> tuple[Interpolant | None, int]:
    """A current density for each row of `factors` on the blocks, and the applications it took.

    `build` gives H in a precision. The current `is_odd` in A where time reversal holds.
    """
    single = build(np.complex64)
    hamiltonian = build(complex)
    volume = hamiltonian.grid.volume
    applications = 0
    residual = min(_OF_TOLERANCE * tolerance, _OF_POTENTIAL * abs(potentials).max())
    rough = _SINGLE_PRECISION * max(hamiltonian.setup.options.cutoff, 15)
    ground = np.zeros(3), filled.astype(np.complex64)
    latest: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_KEPT)

    def relaxed(
        h: Hamiltonian, psi: np.ndarray, a: np.ndarray, goal: float
    ) -> ConjugateResidual | None:
        nonlocal applications
        solver = ConjugateResidual(h, psi, Drive(vector_potential=a))
        for error in islice(solver.errors(), _MOST_ITERATIONS):
            applications += 1
            if error < goal:
                break
        return solver if error < max(goal, _STALLED) else None

    def currents(a: np.ndarray) -> np.ndarray | None:
        nodes, orbitals = zip(ground, *latest, strict=True)
        distances = np.linalg.norm(nodes - a, axis=1)
        nearest = distances.argmin()
        stops = np.linspace(nodes[nearest], a, 1 + max(ceil(distances[nearest] / _STRIDE), 1))
        psi = orbitals[nearest]
        if len(stops) == 2:
            weights = gaussian_weights(np.array(nodes), a, _SMOOTH)
            psi = combination(weights[None], *(x[None] for x in orbitals))[0]
        for stop in stops[1:-1]:
            if not (found := relaxed(single, psi, stop, _ON_THE_WAY)):
                return None
            psi = found.psi
        if found := relaxed(single, psi, a, rough):
            psi = found.psi
        if not (found := relaxed(hamiltonian, psi, a, max(residual, 1e-9))):
            return None
        latest.append((a, _aligned(single.space, found.psi.astype(np.complex64), ground[1])))
        return found.h.current(factors) / volume

    fit = interpolated_current(currents, potentials, tolerance, hamiltonian.setup, is_odd)
    return fit, applications


def _aligned(space: OrbitalSpace, psi: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The bands, turned among themselves to lie nearest the others. Then they are smooth in A."""
    return space.rotate(psi, [polar(s)[0] for s in space.overlap(psi, other)])


def interpolated_current(
    current: Callable[[np.ndarray], np.ndarray | None],
    potentials: np.ndarray,
    tolerance: float,
    setup: Setup,
    is_odd: bool,
) -> Interpolant | None:
    """A current density against A, as far as the steps' `tolerance` makes it worth knowing."""
    goal = max(tolerance, 1e-8) * setup.electrons / setup.grid.volume
    return interpolate(current, potentials, goal, _BANDS_CHANGE, is_odd)


def false_energy(false: Interpolant, a: np.ndarray) -> float:
    """E(A) - E(0) for each unit of volume, by Gauss's rule from 0 to A."""
    nodes, weights = np.polynomial.legendre.leggauss(false.degrees.max() // 2 + 1)
    currents = np.array([false((x + 1) / 2 * a)[0] for x in nodes])
    return -float(weights @ currents @ a) / 2
