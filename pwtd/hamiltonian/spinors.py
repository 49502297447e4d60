"""The local operator for orbitals of two components, whose spin may point anywhere."""

import numpy as np

from pwtd.basis.fft.interface import ADD_DENSITY, MULTIPLY, Part
from pwtd.basis.grid import Functions, Rows
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.basis.stars import Stars
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.local_operator import Action, LocalOperator
from pwtd.hamiltonian.operators import Operators
from pwtd.hamiltonian.setup import Setup
from pwtd.kernels import aligned_zeros


class SpinorOperator(LocalOperator):
    """(v + B . sigma + i b) psi. The conjugate of B is the magnetization m = psi* sigma psi."""

    def __init__(self, setup: Setup, on_grid: OrbitalGrid) -> None:
        super().__init__(setup, on_grid)
        self._transforms = on_grid.transforms_for(2)
        symmetry = self.space.symmetry
        self._has_spin = not (symmetry and symmetry.time_reversal)
        self._stars = None
        if symmetry and self._has_spin:
            self._stars = Stars(self.grid, symmetry, symmetry.spin_turns)

    def densities(self, by_bands: Rows, given: Ingredients) -> dict[str, Functions]:
        sums = aligned_zeros((4, *self.grid.wide_shape), self.grid.real)
        blocks = zip(self.space.blocks, self._transforms, by_bands, strict=True)
        for block, transform, rows in blocks:
            transform.in_groups(ADD_DENSITY, rows, sums, block.weight / self.grid.volume)
        if not self._has_spin:
            sums[1:] = 0
        m = self.on_grid.vector(sums[1:], self._stars)
        return {"density": self.on_grid.scalars(sums[:1]), "magnetization": m}

    def guess(self, positions: np.ndarray) -> dict[str, Functions]:
        moments = self.setup.options.spin.moment_vectors(len(positions))
        m_G = [self.spread_like_electrons(component, positions) for component in moments.T]
        return super().guess(positions) | {"magnetization": Functions(self.grid, G=m_G)}

    def action(self, potential_r: Rows, operators: Operators, a: np.ndarray) -> Action:
        fields = aligned_zeros((4, *self.grid.wide_shape), self.grid.real)
        magnetic_r = [operators.potential(self.grid, axis=axis) for axis in range(3)]
        fields[:] = list(map(self.grid.spread, [*potential_r, *magnetic_r]))

        def act(index: int, bands: np.ndarray, b_r: Part, rows: np.ndarray) -> None:
            self._transforms[index].in_groups(MULTIPLY, rows, fields, b_r=b_r)

        return act


def usual_operator(setup: Setup) -> type[LocalOperator]:
    """Where no term needs its own."""
    return SpinorOperator if setup.space.spinors == 2 else LocalOperator
