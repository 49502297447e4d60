from itertools import chain

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.hamiltonian.gradient import Gradient
from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.libxc import Functional
from pwtd.hamiltonian.meta_table import checked_meta_table
from pwtd.hamiltonian.operators import Inertia, Operator, Potential
from pwtd.hamiltonian.term import Contribution, Setup, Term
from pwtd.hamiltonian.xc_points import EMPTY, from_libxc
from pwtd.timing import timed


class MetaGga(Term):
    """E = integral of e(rho, grad rho, laplacian rho, t), with t = tau - |j|^2 / 2n for each spin.

    t is the kinetic energy density in the frame that flows along at u = j / n. No gauge changes it,
    so E does not depend on A, and adds nothing to the current. Its operator is
    (q - u) . de/dt (q - u) / 2. Source: Bates and Furche, J. Chem. Phys. 137, 164105 (2012).

    Tran and Blaha's exchange, Phys. Rev. Lett. 102, 226401 (2009), is only a potential. The
    pseudopotentials have no cores, so there is no force.
    """

    name, needs = "xc", ("density",)

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return setup.options.is_meta

    def __init__(self, setup: Setup) -> None:
        self._grid = grid = setup.grid
        self._options, self._functional = setup.options, Functional(setup.options.xc)
        self._gradient, self._laplacian_G = Gradient(grid), -(grid.wave_numbers() ** 2)
        is_plain = setup.space.spins == 1 and not self._functional.has_laplacian
        self._table = checked_meta_table(setup.options.xc) if is_plain else None

    @timed("exchange-correlation")
    def contribution(self, density: Density) -> Contribution:
        grid, functional, spins = self._grid, self._functional, range(len(density.r))
        if not self._options.has_energy:
            functional = functional.with_c(self._options.mbj_c or tran_blaha_c(grid, density))
        t_r, u_r = [tau.copy() for tau in density.tau_r], []
        for n, j, t in zip(density.r, density.j_r, t_r, strict=False):
            u_r.append(np.divide(j, np.maximum(n, EMPTY)))
            t -= (u_r[-1] * j).sum(axis=0) / 2
        v_r, gradient_r = (
            [grid.zeros() for _ in spins],
            [[grid.zeros() for _ in "xyz"] for _ in spins],
        )
        for spin in spins:
            self._gradient.write(density.r[spin], density.G[spin], gradient_r[spin])
        curved = density.G if functional.has_laplacian else []
        laplacian_r = [grid.to_grid(self._laplacian_G * rho_G) for rho_G in curved]
        given = density.r, list(chain(*gradient_r)), v_r, t_r
        energy = self._table(*given) if self._table else from_libxc(functional, *given, laplacian_r)
        # The ingredients have become the derivatives by them.
        by_rho_G = list(map(self._gradient.adjoint, gradient_r, v_r))
        operators: list[Operator] = [Potential(v_r[s], by_rho_G[s], s) for s in spins]
        if self._options.has_energy:
            for v_G, by_laplacian in zip(by_rho_G, laplacian_r, strict=False):
                v_G += self._laplacian_G * grid.from_grid(by_laplacian)
            operators += [Inertia(t_r[s] / 2, u_r[s] if u_r else None, s) for s in spins]
        return Contribution(operators, lambda: energy * grid.point_volume)


def tran_blaha_c(grid: Grid, density: Density) -> float:
    """Their fit to the cell's mean of |grad rho| / rho, here of the valence electrons."""
    rho_r, rho_G = np.sum(density.r, axis=0), density.total_G
    slopes_r = [grid.to_grid(1j * g * rho_G) for g in grid.sphere.vectors()]
    filled = rho_r > EMPTY
    ratios = np.linalg.norm(slopes_r, axis=0)[filled] / rho_r[filled]
    mean = grid.layout.world.sum(ratios.sum(dtype=float)) / np.prod(grid.shape)
    return float(-0.012 + 1.023 * np.sqrt(mean))
