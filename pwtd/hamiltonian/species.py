"""Atoms by species, and sums of their radial functions over the density's sphere."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pwtd.atoms.pseudo import FormFactors, Pseudopotential
from pwtd.basis.grid import Grid


@dataclass(frozen=True, eq=False)
class Species:
    name: str  # the element, or a label that sets some of its atoms apart
    pseudo: Pseudopotential
    form: FormFactors
    atoms: np.ndarray  # indices into the structure


def group_atoms(
    names: Sequence[str], pseudos: Mapping[str, Pseudopotential], q_max: float
) -> list[Species]:
    return [
        Species(s, pseudos[s], FormFactors(pseudos[s], q_max), np.flatnonzero(np.array(names) == s))
        for s in dict.fromkeys(names)
    ]


class AtomicSum:
    """f(r) = sum over atoms of f_element(|r - position|), from each element's Fourier transform."""

    def __init__(
        self, grid: Grid, species: Sequence[Species], transform: Callable[[Species], np.ndarray]
    ) -> None:
        self.grid = grid
        self._forms = [(s.atoms, (transform(s) / grid.volume).astype(grid.real)) for s in species]

    def coefficients(self, positions: np.ndarray) -> np.ndarray:
        f_G = np.zeros(self.grid.sphere.size, self.grid.complex)
        for atoms, form in self._forms:
            f_G += form * self.grid.sphere.structure_factor(positions[atoms])
        return f_G

    def forces(self, positions: np.ndarray, other_G: np.ndarray) -> np.ndarray:
        """Minus the gradient of the integral of f times a fixed real function."""
        forces = np.zeros_like(positions)
        for atoms, form in self._forms:
            forces[atoms] = self.grid.sphere.gradients(form * other_G.conj(), positions[atoms])
        return -self.grid.volume * forces
