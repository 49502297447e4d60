"""The sum of the terms. `Hamiltonian.build` gives H at one state, as a value."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial, reduce
from operator import iadd
from typing import Any, get_args

import numpy as np

from pwtd import kernels
from pwtd.basis.grid import Grid
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.dynamics import State
from pwtd.hamiltonian.ace import Compressed
from pwtd.hamiltonian.ingredients import Density, Drive, Ingredients
from pwtd.hamiltonian.operators import Damping, Diagonal, Inertia, LowRank, Operator, Potential
from pwtd.hamiltonian.projectors.localised import Localised
from pwtd.hamiltonian.term import Contribution, Setup, Term
from pwtd.hamiltonian.terms.hubbard.shells import Shells
from pwtd.timing import timed

NO_DRIVE = Drive()


class Hamiltonian:
    """H as a function of the state, the ions and the field, in the grid's precision."""

    def __init__(self, setup: Setup, terms: Sequence[type[Term]]) -> None:
        self.setup, self.space, self.grid = setup, setup.space, setup.grid
        self.on_grid = OrbitalGrid(setup.space, setup.grid, setup.options.is_meta)
        self.shells = Shells(setup) if setup.options.hubbard else None
        self.terms = [term(setup) for term in terms if term.is_in(setup)]

    @timed("other Hamiltonian work")
    def build(
        self,
        state: State,
        positions: np.ndarray,
        drive: Drive = NO_DRIVE,
        density: Density | None = None,
        exchange: Compressed | None = None,
    ) -> "FrozenHamiltonian":
        """`density` and `exchange` stand in for the state's, whose arrays must not be changed."""
        given = self._ingredients(state, positions, drive, exchange)
        if density:
            given.density = density
        return FrozenHamiltonian(self, given)

    @timed("other Hamiltonian work")
    def act(
        self,
        state: State,
        positions: np.ndarray,
        drive: Drive = NO_DRIVE,
        exchange: Compressed | None = None,
    ) -> tuple[np.ndarray, "FrozenHamiltonian"]:
        """H Phi, and H. That spares work which `build` and `apply` repeat."""
        given = self._ingredients(state, positions, drive, exchange)
        by_bands = given.by_bands = self.on_grid.by_bands(given.orbitals)
        h, h_phi = FrozenHamiltonian(self, given), np.empty_like(state.orbitals)
        given.by_bands = None
        for index, out in enumerate(self.space.split(h_phi)):
            h.apply(index, given.orbitals[index], out=out, by_bands=by_bands[index])
        return h_phi, h

    def density_at_rest(
        self, blocks: Sequence[np.ndarray], positions: np.ndarray | None = None
    ) -> Density:
        """Of a ground state's orbitals, which may be more or fewer than the space has."""
        positions = self.setup.first_positions if positions is None else positions
        given = self._ingredients(State(np.empty(0)), positions, NO_DRIVE, None)
        given.orbitals = list(blocks)
        return replace(given.density, j_r=())

    def _ingredients(
        self, state: State, positions: np.ndarray, drive: Drive, exchange: Compressed | None
    ) -> Ingredients:
        given = Ingredients(self.setup, self.on_grid, self.shells, state, positions, drive)
        if exchange:
            given.exchange = exchange
        return given


class FrozenHamiltonian:
    """H at one state, which nothing changes later. Operators of one kind are applied as one."""

    def __init__(self, hamiltonian: Hamiltonian, given: Ingredients) -> None:
        self.given, self.setup, self._on_grid = given, hamiltonian.setup, hamiltonian.on_grid
        space, grid = hamiltonian.space, hamiltonian.grid
        self._total, self._parts = space.layout.world.sum, {}
        self._added_energy: dict[str, float] = {}
        of_kind: dict[type, list[Any]] = {kind: [] for kind in get_args(Operator)}
        for term in hamiltonian.terms:
            part = term.contribution(*[getattr(given, name) for name in term.needs])
            self._parts[term] = Contribution((), *part[1:])  # its potentials are not kept
            for operator in part.operators:
                of_kind[type(operator)].append(operator)
            (given.localised,) = of_kind[Localised] or [None]
        self.diagonal_G = []  # for each block, with a copy for each of a spinor's components
        for index, block in enumerate(space.blocks):
            t_G = _sum(
                [d.values_G[index] for d in of_kind[Diagonal]] or [np.zeros(block.size, grid.real)]
            )
            self.diagonal_G.append(t_G if block.spinors == 1 else np.tile(t_G, block.spinors))
        self.potential_r = [_on_grid(of_kind[Potential], grid, spin) for spin in range(space.spins)]
        self._wide_r = list(map(grid.spread, self.potential_r))
        if self._on_grid.spinors:
            self._wide_r = [fields := self._on_grid.spinors.fields()]
            b_r = (_on_grid(of_kind[Potential], grid, axis=axis) for axis in range(3))
            fields[:] = list(map(grid.spread, [*self.potential_r, *b_r]))
        (self._damping,) = of_kind[Damping] or [None]
        self._low_rank = of_kind[LowRank]
        self._fields = list(map(self._with_inertia, of_kind[Inertia]))

    def _with_inertia(self, inertia: Inertia) -> np.ndarray:
        """One spin's local operators, as `MotionGrid.multiply` takes them."""
        assert self._on_grid.motion
        (m_r, u_r, spin), fields = inertia, self._on_grid.motion.fields()
        v_r = self.potential_r[spin] + (0 if u_r is None else m_r * (u_r**2).sum(axis=0))
        for row, f_r in enumerate([v_r, *([] if u_r is None else -m_r * u_r)]):
            fields[row] = self.setup.grid.spread(f_r)
        fields[4] = self.setup.grid.spread(m_r)
        return fields

    def _multiply_with_inertia(
        self, index: int, usual: Any, psi_nG: np.ndarray, a_r: np.ndarray, b_r: np.ndarray | None
    ) -> None:
        """The potential goes along with the inertia. Only the rest takes the `usual` transforms."""
        assert self._on_grid.motion
        rest_nG = psi_nG.copy() if usual or b_r is not None else None
        fields = self._fields[self.setup.space.blocks[index].spin]
        self._on_grid.motion.multiply(index, psi_nG, self.given.vector_potential, fields)
        if rest_nG is not None:
            (usual or self._on_grid.transforms[index].multiply)(rest_nG, 0 * a_r, b_r)
            psi_nG += rest_nG

    @timed("other Hamiltonian work")
    def apply(
        self,
        index: int,
        bands: np.ndarray,
        damped: bool = True,
        out: np.ndarray | None = None,
        by_bands: np.ndarray | None = None,
    ) -> np.ndarray:
        """H on any number of bands of this rank's block `index`, shaped as they are.

        It writes to `out` and uses up their `by_bands`, where those are given.
        """
        block, diagonal_G = self.setup.space.blocks[index], self.diagonal_G[index]
        damping = self._damping if damped else None
        factor_r = self._wide_r[block.spin], damping.wide_r if damping else None
        multiply = self.given.localised.multiplier(index, bands) if self.given.localised else None
        if self._on_grid.spinors:
            multiply = partial(self._on_grid.spinors.multiply, index)
        elif self._fields:
            multiply = partial(self._multiply_with_inertia, index, multiply)
        out = self._on_grid.multiply(index, bands, *factor_r, out, by_bands, multiply)
        kernels.call(
            "add_diagonal", diagonal_G.dtype, len(out), block.width, diagonal_G, bands, out
        )
        for operator in self._low_rank:
            operator.add(index, bands, out)
        if damping:
            damping.add_low_rank(self.setup.space.layout.pool, index, bands, out)
        return out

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

    @timed("forces")
    def forces(self) -> np.ndarray:
        """-dE/dposition, with the field's own pull."""
        zero, symmetry = np.zeros(self.given.positions.shape), self.setup.space.symmetry
        forces = self._total(sum((part.forces() for part in self._parts.values()), zero))
        return symmetry.forces(forces) if symmetry else forces

    def current(self, factors: np.ndarray | None = None) -> np.ndarray:
        """-dE/dA: the electric current density, integrated over the cell.

        Each row of `factors` weights this rank's blocks, and gives a current of its own.
        """
        each, symmetry = self._block_currents, self.setup.space.symmetry
        current = self._total(each.sum(axis=0) if factors is None else factors @ each)
        return symmetry.vector(current) if symmetry else current

    @cached_property
    @timed("current")
    def _block_currents(self) -> np.ndarray:
        zero = np.zeros((len(self.setup.space.blocks), 3))
        return sum((part.current() for part in self._parts.values()), zero)


def _sum(arrays: list[np.ndarray]) -> np.ndarray:
    """With one new array at most."""
    return arrays[0] if len(arrays) == 1 else reduce(iadd, arrays[2:], arrays[0] + arrays[1])


def _on_grid(
    potentials: list[Potential], grid: Grid, spin: int = 0, axis: int | None = None
) -> np.ndarray:
    mine = [v for v in potentials if v.spin in (None, spin) and v.axis == axis]
    parts_G = [v.G for v in mine if v.G is not None]
    v_r = grid.to_grid(_sum(parts_G)) if parts_G else grid.zeros()
    for part_r in (v.r for v in mine if v.r is not None):
        v_r += part_r
    return v_r
