"""What a term is. docs/architecture.md walks through one.

An array's name ends in its axes: n is a band, s a spinor's component, G a planewave, r a point of
the grid and p a projector. Energies, forces and currents are this rank's share: their sum over all
ranks is the whole.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.grid import Rows
from pwtd.config import Doubts, Electrons, Settings
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import Ingredients
from pwtd.hamiltonian.local_operator import LocalOperator
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.reduced.local_operator import ReducedOperator
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Portion, Sizes


class Contribution(NamedTuple):
    """A term at one state. The functions are called only if their value is wanted."""

    operators: Sequence[object]  # dE/dpsi*, of the kinds that H or its local operator applies
    energy: Callable[[], float] = lambda: 0.0
    forces: Callable[[], np.ndarray | float] = lambda: 0.0  # -dE/dposition, a row for each atom
    current: Callable[[], np.ndarray | float] = lambda: 0.0  # -dE/dA, a row for each block


class Term:
    """`contribution` is called with the `Ingredients` that `needs` names, in that order.

    All the rest is optional. The static methods are called for every run, with the term or not.
    """

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()
    internal: ClassVar[bool] = True  # so that it counts in the total energy
    has_projectors: ClassVar[bool] = False  # which move with A, and so add to the velocity
    family: ClassVar[str] = ""  # of functionals, as `Functional.families` names it
    local_operator: ClassVar[type[LocalOperator] | None] = None  # if it needs its own
    reduced_operator: ClassVar[type[ReducedOperator] | None] = None  # the same in a reduced basis
    counters: ClassVar[tuple[str, ...]] = ()  # attributes that a run adds up, across restarts too
    band_cost: ClassVar[int] = 1  # how many times longer bands take to find with it
    headlines: ClassVar[tuple[str, ...]] = ()  # entries of its `summary` that the log shows
    stall_advice: ClassVar[str] = ""  # where a molecule's SCF stalls despite its `stand_in`
    starts_key: ClassVar[str] = ""  # the input's key that sets `most_starts`
    contribution: Callable[..., Contribution]

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def at(self, given: Ingredients) -> Contribution:
        return self.contribution(*[getattr(given, name) for name in self.needs])

    @property
    def follows_density(self) -> bool:
        """So that a frozen potential holds it still."""
        return self.internal and "density" in self.needs

    @staticmethod
    def is_in(setup: Setup) -> bool:
        """Whether this run has the term at all."""
        return True

    @staticmethod
    def check(settings: Settings, options: Electrons) -> None:
        """Raise a `Refusal` if it cannot go with these settings."""

    @staticmethod
    def doubts(settings: Settings, options: Electrons) -> Doubts:
        """The key and the cause of each warning."""
        yield from ()

    @staticmethod
    def precision(options: Electrons) -> str:
        """The least that its time steps need."""
        return "single"

    @staticmethod
    def describe(sizes: Sizes) -> list[str]:
        """Its lines of the log."""
        return []

    @staticmethod
    def memory(portion: Portion) -> float:
        """Its bytes on that rank. An `InputError` says that the run is past a limit."""
        return 0

    @staticmethod
    def most_starts(options: Electrons) -> int:
        """Of the SCF, where its `numbers` can lead to several ground states."""
        return 1

    def numbers(self, given: Ingredients) -> dict[str, np.ndarray]:
        """Its part of the `Density`, under its name: a flat complex array, alike on every rank."""
        return {}

    def guess(self) -> dict[str, np.ndarray]:
        """The same, for the start of the SCF."""
        return {}

    def other_starts(
        self, numbers: np.ndarray, symmetry: Symmetry, has_gap: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From those that its `guess` led to: other numbers, and the operations that keep each."""
        yield from ()

    def lagged(self, bands: Rows, fillings: Rows | None, is_mixed: bool) -> Lagged | None:
        """If it depends on the orbitals themselves. With no `fillings`, they are a state's."""
        return None

    def stand_in(self) -> "Term":
        """A tamer term, with which an SCF can start, and against which levels can be judged."""
        return self

    def summary(self, density: Density) -> dict[str, float]:
        """Its entries in the ground state's summary, which the time steps get back in `ground`."""
        return {}

    def advice(self, gap: float) -> str:
        """Where it is to blame that a ground state has only this gap."""
        return ""
