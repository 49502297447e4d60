"""Orbitals in real space together with their momenta q = k + G + A, as meta-GGAs need them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pwtd.basis.fft.interface import ADD_DENSITY, MULTIPLY, Part
from pwtd.basis.grid import Functions, Rows
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.basis.stars import Stars
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.local_operator import Action, LocalOperator
from pwtd.hamiltonian.operators import Operators
from pwtd.hamiltonian.projectors.localised import Localised
from pwtd.hamiltonian.setup import Setup
from pwtd.kernels import aligned_zeros


class TauPotential(NamedTuple):
    """(q - u) . m (q - u) for one spin, with m = (1/2) de/dtau and the velocity u on the grid."""

    m_r: np.ndarray
    u_r: np.ndarray | None  # its three components, unless they are 0
    spin: int


class MetaOperator(LocalOperator):
    """Each spin also has its kinetic energy density "tau" = |q psi|^2 / 2.

    Unless it is at rest, it has the three components of its "current" j = Re(psi* q psi) too.
    """

    def __init__(self, setup: Setup, on_grid: OrbitalGrid) -> None:
        super().__init__(setup, on_grid)
        self._transforms = on_grid.transforms_for(4)
        spheres = [block.sphere for block in self.space.blocks]
        rows = (np.vstack([np.ones(sphere.size), sphere.vectors()]) for sphere in spheres)
        # Each number twice, for the real and the imaginary part.
        self._factors = [np.repeat(q, 2, axis=1).astype(self.grid.real) for q in rows]
        symmetry = self.space.symmetry
        self._can_flow = not (symmetry and symmetry.time_reversal)
        self._stars = None
        if symmetry and self._can_flow:
            self._stars = Stars(self.grid, symmetry, symmetry.cartesian)

    def densities(self, by_bands: Rows, given: Ingredients) -> dict[str, Functions]:
        sums = [self._zeros() for _ in range(self.space.spins)]
        for index, (block, psi_nG) in enumerate(zip(self.space.blocks, by_bands, strict=True)):
            weight = block.weight / self.grid.volume
            for _, fours in self._fours(index, psi_nG, self._q(index, given.vector_potential)):
                self._transforms[index].in_groups(ADD_DENSITY, fours, sums[block.spin], weight)
        flows = [self.on_grid.vector(each[1:4], self._stars) for each in sums if self._can_flow]
        return {
            "density": self.on_grid.scalars(each[0] for each in sums),
            "tau": self.on_grid.scalars(each[4] for each in sums),
            "current": Functions(self.grid, [j_r for j in flows for j_r in j.r]),
        }

    def at_rest(self, functions: Mapping[str, Functions]) -> Mapping[str, Functions]:
        return {name: each for name, each in functions.items() if name != "current"}

    def guess(self, positions: np.ndarray) -> dict[str, Functions]:
        """tau starts as the uniform gas's."""
        functions = super().guess(positions)
        factor = 0.3 * (3 * self.space.spins * np.pi**2) ** (2 / 3)
        tau_r = [factor * np.maximum(rho_r, 0) ** (5 / 3) for rho_r in functions["density"].r]
        return functions | {"tau": Functions(self.grid, tau_r)}

    def action(self, potential_r: Rows, operators: Operators, a: np.ndarray) -> Action:
        """(v + w . q + q . w + q . m q) psi, in one pass. Only the rest takes the usual FFTs."""
        if not operators[TauPotential]:
            return super().action(potential_r, operators, a)
        fields = [self._fields(potential_r[tau.spin], tau) for tau in operators[TauPotential]]
        usual = self.scalar_action([self.grid.zeros(wide=True)] * len(fields), operators)
        is_localised = bool(operators[Localised])

        def act(index: int, bands: np.ndarray, b_r: Part, psi_nG: np.ndarray) -> None:
            rest_nG = psi_nG.copy() if is_localised or b_r is not None else None
            q = self._q(index, a)
            own = fields[self.space.blocks[index].spin]
            for part, fours in self._fours(index, psi_nG, q):
                self._transforms[index].in_groups(MULTIPLY, fours, own)
                fours = fours.view(q.dtype).reshape(len(part), *q.shape)
                np.einsum("naG,aG->nG", fours, q, out=part)
            if rest_nG is not None:
                usual(index, bands, b_r, rest_nG)
                psi_nG += rest_nG

        return act

    def _zeros(self) -> np.ndarray:
        return aligned_zeros((5, *self.grid.wide_shape), self.grid.real)

    def _fields(self, v_r: np.ndarray, tau: TauPotential) -> np.ndarray:
        """v, the three w and m, on the planewave group's part of the grid."""
        m_r, u_r, _ = tau
        fields = self._zeros()
        if u_r is not None:
            v_r = v_r + m_r * (u_r**2).sum(axis=0)
            for row, w_r in enumerate(-m_r * u_r, 1):
                fields[row] = self.grid.spread(w_r)
        fields[0] = self.grid.spread(v_r)
        fields[4] = self.grid.spread(m_r)
        return fields

    def _q(self, index: int, a: np.ndarray) -> np.ndarray:
        """1, and the three momenta."""
        shift = np.append(0, a[self.space.blocks[index].spin])
        return self._factors[index] + shift[:, None].astype(self.grid.real)

    def _fours(
        self, index: int, psi_nG: np.ndarray, q: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few bands as real numbers, and the rows psi and q psi of each."""
        bands = self._transforms[index].room.small_batch // 4
        for first in range(0, len(psi_nG), bands):
            part = psi_nG[first : first + bands].view(q.dtype)
            yield part, (part[:, None] * q).reshape(4 * len(part), q.shape[1]).view(psi_nG.dtype)
