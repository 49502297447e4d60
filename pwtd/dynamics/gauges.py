"""The right-hand side F of i epsilon dPhi/dt = F(t, Phi), in each gauge.

Phi, H Phi and F are flat arrays of one shape, and F may take the place of H Phi. The source is An
and Lin, Quantum dynamics with the parallel transport gauge, section 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtd.dynamics.problem import Algebra, Problem
from pwtd.errors import ConvergenceError


@dataclass(frozen=True)
class Gauge:
    force: Callable[[Any, float, np.ndarray, np.ndarray], np.ndarray]  # of problem, t, Phi, H Phi
    transports: bool = True  # so that orbitals turn at differences of levels, not at the levels
    one_orbital: bool = False


def parallel_transport(
    problem: Problem, t: float, phi: np.ndarray, h_phi: np.ndarray
) -> np.ndarray:
    """H Phi - Phi M, with the Hermitian M that makes Phi move least: Phi* H Phi if unitary."""
    energies = problem.overlap(phi, h_phi)
    if not problem.unitary:
        energies = list(map(_slowest_gauge, problem.overlap(phi, phi), energies))
    problem.subtract_rotated(h_phi, phi, energies)
    return h_phi


def _slowest_gauge(overlap: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Solve S M + M S = E + E*. Any Hermitian M leaves the density matrix's motion unchanged."""
    if not np.isfinite(overlap).all():
        return overlap  # the propagator reports it
    s, u = np.linalg.eigh(overlap)
    both = u.conj().T @ (energies + energies.conj().T) @ u
    return u @ (both / np.maximum(s[:, None] + s, 1e-12)) @ u.conj().T


def hamiltonian_form(problem: Any, t: float, phi: np.ndarray, h_phi: np.ndarray) -> np.ndarray:
    """(2 - n) H phi + (1 - n) (H - H(t, 0)) phi - phi (phi* H phi), with n = phi* phi."""
    n = np.vdot(phi, phi).real
    energy = np.vdot(phi, h_phi).real
    return (2 - n) * h_phi + (1 - n) * problem.interaction(t, phi) - energy * phi


SCHROEDINGER = Gauge(lambda problem, t, psi, h_psi: h_psi, transports=False)
PARALLEL_TRANSPORT = Gauge(parallel_transport)
HAMILTONIAN_FORM = Gauge(hamiltonian_form, one_orbital=True)


def orthonormalised(problem: Algebra, phi: np.ndarray, dtype: type | None = None) -> np.ndarray:
    """Phi S^(-1/2). Of all orthonormal sets it is the nearest, so it does not turn the gauge.

    A Phi that is nearly orthonormal changes so little that the change may have a coarser `dtype`.
    """
    changes = []
    for overlap in problem.overlap(phi, phi):
        s, u = np.linalg.eigh(overlap)
        if not (s > 1e-8).all():
            raise ConvergenceError("the orbitals have become linearly dependent")
        changes.append((u * (1 / np.sqrt(s) - 1)) @ u.conj().T)
    return phi + problem.rotate(phi.astype(dtype or phi.dtype, copy=False), changes)
