"""A meta-GGA's densities and operator in a reduced basis, for u = sum of c B and q = k + A.

With the Laplacian's product rule, each is a sum over i of B_i times one other function:
j = Re(u* (p + q) u), and tau = laplacian(rho) / 4 + Re(u* (p^2 / 2 + q . p + q^2 / 2) u).
"""

import numpy as np
from scipy.linalg import solve_triangular

from pwtd.basis.grid import Functions
from pwtd.basis.stars import Stars
from pwtd.hamiltonian.operators import Operators
from pwtd.hamiltonian.reduced.local_operator import Part, ReducedOperator
from pwtd.hamiltonian.reduced.on_grid import ReducedGrid
from pwtd.hamiltonian.terms.mgga.local_operator import TauPotential
from pwtd.timing import timed

_RIDGE = 1e-5  # of the density matrix's largest element
_AT_ONCE = 128  # blocks


class ReducedMeta(ReducedOperator):
    def __init__(self, on_grid: ReducedGrid) -> None:
        super().__init__(on_grid)
        basis = self.space.basis
        symmetry = self.space.symmetry
        self._stars = Stars(self.grid, symmetry, symmetry.cartesian) if symmetry else None
        self._slopes_aiG = basis.slopes_aiG.astype(self.grid.real)
        self._kinetic_iG = (basis.kinetic_G * basis.functions_iG).astype(self.grid.real)
        self._laplacian_G = -(self.grid.wave_numbers() ** 2).astype(self.grid.real)

    def densities(self, c_kni: np.ndarray, q_k: np.ndarray) -> dict[str, Functions]:
        each = [self._sums(self._moments(c_kni, q_k, blocks)) for blocks in self.space.of_spin]
        density = self.on_grid.scalars(sums[0] for sums in each)
        rest = self.on_grid.scalars(sums[1] for sums in each)
        pairs = zip(density.G, rest.G, strict=True)
        tau_G = [self._laplacian_G / 4 * rho_G + rest_G for rho_G, rest_G in pairs]
        flows = [self.on_grid.vector(sums[2:], self._stars) for sums in each]
        current = Functions(self.grid, G=[j_G for j in flows for j_G in j.G])
        return {"density": density, "tau": Functions(self.grid, G=tau_G), "current": current}

    def parts(
        self, v_r: np.ndarray, q_k: np.ndarray, spin: int, operators: Operators
    ) -> tuple[list[Part], list[Part]]:
        """Of v + (q + p - u) . m (q + p - u), which is the adjoint of the densities."""
        if not operators[TauPotential]:
            return super().parts(v_r, q_k, spin, operators)
        m_r, u_r, _ = operators[TauPotential][spin]
        u_r = np.zeros((3, *m_r.shape), m_r.dtype) if u_r is None else u_r
        functions_iG = self.on_grid.functions_iG
        curvature_r = self.grid.to_grid(self._laplacian_G * self.grid.from_grid(m_r))
        potential = self.on_grid.matrix(v_r + m_r * (u_r**2).sum(axis=0) + curvature_r / 2)
        m, m_t, *m_slopes = self.on_grid.products(
            m_r, functions_iG, self._kinetic_iG, *self._slopes_aiG
        )
        real: list[Part] = [(self.kinetic + potential + m_t + m_t.T, 1.0)]
        real.append(((m + m.T) / 2, (q_k**2).sum(axis=1)))
        imaginary: list[Part] = []
        flow = np.zeros_like(m)
        for axis, m_slope in enumerate(m_slopes):
            w, w_slope = self.on_grid.products(
                -m_r * u_r[axis], functions_iG, self._slopes_aiG[axis]
            )
            real.append((w + w.T, q_k[:, axis]))
            imaginary.append((self.momenta[axis] + m_slope.T - m_slope, q_k[:, axis]))
            flow += w_slope.T - w_slope
        return real, [*imaginary, (flow, 1.0)]

    @timed("reduced basis")
    def _moments(self, c_kni: np.ndarray, q_k: np.ndarray, blocks: slice) -> np.ndarray:
        """The sums of weight conj(c_i) c_j, times 1, each component of q, and q^2 / 2."""
        c_kni = c_kni[blocks]
        q_k = q_k[blocks]
        size = c_kni.shape[2]
        factors = np.vstack([np.ones(len(q_k)), q_k.T, (q_k**2).sum(axis=1) / 2])
        factors = (self.space.weight_k[blocks] * factors).astype(self.grid.real)
        total = np.zeros((5, size, size))
        for some in (slice(first, first + _AT_ONCE) for first in range(0, len(c_kni), _AT_ONCE)):
            x = c_kni[some].real
            y = c_kni[some].imag
            left = np.stack([x + y, y - x])
            right = np.stack([x, y]).reshape(-1, size)
            for moment, f_k in zip(total, factors[:, some], strict=True):
                moment += (left * f_k[:, None, None]).reshape(-1, size).T @ right
        # The real part is symmetric and the imaginary part is not, so one matrix holds both.
        both = self.space.layout.world.sum(total)
        return (both + both.mT) / 2 + 0.5j * (both.mT - both)

    @timed("reduced basis")
    def _sums(self, moments: np.ndarray) -> list[np.ndarray]:
        """This rank's share of rho, of tau less the Laplacian's part, and of j's components."""
        one, *by_q, by_energy = moments
        on_grid = self.on_grid
        functions_iG = on_grid.functions_iG
        # Between the root's rows and their partners, a difference of squares loses few digits.
        root = np.linalg.cholesky(one.real + _RIDGE * one.real.max() * np.eye(len(one)))
        inverse = solve_triangular(root, np.eye(len(one)), lower=True)[on_grid.mine]
        first_iG = root.T[on_grid.mine].astype(self.grid.real) @ functions_iG

        def paired_with(*terms: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            second_iG = sum((inverse @ m).astype(self.grid.real) @ x_iG for m, x_iG in terms)
            more_r = on_grid.squares(first_iG + second_iG)
            return (more_r - on_grid.squares(first_iG - second_iG)) / 4

        along = list(zip(by_q, self._slopes_aiG, strict=True))
        drift = [(m.imag, slope_iG) for m, slope_iG in along]
        tau_r = paired_with((one.real, self._kinetic_iG), (by_energy.real, functions_iG), *drift)
        j_r = [paired_with((one.imag, slope_iG), (m.real, functions_iG)) for m, slope_iG in along]
        return [on_grid.function(one.real), tau_r, *j_r]
