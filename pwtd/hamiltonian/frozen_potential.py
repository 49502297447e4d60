"""Independent electrons: the terms that follow the density, held as in the ground state."""

from copy import copy

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import NO_DRIVE, Ingredients
from pwtd.hamiltonian.operators import Operators, Potential
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.hamiltonian.total import Hamiltonian
from pwtd.kernels import real_dot


class FrozenPotential(Term):
    """E = a constant + the integral of (rho - rho_0) v, where v is the sum of these terms'."""

    name = "frozen"
    needs = ("everything",)
    constant = 0.0

    def __init__(self, hamiltonian: Hamiltonian, terms: list[Term], ground: Ingredients) -> None:
        self.setup = setup = hamiltonian.setup
        self._ground = ground.density
        operators = Operators()
        for term in terms:
            operators[Potential] += term.at(ground).operators
        spins = setup.space.spins
        targets = [{"spin": spin} for spin in range(spins)]
        targets += [{"axis": axis} for axis in range(setup.sizes.densities - spins)]
        self._v_r = [operators.potential(setup.grid, **to) for to in targets]
        self._operators = [
            Potential(v, None, **to) for v, to in zip(self._v_r, targets, strict=True)
        ]

    def contribution(self, given: Ingredients) -> Contribution:
        def energy() -> float:
            now, before = ([*d.r, *d["magnetization"].r] for d in (given.density, self._ground))
            change = sum(map(real_dot, map(np.subtract, now, before), self._v_r))
            return self.constant + self.setup.grid.point_volume * change

        return Contribution(self._operators, energy)


class FrozenProjectors(Term):
    """A term's operator V of low rank, as it is for the ground state's density: E = <V>."""

    name = "frozen_projectors"
    needs = ("everything",)
    has_projectors = True

    def __init__(self, term: Term, ground: Density) -> None:
        self._term = term
        self._ground = ground
        self.numbers = term.numbers  # type: ignore[method-assign]

    def contribution(self, given: Ingredients) -> Contribution:
        still = copy(given)
        still.density = self._ground
        part = self._term.at(still)
        return part._replace(energy=lambda: sum(v.energy() for v in part.operators))  # type: ignore[attr-defined]


def frozen(
    hamiltonian: Hamiltonian, psi: np.ndarray, density: Density | None = None
) -> Hamiltonian:
    """Changes it, to keep the potential of this density or else of psi. Psi keeps its energy."""
    positions = hamiltonian.setup.first_positions
    state = State(psi.astype(hamiltonian.grid.complex))
    before = hamiltonian.build(state, positions)
    energy = before.energies["total"]
    ground = Ingredients(hamiltonian, state, positions, NO_DRIVE)
    ground.density = density.like(hamiltonian.grid) if density else before.given.density
    following = [t for t in hamiltonian.terms if t.follows_density]
    potential = FrozenPotential(hamiltonian, [t for t in following if not t.has_projectors], ground)
    hamiltonian.terms = [
        *(term for term in hamiltonian.terms if term not in following),
        *(FrozenProjectors(term, ground.density) for term in following if term.has_projectors),
        potential,
    ]
    hamiltonian.keep(ground.density)
    missing = energy - hamiltonian.build(state, positions).energies["total"]
    potential.constant = missing / hamiltonian.space.layout.world.size
    return hamiltonian
