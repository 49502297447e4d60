"""The sub-grids of every second and every third k-point, which show how far a grid has converged.

A sum over a grid of N points errs by the Fourier coefficients of its terms at the lattice vectors
R = N a, 2 N a and so on. Those at N a / 2 and N a / 3 can be seen, as sums with the factors
cos(k . R). Where 2 or 3 divides N, that is the sub-grid's sum less the whole grid's.
"""

from itertools import product
from math import log

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.basis.kpoints import KPoints

DIVISORS = (2, 3)
_AS_FINE = 0.75  # of the other axes' repeat, for an axis with too few points to be judged
_SLOWEST = 1.0  # powers of the spacing with which the error falls
_FASTEST = 2.0
_USUAL = 1.0


class SubGrids:
    """`factors` has a row for each divisor, and a column for each kept k-point.

    It has no rows where the grid is too small to be judged.
    """

    def __init__(self, kpoints: KPoints, structure: Structure) -> None:
        periodic = (kpoints.counts > 1) | ~structure.has_vacuum()
        counts = kpoints.counts * len(kpoints.shifts) ** (periodic / max(periodic.sum(), 1))
        reaches = [_reach(kpoints, counts / d) for d in DIVISORS]
        seen = reaches[0] > 0
        repeats = counts * np.linalg.norm(structure.cell, axis=1)
        self.factors = np.empty((0, len(kpoints.kept)))
        if (repeats[periodic & ~seen] >= _AS_FINE * repeats[seen].min(initial=np.inf)).all():
            self.factors = np.array([_factors(kpoints, reach) for reach in reaches])
        # The sub-grids' points along each axis, as shares of the whole grid's
        self._half, self._third = (float((r / counts)[seen].max(initial=0)) for r in reaches)

    def error(self, half: float, third: float) -> float:
        """The whole grid's, by a power law through the sub-grids' errors."""
        power = _USUAL
        if half and third and 0 < self._third < self._half:
            power = log(third / half) / log(self._half / self._third)
        return half * self._half ** min(max(power, _SLOWEST), _FASTEST)


def _reach(kpoints: KPoints, most: np.ndarray) -> np.ndarray:
    """R along each axis. On a grid that is shifted by half, cos(k . R) vanishes at N a / 2."""
    reach = np.floor(most + 1e-9)
    return reach - ((np.cos(2 * np.pi * kpoints.whole * reach) ** 2).mean(axis=0) < 0.1)


def _factors(kpoints: KPoints, reach: np.ndarray) -> np.ndarray:
    """Vectors that the grid cannot tell apart count once."""
    vectors = np.array(list(product((-1, 0, 1), repeat=3))) * reach
    waves = np.exp(2j * np.pi * vectors @ kpoints.whole.T)
    is_repeated = np.tril(abs(waves.conj() @ waves.T) > 0.99 * len(kpoints.whole), -1).any(axis=1)
    f = waves[~is_repeated & vectors.any(axis=1)].real.sum(axis=0)
    return np.bincount(kpoints.source, f) / np.bincount(kpoints.source)
