"""The sum of the terms. `Hamiltonian.build` gives H at one state, as a value."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import TypeVar

import numpy as np

from pwtd.basis.fft.interface import Part
from pwtd.basis.grid import Rows
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.dynamics import State
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import NO_DRIVE, Drive, Ingredients
from pwtd.hamiltonian.local_operator import ScalarAction
from pwtd.hamiltonian.operators import Damping, Diagonal, Lagged, LowRank, Operators, summed
from pwtd.hamiltonian.projectors.localised import Localised
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.spinors import usual_operator
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.kernels import loops
from pwtd.timing import timed

T = TypeVar("T")


class Hamiltonian:
    """H as a function of the state, the ions and the field, in the grid's precision."""

    kept: Density | None = None  # whose potential it has, if that is frozen

    def __init__(self, setup: Setup, terms: Sequence[type[Term]]) -> None:
        self.setup = setup
        self.space = setup.space
        self.grid = setup.grid
        self.on_grid = OrbitalGrid(setup.space, setup.grid)
        self.terms = [term(setup) for term in terms if term.is_in(setup)]
        own = (term.local_operator for term in self.terms if term.local_operator)
        self.local = next(own, usual_operator(setup))(setup, self.on_grid)

    @timed("other Hamiltonian work")
    def build(
        self,
        state: State,
        positions: np.ndarray,
        drive: Drive = NO_DRIVE,
        density: Density | None = None,
        lagged: Lagged | None = None,
    ) -> "FrozenHamiltonian":
        """`density` and `lagged` stand in for the state's, whose arrays must not be changed."""
        given = Ingredients(self, state, positions, drive, lagged)
        if density:
            given.density = density
        return self._frozen(given)

    @timed("other Hamiltonian work")
    def act(
        self,
        state: State,
        positions: np.ndarray,
        drive: Drive = NO_DRIVE,
        lagged: Lagged | None = None,
    ) -> tuple[np.ndarray, "FrozenHamiltonian"]:
        """H Phi, and H. That spares work which `build` and `apply` repeat."""
        given = Ingredients(self, state, positions, drive, lagged)
        by_bands = given.by_bands = self.on_grid.by_bands(given.orbitals)
        h = FrozenHamiltonian(self, given)
        given.by_bands = None
        h_phi = np.empty_like(state.orbitals)
        h.apply_to_all(given.orbitals, self.space.split(h_phi), by_bands)
        return h_phi, h

    def _frozen(self, given: Ingredients) -> "FrozenHamiltonian":
        return FrozenHamiltonian(self, given)

    def density(self, given: Ingredients) -> Density:
        by_bands = given.by_bands or self.on_grid.by_bands(given.orbitals)
        functions = self.local.densities(by_bands, given)
        return Density(functions, _merged(term.numbers(given) for term in self.terms))

    def density_at_rest(self, blocks: Rows, positions: np.ndarray | None = None) -> Density:
        """Of a ground state's orbitals, which may be more or fewer than the space has."""
        positions = self.setup.first_positions if positions is None else positions
        given = Ingredients(self, State(np.empty(0)), positions, NO_DRIVE)
        given.orbitals = list(blocks)
        return replace(given.density, functions=self.local.at_rest(given.density.functions))

    def guess(self, positions: np.ndarray) -> Density:
        """From which an SCF starts."""
        return Density(self.local.guess(positions), _merged(term.guess() for term in self.terms))

    def lagged(
        self, bands: Rows, fillings: Rows | None = None, *, is_mixed: bool = False
    ) -> Lagged | None:
        """As `Term.lagged`, which one term at most may have."""
        each = (term.lagged(bands, fillings, is_mixed) for term in self.terms)
        return next(filter(None, each), None)

    def tamed(self) -> "Hamiltonian | None":
        """With the terms' stand-ins, if any has one. Its density stays whole."""
        other = copy(self)
        other.terms = [term.stand_in() for term in self.terms]
        return None if other.terms == self.terms else other

    def keep(self, density: Density) -> None:
        """From now on, its terms give this density's potential whatever the state."""
        self.kept = density

    def counts(self) -> dict[str, int]:
        return {name: getattr(term, name) for term in self.terms for name in term.counters}


class FrozenHamiltonian:
    """H at one state, which nothing changes later. Operators of one kind are applied as one."""

    def __init__(self, hamiltonian: Hamiltonian, given: Ingredients) -> None:
        self.given = given
        self.setup = setup = hamiltonian.setup
        self._kept = hamiltonian.kept
        self._total = setup.space.layout.world.sum
        self._parts: dict[Term, Contribution] = {}
        self._added_energy: dict[str, float] = {}
        operators = Operators()
        for term in hamiltonian.terms:
            part = term.at(given)
            self._parts[term] = Contribution((), *part[1:])  # its potentials are not kept
            for operator in part.operators:
                operators[type(operator)].append(operator)
            given.localised = operators.only(Localised)
        self._join(hamiltonian, operators)

    def _join(self, hamiltonian: Hamiltonian, operators: Operators) -> None:
        setup = self.setup
        given = self.given
        self.diagonal_G = []  # for each block, with a copy for each of a spinor's components
        for index, block in enumerate(setup.space.blocks):
            parts_G = [d.values_G[index] for d in operators[Diagonal]]
            t_G = summed(parts_G or [np.zeros(block.size, setup.grid.real)])
            self.diagonal_G.append(block.for_each_component(t_G))
        self.potential_r = [operators.potential(setup.grid, s) for s in range(setup.space.spins)]
        self._local = hamiltonian.local.action(self.potential_r, operators, given.vector_potential)
        self._damping = operators.only(Damping)
        self._low_rank = operators[LowRank]

    @timed("other Hamiltonian work")
    def apply(self, index: int, bands: np.ndarray, damped: bool = True) -> np.ndarray:
        """H on any number of bands of this rank's block `index`, shaped as they are."""
        out = self._apply_local(index, bands, self._damping if damped else None)
        for operator in self._low_rank:
            operator.add(index, bands, out)
        return out

    @timed("other Hamiltonian work")
    def apply_to_all(self, blocks: Rows, out: Rows, by_bands: Rows | None = None) -> None:
        """It writes to `out`, and uses up the blocks' `by_bands` if those are given."""
        plain = self._local if isinstance(self._local, ScalarAction) and not self._damping else None
        if not (plain and plain.at_once(blocks, self.diagonal_G, out)):
            for index, bands in enumerate(blocks):
                own = by_bands[index] if by_bands else None
                self._apply_local(index, bands, self._damping, out[index], own)
        for operator in self._low_rank:
            operator.on(blocks).add_own(out)

    def _apply_local(
        self,
        index: int,
        bands: np.ndarray,
        damping: Damping | None,
        out: Part = None,
        by_bands: Part = None,
    ) -> np.ndarray:
        t_G = self.diagonal_G[index]
        local = partial(self._local, index, bands, damping.wide_r if damping else None)
        out = self.given.on_grid.changed(index, bands, local, out, by_bands)
        loops.add_diagonal(t_G.dtype, len(out), len(t_G), t_G, bands, out)
        if damping:
            damping.add_low_rank(self.setup.space.layout.pool, index, bands, out)
        return out

    @property
    def source(self) -> Density:
        """The density that makes its potential."""
        return self._kept or self.given.density

    def with_energy(self, share: float) -> "FrozenHamiltonian":
        """The same operator, with this rank's share of a correction to its energy."""
        other = copy(self)
        other._added_energy = {"correction": share}
        vars(other).pop("energies", None)
        return other

    @cached_property
    def energies(self) -> dict[str, float]:
        """Each internal term's, by its name, and their "total"."""
        shares = {term.name: part.energy() for term, part in self._parts.items() if term.internal}
        shares |= self._added_energy
        sums = self._total(np.array(list(shares.values()), float)).tolist()
        return dict(zip(shares, sums, strict=True)) | {"total": sum(sums)}

    def expectation(self, name: str) -> float:
        """The energy of the term of this name, which need not be an internal one."""
        shares = (part.energy() for term, part in self._parts.items() if term.name == name)
        return float(self._total(float(sum(shares))))

    def summary(self) -> dict[str, float]:
        return _merged(term.summary(self.given.density) for term in self._parts)

    def dipole(self) -> np.ndarray:
        """Ions minus electrons, about the origin. Absorbed electrons count at the cell's centre."""
        setup = self.setup
        moment = self._total(setup.r.moment(self.given.density.r))
        return setup.charges @ self.given.positions - moment - setup.electrons * setup.r.centre

    @timed("forces")
    def forces(self) -> np.ndarray:
        """-dE/dposition, with the field's own pull."""
        zero = np.zeros(self.given.positions.shape)
        symmetry = self.setup.space.symmetry
        forces = self._total(reduce(np.add, (part.forces() for part in self._parts.values()), zero))
        return symmetry.forces(forces) if symmetry else forces

    def current(self, factors: np.ndarray | None = None) -> np.ndarray:
        """-dE/dA: the electric current density, integrated over the cell.

        Each row of `factors` weights this rank's blocks, and gives a current of its own.
        """
        each = self.block_currents
        symmetry = self.setup.space.symmetry
        current = self._total(each.sum(axis=0) if factors is None else factors @ each)
        return symmetry.vector(current) if symmetry else current

    @cached_property
    @timed("current")
    def block_currents(self) -> np.ndarray:
        """This rank's share of each of its blocks', with their weights and with no symmetry."""
        zero = np.zeros((len(self.setup.space.blocks), 3))
        return reduce(np.add, (part.current() for part in self._parts.values()), zero)


def _merged(parts: Iterable[dict[str, T]]) -> dict[str, T]:
    return {name: value for part in parts for name, value in part.items()}
