"""What differs between a molecule and a crystal."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from pwtd.config import Doubts, Electrons, Settings
from pwtd.fields import Field
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.units import EV

VALENCE_RANGE = 30 * EV  # within which the valence electrons absorb


class Coupling(ABC):
    """How the field couples to the electrons, and what responds to it."""

    gauge: ClassVar[str]  # the default
    is_finite: ClassVar[bool]  # so that its levels are shells, and not bands

    def __init__(self, options: Electrons) -> None:
        self.options = options

    @abstractmethod
    def check(self, settings: Settings) -> None:
        """Raise a `Refusal` if it cannot go with these settings."""

    @abstractmethod
    def doubts(self, settings: Settings) -> Doubts:
        """The key and the cause of each warning."""

    @abstractmethod
    def describe(self, sizes: Sizes) -> list[str]:
        """Its lines of the log."""

    @abstractmethod
    def highest_harmonic(self, field: Field, frequency: float) -> tuple[float, str]:
        """The photon energy that pulses of up to this frequency bring about, and why."""

    @abstractmethod
    def probe(self, vector: np.ndarray, volume: float) -> tuple[Drive, float]:
        """A drive by which H's derivative is minus the response, times the number that follows."""

    @abstractmethod
    def summary(self, h: FrozenHamiltonian, fermi_level: float) -> dict[str, Any]:
        """Its entries in the ground state's summary."""
