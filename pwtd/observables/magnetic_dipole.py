"""The electrons' orbital magnetic dipole m = -<r x v> / 2, about the ions' first centre of charge.

The velocity is v = p + A + i [V, r], where V is the projectors' part of H. Exchange and correlation
add nothing to it, since no change of gauge alters their energy. Source: Varsano and others, Phys.
Chem. Chem. Phys. 11, 4481 (2009).
"""

from collections.abc import Sequence

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.setup import Setup
from pwtd.observables.snapshot import Columns, Snapshot, components
from pwtd.timing import timed

_CYCLES = ((1, 2), (2, 0), (0, 1))


def magnetic_dipole(now: Snapshot) -> Columns:
    if not now.output.magnetic_dipole:
        return {}
    with timed("magnetic dipole"):
        psi: np.ndarray = now.state.orbitals.astype(now.evolution.dtype)
        r_psi = [_times_r(now, psi, axis) for axis in np.eye(3)]
        share = _of_momentum(now, psi, r_psi) + _of_projectors(now, r_psi)
        return components("magnetic_dipole", -now.evolution.total(share) / 2)


def origin(setup: Setup) -> np.ndarray:
    """Every operation of the molecule's symmetry leaves it in place."""
    return np.average(setup.first_positions, axis=0, weights=setup.charges)


def _times_r(now: Snapshot, psi: np.ndarray, axis: np.ndarray) -> np.ndarray:
    setup = now.h.setup
    r_r = setup.grid.spread(setup.r.on_grid(axis) + float((setup.r.centre - origin(setup)) @ axis))
    blocks = enumerate(setup.space.split(psi))
    return np.concatenate([now.h.given.on_grid.multiply(*block, r_r).ravel() for block in blocks])


def _of_momentum(now: Snapshot, psi: np.ndarray, r_psi: Sequence[np.ndarray]) -> np.ndarray:
    """<r x (p + A)>."""
    space = now.h.setup.space
    products = np.zeros((3, 3))
    for block, psi_nsG, *moved in zip(
        space.blocks, *map(space.split_spinors, (psi, *r_psi)), strict=True
    ):
        q_xG = block.vectors + now.h.given.vector_potential[block.spin, :, None]
        density_xG = [(x_nsG.conj() * psi_nsG).real.sum(axis=(0, 1)) for x_nsG in moved]
        products += block.weight * (density_xG @ q_xG.T)
    return np.array([products[b, c] - products[c, b] for b, c in _CYCLES])


def _of_projectors(now: Snapshot, r_psi: Sequence[np.ndarray]) -> np.ndarray:
    """<r x i [V, r]>, whose x part is -2 Im <y psi|V|z psi>."""
    share = np.zeros(3)
    for on in zip(*(_projectors(now, x) for x in r_psi), strict=True):
        share -= [2 * on[b].between(on[c]).imag for b, c in _CYCLES]
    return share


def _projectors(now: Snapshot, psi: np.ndarray) -> list:
    """Those of the state's H, with other orbitals."""
    hamiltonian = now.evolution.hamiltonian
    given = Ingredients(hamiltonian, State(psi), now.h.given.positions, now.h.given.drive)
    given.density = now.h.given.density
    terms = (term for term in hamiltonian.terms if term.has_projectors)
    return [operator for term in terms for operator in term.at(given).operators]
