"""The part of H that is applied on the grid, and the densities that are its conjugates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pwtd.basis.fft.interface import Part
from pwtd.basis.grid import Functions, Rows
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.operators import Operators
from pwtd.hamiltonian.projectors.localised import Localised
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.species import AtomicSum

# Of a block's index, some bands, a damping b or None, and their `by_bands`, which it changes.
Action = Callable[[int, np.ndarray, Part, np.ndarray], None]


@dataclass(frozen=True)
class ScalarAction:
    """The `Action` of a potential for each spin, and perhaps of projectors on the grid."""

    on_grid: OrbitalGrid
    wide_r: Rows
    localised: Localised | None

    def __call__(self, index: int, bands: np.ndarray, b_r: Part, psi_nG: np.ndarray) -> None:
        transform = self.on_grid.transforms[index]
        multiply = self.localised.multiplier(index, bands) if self.localised else transform.multiply
        multiply(psi_nG, self.wide_r[self.on_grid.space.blocks[index].spin], b_r)

    def at_once(self, blocks: Rows, diagonal_G: Rows, out: Rows) -> bool:
        """Write it plus a diagonal on all blocks, if they can go together."""
        on_grid = self.on_grid
        if self.localised or not on_grid.joined or on_grid.space.layout.band_groups > 1:
            return False
        on_grid.joined.multiply(blocks, on_grid.for_blocks(self.wide_r), diagonal_G, out)
        return True


class LocalOperator:
    """For scalar orbitals: (v(r) + i b(r)) psi for each spin, and the density sum of |psi|^2."""

    def __init__(self, setup: Setup, on_grid: OrbitalGrid) -> None:
        self.setup = setup
        self.on_grid = on_grid
        self.space = setup.space
        self.grid = setup.grid

    def densities(self, by_bands: Rows, given: Ingredients) -> dict[str, Functions]:
        add = given.localised.add_density if given.localised else None
        return {"density": self.on_grid.density(by_bands, add)}

    def at_rest(self, functions: Mapping[str, Functions]) -> Mapping[str, Functions]:
        """Those that a ground state has."""
        return functions

    def guess(self, positions: np.ndarray) -> dict[str, Functions]:
        """The superposition of the free atoms' densities, with their starting moments."""
        g = self.grid.wave_numbers()
        atoms = AtomicSum(self.grid, self.setup.species, lambda s: s.form.atomic_density(g))
        one_G = atoms.coefficients(positions)
        one_G /= self.grid.volume * self.space.layout.world.sum(one_G[g == 0].real.sum())
        rho_sG = np.outer(self.setup.options.spin.counts(self.setup.electrons), one_G)
        if len(rho_sG) == 2 and self.setup.options.moments:
            moments = np.array(self.setup.options.moments)
            excess_G = self.spread_like_electrons(moments, positions) - moments.sum() * one_G
            rho_sG += np.outer([0.5, -0.5], excess_G)
        return {"density": Functions(self.grid, G=list(rho_sG))}

    def spread_like_electrons(self, amounts: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The coefficients of a function that holds this much on each atom."""
        g = self.grid.wave_numbers()
        f_G = np.zeros(len(g), complex)
        for s in self.setup.species:
            shape_G = s.form.atomic_density(g) / s.form.atomic_density(np.zeros(1))
            f_G += shape_G * self.grid.sphere.structure_factor(positions[s.atoms], amounts[s.atoms])
        return f_G / self.grid.volume

    def action(self, potential_r: Rows, operators: Operators, a: np.ndarray) -> Action:
        """With each spin's potential and vector potential, and the other `operators`."""
        return self.scalar_action(list(map(self.grid.spread, potential_r)), operators)

    def scalar_action(self, wide_r: Rows, operators: Operators) -> Action:
        return ScalarAction(self.on_grid, wide_r, operators.only(Localised))
