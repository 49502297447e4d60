from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from pwtd.basis.gradient import Gradient
from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.operators import Potential
from pwtd.hamiltonian.species import AtomicSum
from pwtd.hamiltonian.term import Contribution, Setup, Term, remembering
from pwtd.timing import timed
from pwtd.xc.bounded_spin import with_bounded_spin
from pwtd.xc.functional import gga_points
from pwtd.xc.noncollinear import noncollinear
from pwtd.xc.parts import Functional


class ExchangeCorrelation(Term):
    """E = integral of e(rho, grad rho), and v = de/drho - div(de/d grad rho), for an LDA or GGA.

    Each spin's rho is on the grid, and includes its share of the pseudopotentials' cores.
    Spinors have the density and the magnetization's three components in place of two spins.
    Derivatives are taken on the density's sphere. Source: White and Bird, Phys. Rev. B 50, 4954
    (1994), and for the cores Louie, Froyen and Cohen, Phys. Rev. B 26, 1738 (1982).
    """

    name, needs = "xc", ("density", "positions")

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return not setup.options.is_meta

    def __init__(self, setup: Setup) -> None:
        self._grid = grid = setup.grid
        spins, (xc, *tuning) = setup.space.spins, setup.options.functional
        functional = Functional(xc, *tuning)
        self._targets = [{"spin": spin} for spin in range(spins)]  # of each density's potential
        self._targets += [{"axis": axis} for axis in range(3) if setup.space.spinors == 2]
        self._points = gga_points(xc, spins * setup.space.spinors, *tuning)
        if setup.space.spinors == 2:
            self._points = partial(noncollinear, self._points)
        cored, g = [s for s in setup.species if s.pseudo.has_core], grid.wave_numbers()
        cores = AtomicSum(grid, cored, lambda s: s.form.core_density(g) / spins)
        self._cores = cores if cored else None
        self._core = remembering(lambda r: (grid.to_grid(f_G := cores.coefficients(r)), f_G))
        with_gradient = range(len(self._targets) * functional.has_gradient)
        self._gradients_r = [[grid.zeros() for _ in "xyz"] for _ in with_gradient]
        if functional.has_gradient:
            self._gradient = Gradient(grid)

    def contribution(self, density: Density, positions: np.ndarray) -> Contribution:
        if not (cores := self._cores):
            energy, potentials, _ = self._semilocal(density)
            return Contribution(potentials, lambda: energy)
        core_r, core_G = self._core(positions)
        r, G = [rho + core_r for rho in density.r], [rho + core_G for rho in density.G]
        dip_r = np.maximum(-len(r) * core_r, 0) if len(self._targets) > 1 else None
        energy, potentials, by_dip_r = self._semilocal(replace(density, r=r, G=G), dip_r)

        def forces() -> np.ndarray:
            scalar = (v for v in potentials if v.axis is None)
            parts_G = [self._grid.from_grid(v.r) if v.G is None else v.G for v in scalar]
            if by_dip_r is not None:
                parts_G.append(-len(density.r) * self._grid.from_grid(by_dip_r))
            return cores.forces(positions, np.sum(parts_G, axis=0))

        return Contribution(potentials, lambda: energy, forces)

    @timed("exchange-correlation")
    def _semilocal(
        self, density: Density, dip_r: np.ndarray | None = None
    ) -> tuple[float, list, np.ndarray | None]:
        rho_r, rho_G = [*density.r, *density.m_r], [*density.G, *density.m_G]
        grid, v_r = self._grid, [self._grid.zeros() for _ in rho_r]
        for parts in zip(rho_r, rho_G, self._gradients_r, strict=False):
            self._gradient.write(*parts)
        arrays = rho_r, list(chain(*self._gradients_r)), v_r
        if dip_r is None:
            energy, by_dip_r = self._points(*arrays), None
        else:
            energy, by_dip_r = with_bounded_spin(self._points, dip_r, *arrays)
        potentials = [Potential(v, None, **to) for v, to in zip(v_r, self._targets, strict=True)]
        # The gradients have become fluxes. Minus the divergence is the gradient's adjoint.
        for flux_r, v, to in zip(self._gradients_r, v_r, self._targets, strict=False):
            potentials.append(Potential(None, self._gradient.adjoint(flux_r, v), **to))
        return energy * grid.point_volume, potentials, by_dip_r
