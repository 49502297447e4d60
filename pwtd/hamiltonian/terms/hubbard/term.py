from dataclasses import replace
from functools import partial

import numpy as np

from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.term import Contribution, Setup, Term
from pwtd.hamiltonian.terms.hubbard.shells import OnShells, Shells


class Hubbard(Term):
    """E = sum over shells and spins of U/2 trace(n - n n), for the matrix n of occupations.

    So each shell feels U (1/2 - n), which lowers its filled orbitals and raises its empty ones.
    Source: Dudarev, Botton, Savrasov, Humphreys and Sutton, Phys. Rev. B 57, 1505 (1998).
    """

    name, needs = "hubbard", ("density", "shells", "on_shells")

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return bool(setup.options.hubbard)

    def contribution(self, density: Density, shells: Shells, on_shells: OnShells) -> Contribution:
        space = self.setup.space
        pairs = list(zip(shells.kinds, shells.split(density.on_shells), strict=True))
        potentials = [kind.u * (np.eye(n.shape[-1]) / 2 - n) for kind, n in pairs]
        operator = replace(on_shells.projector, couplings=shells.joined(potentials))

        def energy() -> float:
            total = sum(kind.u / 2 * np.einsum("sapp->", n - n @ n).real for kind, n in pairs)
            return space.in_an_orbital * total / space.layout.world.size

        chi = on_shells.orbitals
        return Contribution(
            [operator], energy, partial(chi.forces, operator), partial(chi.current, operator)
        )
