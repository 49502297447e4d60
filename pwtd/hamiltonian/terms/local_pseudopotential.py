import numpy as np

from pwtd.hamiltonian.coulomb import coulomb_kernel
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.operators import Potential
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.species import AtomicSum
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.kernels import real_dot


class LocalPseudopotential(Term):
    """The pseudopotentials' local part: E = volume sum_G conj(rho_G) v_G, on the density's sphere.

    v_G sums each atom's form factor times exp(-i G . position). Source: Ihm, Zunger and Cohen,
    J. Phys. C 12, 4409 (1979).
    """

    name = "local"
    needs = ("density", "positions")

    def __init__(self, setup: Setup) -> None:
        g = setup.grid.wave_numbers()
        kernel_G = coulomb_kernel(setup.grid, setup.options.coulomb)
        self._atoms = AtomicSum(
            setup.grid, setup.species, lambda s: s.form.local(g) - s.pseudo.valence * kernel_G
        )
        self._v_G = remembering(self._atoms.coefficients)

    def contribution(self, density: Density, positions: np.ndarray) -> Contribution:
        v_G = self._v_G(positions)
        return Contribution(
            [Potential(G=v_G)],
            # On the same coefficients as the Hartree energy, so that their rounding errors cancel.
            energy=lambda: self._atoms.grid.volume * real_dot(density.total_G, v_G),
            forces=lambda: self._atoms.forces(positions, density.total_G),
        )
