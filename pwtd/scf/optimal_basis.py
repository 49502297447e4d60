"""Finding a reduced basis: the leading singular vectors of eigenstates at a few q = k + A.

Source: Prendergast and Louie, Phys. Rev. B 80, 235126 (2009).
"""

import numpy as np

from pwtd.basis.reduced import MULTIPLE, ReducedBasis, from_hartley, to_hartley
from pwtd.dynamics import State
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.reduced.setup import Reach
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.parallel.comm import Comm, shares
from pwtd.scf.bands import FILLED_RESIDUAL, BandSolver
from pwtd.timing import timed

MOST_FUNCTIONS = 600
_TOLERANCE = 1e-3  # for which the next three hold
_POINTS = 32
_EMPTY_BANDS = 16
_LEFT_OUT = 3e-6  # of a band, at each point
_COARSEST = 0.1  # of the fineness, below which as many points and bands are taken
_EMPTY_WEIGHT = 0.3
_HEIGHT = 0.3  # Ha above the filled bands, at which an empty one's weight has halved
_EMPTY_RESIDUAL = 2e-3


@timed("finding the basis")
def optimal_functions(
    at_gamma: Hamiltonian, density: Density, reach: Reach, tolerance: float, world: Comm
) -> np.ndarray:
    """For this `tolerance` of the current. Each rank has H at Gamma and the `density` whole."""
    fineness = _TOLERANCE / tolerance
    rows = world.gather(
        _snapshots(at_gamma, density, reach, max(fineness, _COARSEST), world).ravel()
    )
    functions = np.empty(0)
    if rows is not None:
        rows = rows.reshape(-1, at_gamma.space.blocks[0].size).astype(float)
        left_out = _LEFT_OUT / fineness**1.5 * at_gamma.space.spinors / at_gamma.space.bands[0]
        functions = _by_energy(at_gamma, density, _leading(rows, left_out))
    return world.broadcast(functions)


def spread_out(points: np.ndarray, count: int, signs: tuple[int, ...] = (1,)) -> np.ndarray:
    """Some of them, each as far as can be from 0 and the earlier ones, times any of the signs."""
    distances = np.linalg.norm(points, axis=1)
    chosen = []
    for _ in range(min(count, len(points))):
        chosen.append(points[distances.argmax()])
        for sign in signs:
            distances = np.minimum(distances, np.linalg.norm(points - sign * chosen[-1], axis=1))
    return np.reshape(chosen, (-1, 3))


def _snapshots(
    at_gamma: Hamiltonian, density: Density, reach: Reach, fineness: float, world: Comm
) -> np.ndarray:
    """This rank's share of the weighted bands, as real functions. Those of q serve for -q too."""
    space = at_gamma.space
    more = min(fineness**0.25, 2)
    points = spread_out(reach.samples(2000), round(more * _POINTS) - 1, (1, -1))
    edges = shares(len(points) + 1, world.size)
    mine = [np.zeros(3), *points][edges[world.rank] : edges[world.rank + 1]]
    filled = space.bands[0]
    count = filled + space.spinors * round(more * _EMPTY_BANDS)
    count = max(min(count, space.blocks[0].width // 4), filled)
    residuals = np.where(np.arange(count) < filled, FILLED_RESIDUAL, _EMPTY_RESIDUAL) / more**2
    positions = at_gamma.setup.first_positions
    found = BandSolver(at_gamma, density, positions, [count] * len(space.blocks))
    rows = [np.empty((0, space.blocks[0].size))]
    q = np.zeros(3)
    while mine:
        q = mine.pop(int(np.linalg.norm(mine - q, axis=1).argmin()))  # its start is then the best
        found.solve(Drive(vector_potential=q), [residuals] * len(space.blocks))
        for block, u_nG, levels in zip(space.blocks, found.orbitals, found.levels, strict=True):
            weights = _EMPTY_WEIGHT / (1 + ((levels[:count] - levels[filled - 1]) / _HEIGHT) ** 2)
            weights[:filled] = 1
            t_nG = to_hartley(block.rows(weights[:, None] * u_nG[:count]))
            rows += [t_nG.real, t_nG.imag]
    return np.concatenate(rows, dtype=np.float32)


def _leading(rows: np.ndarray, left_out: float) -> np.ndarray:
    """The fewest functions that leave out no more than this share of the rows' squares.

    They come from a random subspace that has been iterated once. Source: Halko, Martinsson and
    Tropp, SIAM Rev. 53, 217 (2011).
    """
    most = min(MOST_FUNCTIONS, *rows.shape) // MULTIPLE * MULTIPLE
    basis = np.random.default_rng(0).normal(size=(most, len(rows))) @ rows
    basis = np.linalg.qr(basis.T)[0].T
    basis = np.linalg.qr(rows.T @ (rows @ basis.T))[0].T
    within = rows @ basis.T
    squares, vectors = np.linalg.eigh(within.T @ within)
    missed = 1 - np.cumsum(squares[::-1]) / np.vdot(rows, rows)
    count = MULTIPLE * (np.count_nonzero(missed > left_out) // MULTIPLE + 1)
    return vectors[:, ::-1][:, :count].T @ basis


def _by_energy(at_gamma: Hamiltonian, density: Density, functions_iG: np.ndarray) -> np.ndarray:
    """Turned so that H at Gamma is diagonal, which the preconditioner relies on."""
    block = at_gamma.space.blocks[0]
    nothing = State(at_gamma.space.zeros(at_gamma.grid.complex))
    h = at_gamma.build(nothing, at_gamma.setup.first_positions, density=density)
    b_iG = np.zeros((len(functions_iG), block.width), at_gamma.grid.complex)
    b_iG[:, : block.size] = from_hartley(functions_iG)
    h_b_iG = h.apply(0, b_iG)[:, : block.size]
    matrix = ReducedBasis(block.sphere, functions_iG).coefficients(h_b_iG).real
    return np.linalg.eigh(matrix)[1].T @ functions_iG
