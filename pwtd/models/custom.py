"""Propagating a Hamiltonian that the user writes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pwtd.dynamics import SCHEMES, Propagator, Solver, State
from pwtd.errors import ConvergenceError, InputError
from pwtd.models.matrix import MatrixProblem
from pwtd.models.model import positive
from pwtd.models.signature import Function

_FEWEST_STEPS = 50  # of an automatic run, which could otherwise step over a pulse


@dataclass(frozen=True)
class Trajectory:
    """`states[n]`, shaped like psi0 and in the scheme's gauge, is the state at `times[n]`."""

    times: np.ndarray
    states: np.ndarray
    applications: int  # of H, to all orbitals


def propagate(
    hamiltonian: Function,
    psi0: ArrayLike,
    *,
    step: float | Literal["auto"],
    duration: float,
    scheme: str = "pt-gl4",
    epsilon: float = 1.0,
    tolerance: float = 1e-10,
    accuracy: float = 1e-5,
    absorbing: bool = False,
) -> Trajectory:
    """Solve i epsilon dPsi/dt = H Psi from t = 0 to `duration`, keeping every step.

    `hamiltonian` is a function H(t) or H(t, P) that returns a dense or SciPy sparse matrix, where
    P = Psi Psi* is dense. H is Hermitian unless `absorbing`. `psi0` is a vector of norm 1, or a
    matrix of orthonormal columns. `step` and `duration` are in the unit of time that H and
    `epsilon` (hbar) imply. `scheme` is as in the key `propagation.scheme`. `tolerance` is the
    implicit solver's, and `accuracy` is the relative error that `step="auto"` aims at.

    The `Trajectory` has the `times`, the `states` at those times, and the `applications` of H.
    """
    if scheme not in SCHEMES:
        raise InputError(f"scheme must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    psi = _orthonormal(psi0)
    shape = psi.reshape(len(psi), -1).shape
    if SCHEMES[scheme].gauge.one_orbital and (shape[1] > 1 or absorbing):
        raise InputError(f"{scheme} is derived for a single orbital and a Hermitian H: use pt-gl2")
    automatic = step == "auto"
    longest = positive("duration", duration) / _FEWEST_STEPS
    problem = MatrixProblem(hamiltonian, shape, positive("epsilon", epsilon), not absorbing)
    propagator = Propagator(
        problem,
        scheme,
        State(psi.ravel()),
        longest / 100 if automatic else positive("step", step),
        solver=Solver(tolerance=positive("tolerance", tolerance)),
        accuracy=positive("accuracy", accuracy) if automatic else None,
        longest_step=lambda t: longest,
        retake=True,
    )
    times = [0.0]
    states = [psi]
    while times[-1] < duration:
        try:
            propagator.advance(duration)
        except ConvergenceError as error:
            raise ConvergenceError(f"at t = {times[-1]:g}, {error}") from None
        times.append(propagator.time)
        states.append(propagator.psi.reshape(psi.shape))
    return Trajectory(np.array(times), np.array(states), propagator.applications)


def _orthonormal(psi0: ArrayLike) -> np.ndarray:
    try:
        psi = np.array(psi0, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"psi0 must be an array of numbers: {error}") from None
    if psi.ndim not in (1, 2) or not psi.size:
        raise InputError(f"psi0 must be a vector or a matrix, not of shape {psi.shape}")
    columns = psi.reshape(len(psi), -1)
    miss = abs(columns.conj().T @ columns - np.eye(columns.shape[1])).max()
    if not miss < 1e-6:
        raise InputError(f"psi0 must have norm 1, or orthonormal columns: it is off by {miss:.1e}")
    return psi
