from collections.abc import Callable

import numpy as np

from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.operators import Potential
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.term import Contribution, Term


class External(Term):
    """A uniform field in the length gauge: E = electric . (integral of r rho - sum of Z position).

    The potential is r . electric on the grid. Source: Ullrich, Time-Dependent Density-Functional
    Theory, on the dipole approximation.
    """

    name = "external"
    needs = ("everything",)
    internal = False

    def contribution(self, given: Ingredients) -> Contribution:
        return in_uniform_field(self.setup, given.electric, lambda: given.density, given.positions)


def in_uniform_field(
    setup: Setup, electric: np.ndarray, density: Callable[[], Density], positions: np.ndarray
) -> Contribution:
    """Only the energy asks for the density, which a frozen potential otherwise does without."""
    r = setup.r
    share = setup.charges / setup.grid.layout.world.size
    return Contribution(
        [Potential(r=part) for part in r.along(electric)] if electric.any() else [],
        energy=lambda: electric @ (r.moment(density().r) - share @ positions),
        forces=lambda: np.outer(share, electric),
    )
