"""Whether a user's Hamiltonian takes the density matrix P, and how."""

import warnings
from collections.abc import Callable
from inspect import Parameter, signature
from numbers import Number
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pwtd.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import sparray

Matrix: TypeAlias = "np.ndarray | sparray"
Function = Callable[..., "ArrayLike | Matrix"]
_NAMES = ("P", "rho", "dm", "density", "density_matrix")


def with_density_matrix(hamiltonian: Function, size: int) -> Function | None:
    """H as a function of (t, P), or None for a linear one.

    An argument whose default is a value of its own, as in `H(t, delta=0.1)`, is a parameter.
    """
    takes_one = _accepts(hamiltonian, "t")
    takes_two = _accepts(hamiltonian, "t", "P")
    if takes_two and not takes_one:
        return hamiltonian
    arguments = list(signature(hamiltonian).parameters.values()) if callable(hamiltonian) else []
    fixed = getattr(hamiltonian, "keywords", {})  # by functools.partial
    if named := [a for a in arguments[1:] if _is_meant_for_p(a) and a.name not in fixed]:
        if takes_two and named[0] is arguments[1]:
            return hamiltonian
        if _accepts(hamiltonian, "t", **{named[0].name: "P"}):
            return lambda t, p: hamiltonian(t, **{named[0].name: p})
    if not takes_one:
        raise InputError("hamiltonian must be a function H(t) or H(t, P)")
    if takes_two:
        second = arguments[0 if arguments[0].kind is Parameter.VAR_POSITIONAL else 1]
        if second.kind is Parameter.VAR_POSITIONAL or second.default is None:
            return hamiltonian if _works_with_p(hamiltonian, size, second.name) else None
    return None


def as_matrix(h: "ArrayLike | Matrix", dtype: type | None = None) -> Matrix:
    return h.tocsr() if hasattr(h, "tocsr") else np.asarray(h, dtype)


def _accepts(function: Function, *arguments: str, **keywords: str) -> bool:
    try:
        signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _is_meant_for_p(argument: Parameter) -> bool:
    is_constant = isinstance(argument.default, Number) and bool(argument.default)
    return argument.name in _NAMES and not is_constant


def _works_with_p(hamiltonian: Function, size: int, name: str) -> bool:
    """Where the signature leaves it open, a trial decides. It warns if the choice matters."""
    pure_state = np.broadcast_to(complex(1 / size), (size, size))  # it takes no memory
    with_p = _trial(hamiltonian, size, pure_state)
    without = _trial(hamiltonian, size)
    if with_p is not None and without is not None and abs(with_p - without).max() > 0:
        warnings.warn(
            f"hamiltonian gets the density matrix as its argument {name!r}. If that is meant, "
            "name it P; if not, pass `lambda t: hamiltonian(t)`",
            stacklevel=5,
        )
    return with_p is not None or without is None


def _trial(hamiltonian: Function, size: int, *arguments: np.ndarray) -> "Matrix | None":
    """H at t = 0, or None if the function cannot be called so."""
    try:
        h = as_matrix(hamiltonian(0.0, *arguments), complex)
    except Exception:  # the user's own code, given what it may not expect
        return None
    return h if h.shape == (size, size) else None
