"""What a term is. docs/architecture.md walks through one.

An array's name ends in its axes: n is a band, s a spinor's component, G a planewave, r a point of
the grid and p a projector. Energies, forces and currents are this rank's share: their sum over all
ranks is the whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.hamiltonian.ace import Fock
from pwtd.hamiltonian.operators import Operator
from pwtd.hamiltonian.sawtooth import Sawtooth
from pwtd.hamiltonian.species import Species

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same throughout a run."""

    space: OrbitalSpace
    grid: Grid
    species: Sequence[Species]
    charges: np.ndarray  # of the ions
    first_positions: np.ndarray  # of the ions, with a molecule in one piece
    r: Sawtooth
    options: Any  # the input's [electrons], in atomic units
    absorber: Any = None  # an `Absorber`
    fock: Fock | None = None  # of a hybrid functional

    @property
    def electrons(self) -> float:
        return float(self.charges.sum() - self.options.charge)


class Contribution(NamedTuple):
    """A term at one state. The functions are called only if their value is wanted."""

    operators: Sequence[Operator]  # dE/dpsi*
    energy: Callable[[], float] = lambda: 0.0
    forces: Callable[[], Any] = lambda: 0.0  # -dE/dposition, of shape (atoms, 3)
    current: Callable[[], Any] = lambda: 0.0  # -dE/dA, of shape (this rank's blocks, 3)


class Term:
    """`contribution` is called with the `Ingredients` that `needs` names, in that order."""

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()
    internal: ClassVar[bool] = True  # so that it counts in the total energy
    contribution: Callable[..., Contribution]

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @staticmethod
    def is_in(setup: Setup) -> bool:
        """Whether this run has the term at all."""
        return True


def remembering(build: Callable[..., T]) -> Callable[..., T]:
    """A function of small arrays that keeps two results: PT-GL4 goes between two times.

    Keyword arguments are objects that never change.
    """

    @lru_cache(2)
    def by_value(*keys: tuple[bytes, tuple[int, ...]], **fixed: Any) -> T:
        return build(*(np.frombuffer(data).reshape(shape) for data, shape in keys), **fixed)

    return lambda *arrays, **fixed: by_value(
        *((a.astype(float).tobytes(), a.shape) for a in arrays), **fixed
    )
