"""The sum of the terms in a reduced basis. Those that see only the density are as in planewaves."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from pwtd.basis.grid import Rows
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive, Ingredients
from pwtd.hamiltonian.operators import Diagonal, Lagged, LowRank, Operators
from pwtd.hamiltonian.reduced.local_operator import ReducedOperator, ReducedSpinors
from pwtd.hamiltonian.reduced.on_grid import ReducedGrid
from pwtd.hamiltonian.reduced.projectors import ReducedLowRank
from pwtd.hamiltonian.reduced.setup import ReducedSetup
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.hamiltonian.terms import Kinetic
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.timing import timed


class ReducedKinetic(Term):
    """E = sum of weight <T + q . p + q^2 / 2>. The local operator applies it."""

    name = Kinetic.name
    needs = Kinetic.needs
    setup: ReducedSetup

    def __init__(self, setup: ReducedSetup) -> None:
        super().__init__(setup)
        basis = setup.space.basis
        self._kinetic = basis.matrix(basis.kinetic_G).astype(setup.grid.real)
        self._momenta = np.hstack([*basis.momenta]).astype(setup.grid.real)

    def contribution(self, orbitals: Rows, a: np.ndarray) -> Contribution:
        space = self.setup.space
        q_k = space.shifted(a)
        size = space.basis.size

        @cache
        def sums() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """The real and imaginary parts, and each block's norm and momentum."""
            c_kni = space.rows(orbitals)
            parts = np.stack([c_kni.real, c_kni.imag])
            turned = (parts[0].reshape(-1, size) @ self._momenta).reshape(len(q_k), -1, 3, size)
            p_k = -2 * np.vecdot(turned, parts[1, :, :, None]).sum(axis=1, dtype=float)
            return parts, np.vecdot(parts, parts).sum(axis=(0, 2), dtype=float), p_k

        def energy() -> float:
            parts, n_k, p_k = sums()
            t_parts = (parts.reshape(-1, size) @ self._kinetic).reshape(parts.shape)
            t_k = np.vecdot(parts, t_parts).sum(axis=(0, 2), dtype=float)
            return space.weight_k @ (t_k + np.vecdot(q_k, p_k + n_k[:, None] * q_k / 2))

        def current() -> np.ndarray:
            _, n_k, p_k = sums()
            return -space.weight_k[:, None] * (p_k + n_k[:, None] * q_k)

        return Contribution([], energy, current=current)


class Offset(Term):
    """E = a constant - j . A, which gives a ground state the planewaves' energy and no current."""

    name = "basis"
    needs = ("vector_potential",)
    setup: ReducedSetup
    energy = 0.0
    current = np.zeros(3)

    def contribution(self, a: np.ndarray) -> Contribution:
        space = self.setup.space
        j_k = np.outer(space.weight_k / (space.spins * space.in_an_orbital), self.current)
        energy = self.energy / space.layout.world.size - np.vdot(j_k, a[space.spin_k])
        return Contribution([], lambda: energy, current=lambda: j_k)


class ReducedHamiltonian(Hamiltonian):
    """Its density is the planewaves' ground state's, plus the change of its own since then.

    So its eigenstates in that density stand still, with no SCF, and the basis's error in the
    ground state's density does not enter the potential.
    """

    setup: ReducedSetup
    on_grid: ReducedGrid

    def __init__(self, setup: ReducedSetup, terms: Sequence[type[Term]]) -> None:
        self.setup = setup
        self.space = setup.space
        self.grid = setup.grid
        self.on_grid = ReducedGrid(setup.space, setup.grid)
        self._offset = Offset(setup)
        used = (ReducedKinetic if term is Kinetic else term for term in terms if term.is_in(setup))
        self.terms = [*(term(setup) for term in used), self._offset]
        usual = ReducedSpinors if setup.space.spinors == 2 else ReducedOperator
        own = (term.reduced_operator for term in self.terms if term.reduced_operator)
        self.reduced = next(own, usual)(self.on_grid)
        self._shift: np.ndarray | float = 0.0

    def anchor(self, ground: State, density: Density, energy: float | None) -> None:
        """Give this state the density and the energy that it stands for, and no current."""
        positions = self.setup.first_positions
        own = self.density(Ingredients(self, ground, positions, NO_DRIVE))
        zero = own.unpacked(0 * own.packed())
        whole = Density({**zero.functions, **density.functions}, density.numbers)
        self._shift = whole.packed() - own.packed()
        h = self.build(ground, positions)
        self._offset.current = -h.current()
        self._offset.energy = 0.0 if energy is None else energy - h.energies["total"]

    def keep(self, density: Density) -> None:
        super().keep(density)
        self.reduced.kept = {}

    def at_rest(self, density: Density, drive: Drive = NO_DRIVE) -> "FrozenReduced":
        """With no orbitals, in a given density."""
        nothing = State(self.space.zeros(self.grid.complex))
        given = Ingredients(self, nothing, self.setup.first_positions, drive)
        given.density = density
        h = self._frozen(given)
        h.action()  # all ranks make it together, though some may ask for no block's matrix
        return h

    @timed("other Hamiltonian work")
    def act(
        self,
        state: State,
        positions: np.ndarray,
        drive: Drive = NO_DRIVE,
        lagged: Lagged | None = None,
    ) -> tuple[np.ndarray, "FrozenReduced"]:
        h = self._frozen(Ingredients(self, state, positions, drive))
        return h.on_own_orbitals().ravel(), h

    def density(self, given: Ingredients) -> Density:
        space = self.setup.space
        q_k = space.shifted(given.vector_potential)
        functions = self.reduced.densities(space.rows(given.orbitals), q_k)
        numbers = {name: x for term in self.terms for name, x in term.numbers(given).items()}
        own = Density(functions, numbers)
        return own.unpacked(own.packed() + self._shift)

    def _frozen(self, given: Ingredients) -> "FrozenReduced":
        return FrozenReduced(self, given)


class FrozenReduced(FrozenHamiltonian):
    setup: ReducedSetup

    def _join(self, hamiltonian: Hamiltonian, operators: Operators) -> None:
        assert isinstance(hamiltonian, ReducedHamiltonian)
        if operators[Diagonal] or operators[LowRank]:
            raise InputError('propagation.basis: a term of this H needs "planewaves"')
        space = self.setup.space
        self.potential_r = [operators.potential(self.setup.grid, s) for s in range(space.spins)]
        q_k = space.shifted(self.given.vector_potential)
        self.action = cache(partial(hamiltonian.reduced.action, self.potential_r, operators, q_k))
        self._low_rank = operators[ReducedLowRank]

    def on_own_orbitals(self) -> np.ndarray:
        out_kni = self.action().apply(self.setup.space.rows(self.given.orbitals))
        for operator in self._low_rank:
            operator.add_own(out_kni)
        return out_kni

    def matrix(self, index: int) -> np.ndarray:
        """Of this rank's block."""
        local = self.action().matrix(index, self.setup.space.spinors)
        return sum((operator.matrix(index) for operator in self._low_rank), local)
