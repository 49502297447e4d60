"""What a structure file holds that no key of the input takes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unused:
    """What came with the atoms and is left out. The rest of the input decides if that matters."""

    doubts: tuple[str, ...] = ()
    doubts_if_moving: tuple[str, ...] = ()
    doubts_if_crystal: tuple[str, ...] = ()
    charge: float | None = None
    moment_vectors: list[list[float]] | None = None  # which spinors take in place of `moments`
    labels: tuple[str, ...] = ()  # such as Fe1, or else each atom's element
