"""Functions that sit on atoms, in a reduced basis, where they are polynomials in q = k + A."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.special import gammaln

from pwtd.basis.grid import Rows
from pwtd.basis.reduced import ReducedSpace
from pwtd.hamiltonian.operators import Couplings, LowRank
from pwtd.hamiltonian.projectors.planewaves import Radials, projectors_at
from pwtd.hamiltonian.reduced.setup import ReducedSetup
from pwtd.hamiltonian.remembering import remembering
from pwtd.linalg.batches import Blocks, add_combinations, batch_products
from pwtd.timing import timed

_ERROR = 1e-5  # relative, at points that the fit has not seen
_TERMS = (20, 35, 56, 84, 120, 165, 220, 286, 364)
_HIGHEST_DEGREE = 16
_UNSEEN = 12
_AT_ONCE = 128  # blocks


@projectors_at.register
def _in_reduced_basis(setup: ReducedSetup, kinds: Sequence[Radials]) -> Callable:
    """The ions stay where they are."""
    projectors = remembering(partial(ReducedProjectors, setup.space, _Fit(setup, kinds)))
    return lambda positions, a: projectors(a)


class _Fit:
    """By least squares, with as many terms as it takes. Every rank finds the same."""

    @timed("building projectors")
    def __init__(self, setup: ReducedSetup, kinds: Sequence[Radials]) -> None:
        exact = projectors_at(setup.at_gamma, kinds)
        nodes = setup.reach.samples(_UNSEEN + 3 * _TERMS[-1])
        self._centre = (nodes.max(axis=0) + nodes.min(axis=0)) / 2
        extents = np.maximum(np.ptp(nodes, axis=0) / 2, 1e-9)
        degrees = np.array(list(product(range(_HIGHEST_DEGREE + 1), repeat=3)))
        sizes = degrees @ np.log(np.minimum(extents, 0.99)) - gammaln(degrees + 1).sum(axis=1)
        degrees = degrees[np.argsort(-sizes, kind="stable")]
        values: list[np.ndarray] = []
        for terms in _TERMS:
            used = nodes[: _UNSEEN + 3 * terms]
            for q in used[len(values) :]:
                p_pG = exact(setup.first_positions, np.array([q, q])).vectors_pG[0]
                values.append(setup.space.basis.coefficients(p_pG).view(float).ravel())
            self._degrees = degrees[:terms]
            monomials = self._monomials(used)
            scale = 1 / np.maximum(abs(monomials).max(axis=0), 1e-100)
            u, s, v = np.linalg.svd(scale * monomials[_UNSEEN:], full_matrices=False)
            kept = s > 1e-10 * s[0]
            # Polynomials that are orthonormal on the nodes lose no digits in single precision.
            self._orthonormal = scale[:, None] * v[kept].T / s[kept]
            coefficients = u[:, kept].T @ np.array(values[_UNSEEN:])
            miss = monomials[:_UNSEEN] @ self._orthonormal @ coefficients - values[:_UNSEEN]
            if np.linalg.norm(miss) <= _ERROR * np.linalg.norm(values[:_UNSEEN]):
                break
        # A few combinations of the terms carry all that the fit is good for.
        squares, turn = np.linalg.eigh(coefficients @ coefficients.T)
        turn = turn[:, np.cumsum(squares) >= (_ERROR / 2) ** 2 * squares.sum()]
        self._orthonormal = self._orthonormal @ turn
        self.coefficients = (turn.T @ coefficients).astype(setup.grid.real)

    def terms(self, q_k: np.ndarray) -> np.ndarray:
        return (self._monomials(q_k) @ self._orthonormal).astype(self.coefficients.dtype)

    def slopes(self, q_k: np.ndarray) -> np.ndarray:
        """The terms' derivatives along each axis."""
        lowered = [
            self._monomials(q_k, np.maximum(self._degrees - e, 0)) for e in np.eye(3, dtype=int)
        ]
        return (np.array(lowered) * self._degrees.T[:, None]) @ self._orthonormal

    def _monomials(self, q_k: np.ndarray, degrees: np.ndarray | None = None) -> np.ndarray:
        a, b, c = (self._degrees if degrees is None else degrees).T
        x, y, z = np.polynomial.polynomial.polyvander((q_k - self._centre).T, self._degrees.max())
        return x[:, a] * y[:, b] * z[:, c]


class ReducedLowRank(LowRank):
    """Its vectors and its projections are one array each, for all blocks."""

    space: ReducedSpace
    vectors_pG: np.ndarray  # type: ignore[assignment]

    @cached_property
    def projections_knp(self) -> np.ndarray:
        return batch_products(self.vectors_pG, self.space.rows(self.orbitals))

    def weighted_projections(self, spin: int) -> np.ndarray:
        blocks = self.space.of_spin[spin]
        c_knp = np.sqrt(self.space.weight_k[blocks, None, None]) * self.projections_knp[blocks]
        return c_knp.reshape(-1, c_knp.shape[2]).T

    @cached_property
    def coupled_knp(self) -> np.ndarray:
        c_knp = self.projections_knp
        if isinstance(self.couplings, np.ndarray):
            return self.couplings.astype(c_knp.real.dtype) * c_knp
        coupled = np.empty_like(c_knp)
        for blocks, d in zip(self.space.of_spin, self._matrices, strict=True):
            coupled[blocks] = (c_knp[blocks].reshape(-1, len(d)) @ d.T).reshape(c_knp[blocks].shape)
        return coupled

    def energy(self) -> float:
        each = np.vecdot(self.projections_knp, self.coupled_knp).real.sum(axis=1, dtype=float)
        return float(self.space.weight_k @ each)

    @timed("projectors")
    def add_own(self, out: Blocks) -> None:
        add_combinations(self.coupled_knp, self.vectors_pG, out)

    def matrix(self, index: int) -> np.ndarray:
        v_pi = self.vectors_pG[index]
        if self.space.spinors == 2:
            v_pi = np.kron(np.eye(2, dtype=v_pi.dtype), v_pi)
        return v_pi.T @ self._matrices[self.space.spin_k[index]] @ v_pi.conj()

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        """Each spin's D, over a spinor's components and, within each, over the vectors."""
        spinors = self.space.spinors
        count = self.vectors_pG.shape[1]
        dtype = self.vectors_pG.dtype
        if isinstance(self.couplings, np.ndarray):
            diagonal = np.tile(np.broadcast_to(self.couplings, count), spinors)
            return [np.diag(diagonal).astype(dtype)] * self.space.spins
        order = np.arange(spinors * count).reshape(count, spinors).T.ravel()
        dense = (d @ np.eye(len(order)) for d in self.couplings)
        return [d[np.ix_(order, order)].astype(dtype) for d in dense]


class ReducedProjectors:
    """At one A. They stand where `Projectors` do, but the ions feel no force from them."""

    @timed("building projectors")
    def __init__(self, space: ReducedSpace, fit: _Fit, a: np.ndarray) -> None:
        self._space = space
        self._fit = fit
        self._q_k = space.shifted(a)
        reals = fit.terms(self._q_k) @ fit.coefficients
        self._vectors = space.rows(reals.view(np.result_type(reals, np.complex64)))

    def operator(self, couplings: Couplings, orbitals: Rows) -> ReducedLowRank:
        return ReducedLowRank(self._space, self._vectors, couplings, orbitals)  # type: ignore[arg-type]

    def forces(self, operator: LowRank) -> np.ndarray:
        raise NotImplementedError("a reduced basis holds for fixed ions only")

    def current(self, operator: ReducedLowRank) -> np.ndarray:
        """-dE/dq = -2 weight Re sum of conj(dp/dq) z, with z = the bands' sum of conj(D c) psi."""
        c_kni = self._space.rows(operator.orbitals)
        by_terms = []
        for some in (slice(first, first + _AT_ONCE) for first in range(0, len(c_kni), _AT_ONCE)):
            z_kpi = np.zeros_like(self._vectors[some])
            add_combinations(operator.coupled_knp[some].conj().mT, c_kni[some], z_kpi)
            by_terms.append(
                z_kpi.view(z_kpi.real.dtype).reshape(len(z_kpi), -1) @ self._fit.coefficients.T
            )
        gradient = np.einsum("akt,kt->ka", self._fit.slopes(self._q_k), np.vstack(by_terms))
        return -2 * self._space.weight_k[:, None] * gradient
