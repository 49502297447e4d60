"""Adaptively compressed exchange (ACE). Source: Lin, J. Chem. Theory Comput. 12, 2242 (2016)."""

from typing import NamedTuple

import numpy as np

from pwtd.basis.grid import Rows
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.hamiltonian.operators import LowRank
from pwtd.linalg.blocks import overlaps, rotated
from pwtd.parallel.comm import Comm

_NEGLIGIBLE = 1e-6  # of the largest eigenvalue of K among the bands
_EMPTY = 1e-14  # an occupation that is only rounding


class Ace(NamedTuple):
    """-sum_p |xi_p><xi_p| = W (Psi* W)^-1 W*, with W = K Psi. It equals K on those bands."""

    vectors_pG: Rows  # xi, for each of this rank's blocks
    energy: float  # this rank's share of the exchange energy of those bands

    def operator(self, space: OrbitalSpace, orbitals: Rows) -> LowRank:
        return LowRank(space, self.vectors_pG, -np.ones(1), orbitals)


def compressed(space: OrbitalSpace, psi: Rows, w: Rows, fillings: Rows) -> Ace:
    pool = space.layout.pool
    vectors = []
    energy = 0.0
    for block, w_nG, m, f in zip(space.blocks, w, overlaps(pool, psi, w), fillings, strict=True):
        values, u = np.linalg.eigh(-(m + m.conj().T) / 2)
        felt = values > _NEGLIGIBLE * values[-1]
        vectors.append(rotated(w_nG, u[:, felt] / np.sqrt(values[felt])))
        energy += block.weight * float(f @ m.diagonal().real) / 2
    return Ace(vectors, energy / pool.size)


def natural_orbitals(pool: Comm, phi: Rows) -> tuple[Rows, Rows]:
    """With their fillings. A mixed state's own orbitals differ too much in size to compress."""
    phi = [phi_nG.astype(complex) for phi_nG in phi]
    natural = []
    fillings = []
    for phi_nG, sigma in zip(phi, overlaps(pool, phi, phi), strict=True):
        f, u = np.linalg.eigh(sigma)
        fillings.append(np.maximum(f, _EMPTY))
        natural.append(rotated(phi_nG, u / np.sqrt(fillings[-1])))
    return natural, fillings
