"""A kick's response among the ground state's eigenstates u: rho_ai = <u_a|P|u_i>, for f_i > f_a.

To first order in the kick only these elements move. Each adds 2 Re(rho_ai <u_i|O|u_a>) to an
observable O. Source: Rossi, Kuisma, Puska, Nieminen and Erhart, J. Chem. Theory Comput. 13, 4779
(2017).
"""

from collections.abc import Sequence

import numpy as np

from pwtd.basis.grid import Rows
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.coupling import coupling_of
from pwtd.dynamics import State
from pwtd.fields import Kick, unit_vector
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.terms import TERMS
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.linalg.blocks import overlaps

_UNLIKE = 1e-6  # occupations that differ by less have no transition between them
_FIELD = {"electric", "vector_potential", "everything"}  # the ingredients that hold it
_NUDGE = 0.01  # of the field or of A, for H's derivative


def band_pairs(fillings: np.ndarray, bands: int) -> tuple[np.ndarray, np.ndarray]:
    """The fuller band i and the emptier band a of each of a block's transitions."""
    f = np.pad(fillings, (0, bands - len(fillings)))
    i, a = np.nonzero(np.triu(f[:, None] - f > _UNLIKE))
    return i, a


def transition_moments(setup: Setup, density: Density, basis: Rows, kick: Kick) -> list[np.ndarray]:
    """<u_i|O|u_a> for each block, where O gives the dipole or the current along the kick.

    Both are minus the derivative of H: by the field in a molecule, and by A in a crystal.
    """
    driven = Hamiltonian(
        Setup(setup.sizes, setup.space, setup.grid), [t for t in TERMS if _FIELD & set(t.needs)]
    )
    nothing = State(setup.space.zeros(setup.grid.complex))
    rows = [u_nG.astype(setup.grid.complex) for u_nG in basis]
    products = []
    for nudge in (-_NUDGE, _NUDGE):
        drive, per = coupling_of(setup.options).probe(
            nudge * unit_vector(kick.vector), setup.grid.volume
        )
        h = driven.build(nothing, setup.first_positions, drive, density)
        h_u = [h.apply(index, u_nG, damped=False) for index, u_nG in enumerate(rows)]
        products.append(overlaps(setup.space.layout.pool, rows, h_u))
    per *= 2 * _NUDGE
    signs = [-1 if kick.triplet and block.spin else 1 for block in setup.space.blocks]
    return [s * (below - above) / per for s, below, above in zip(signs, *products, strict=True)]


def density_matrices(
    space: OrbitalSpace, basis: Sequence[np.ndarray], psi: np.ndarray
) -> list[np.ndarray]:
    """<u_a|P|u_i> for each block."""
    return [c @ c.conj().T for c in overlaps(space.layout.pool, basis, space.split(psi))]
