from itertools import chain

import numpy as np

from pwtd.basis.gradient import Gradient
from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.operators import Inertia, Operator, Potential
from pwtd.hamiltonian.term import Contribution, Setup, Term
from pwtd.hamiltonian.terms.mgga.evaluators import meta_points
from pwtd.hamiltonian.terms.mgga.tb_mbj import exchange_potential, tran_blaha_c
from pwtd.timing import timed
from pwtd.xc.functional import gga_points
from pwtd.xc.parts import Functional
from pwtd.xc.pointwise import EMPTY


class MetaGga(Term):
    """E = integral of e(rho, grad rho, laplacian rho, t), with t = tau - |j|^2 / 2n for each spin.

    t is the kinetic energy density in the frame that flows along at u = j / n. No gauge changes it,
    so E does not depend on A, and adds nothing to the current. Its operator is
    (q - u) . de/dt (q - u) / 2. Source: Bates and Furche, J. Chem. Phys. 137, 164105 (2012).

    Tran and Blaha's exchange is only a potential. The pseudopotentials have no cores, so there is
    no force.
    """

    name, needs = "xc", ("density",)

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return setup.options.is_meta

    def __init__(self, setup: Setup) -> None:
        self._grid, self._options, spins = (grid := setup.grid), setup.options, setup.space.spins
        self._gradient, self._laplacian_G = Gradient(grid), -(grid.wave_numbers() ** 2)
        self._gradients_r = [[grid.zeros() for _ in "xyz"] for _ in range(spins)]
        self._functional = Functional(xc := setup.options.xc)
        has_energy = self._options.has_energy  # if not, the points are for the correlation alone
        self._points = meta_points(xc, spins) if has_energy else gga_points("lda_c_pw", spins)

    @timed("exchange-correlation")
    def contribution(self, density: Density) -> Contribution:
        grid, spins = self._grid, range(len(density.r))
        t_r, u_r = [tau.copy() for tau in density.tau_r], []
        for n, j, t in zip(density.r, density.j_r, t_r, strict=False):
            u_r.append(np.divide(j, np.maximum(n, EMPTY)))
            t -= sum(map(np.multiply, u_r[-1], j)) / 2
        v_r, gradient_r = [grid.zeros() for _ in spins], self._gradients_r
        for spin in spins:
            self._gradient.write(density.r[spin], density.G[spin], gradient_r[spin])
        curved = density.G if self._functional.has_laplacian else []
        laplacian_r = [grid.to_grid(self._laplacian_G * rho_G) for rho_G in curved]
        if not self._options.has_energy:
            self._points(density.r, [], v_r)
            c, share = self._options.mbj_c or tran_blaha_c(grid, density), len(spins) / 2
            for s, v in enumerate(v_r):
                v += exchange_potential(
                    c, share, density.r[s], gradient_r[s], t_r[s], laplacian_r[s]
                )
            return Contribution([Potential(r=v, spin=spin) for spin, v in enumerate(v_r)])
        further = (t_r, laplacian_r) if laplacian_r else (t_r,)
        energy = self._points(density.r, list(chain(*gradient_r)), v_r, *further)
        # The ingredients have become the derivatives by them.
        by_rho_G = list(map(self._gradient.adjoint, gradient_r, v_r))
        for v_G, by_laplacian in zip(by_rho_G, laplacian_r, strict=False):
            v_G += self._laplacian_G * grid.from_grid(by_laplacian)
        operators: list[Operator] = [Potential(v_r[s], by_rho_G[s], s) for s in spins]
        operators += [Inertia(t_r[s] / 2, u_r[s] if u_r else None, s) for s in spins]
        return Contribution(operators, lambda: energy * grid.point_volume)
