"""What an observable is: a function of a snapshot, which gives columns of the time series."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pwtd.config import Output
from pwtd.dynamics import State
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.tddft.evolution import Evolution

Columns = dict[str, float]


class Snapshot(NamedTuple):
    """A run at one time. Measuring it changes nothing, and is done by all ranks together."""

    evolution: Evolution
    state: State
    h: FrozenHamiltonian
    output: Output  # the input's section


def components(name: str, vector: np.ndarray, unit: str = "_au") -> Columns:
    return {f"{name}_{axis}{unit}": float(x) for axis, x in zip("xyz", vector, strict=True)}


def vector_in(row: Columns, name: str, otherwise: Iterable[float] = (0, 0, 0)) -> np.ndarray:
    """The way back."""
    return np.array([row.get(f"{name}_{a}_au", x) for a, x in zip("xyz", otherwise, strict=True)])
