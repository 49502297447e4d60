import numpy as np

from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.operators import Potential
from pwtd.hamiltonian.term import Contribution, Term


class External(Term):
    """A uniform field in the length gauge: E = electric . (integral of r rho - sum of Z position).

    The potential is r . electric on the grid. Source: Ullrich, Time-Dependent Density-Functional
    Theory, on the dipole approximation.
    """

    name = "external"
    needs = ("density", "positions", "electric")
    internal = False

    def contribution(
        self, density: Density, positions: np.ndarray, electric: np.ndarray
    ) -> Contribution:
        r = self.setup.r
        share = self.setup.charges / self.setup.grid.layout.world.size
        return Contribution(
            [Potential(r=part) for part in r.along(electric)] if electric.any() else [],
            energy=lambda: electric @ (r.moment(density.r) - share @ positions),
            forces=lambda: np.outer(share, electric),
        )
