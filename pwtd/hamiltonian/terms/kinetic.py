from collections.abc import Sequence
from functools import cache

import numpy as np

from pwtd import kernels
from pwtd.hamiltonian.operators import Diagonal
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.kernels import loops


class Kinetic(Term):
    """E = sum of weight |psi_nsG|^2 (k + G + A)^2 / 2, over blocks, bands, components and G.

    Source: Bertsch, Iwata, Rubio and Yabana, Phys. Rev. B 62, 7998 (2000).
    """

    name = "kinetic"
    needs = ("orbitals", "vector_potential")

    def __init__(self, setup: Setup) -> None:
        blocks = setup.space.blocks
        self._row = (row := setup.space.side_by_side)
        self._weights_G = np.repeat([b.weight for b in blocks], [b.size for b in blocks])
        self._rows = np.array([b.bands * b.spinors for b in blocks], np.int64)
        self._held = np.flatnonzero(np.diff(row.edges))  # a rank may have none of a small block
        self._starts = row.edges[self._held]
        self._spins = np.array([b.spin for b in blocks])[self._held]

        def energies(a: np.ndarray) -> np.ndarray:
            q = row.shifted(a)
            return (np.einsum("xG,xG->G", q, q) / 2).astype(setup.grid.real)

        self._energies_G = remembering(energies)

    def contribution(self, orbitals: Sequence[np.ndarray], a: np.ndarray) -> Contribution:
        t_G = self._energies_G(a)

        @cache
        def electrons_G() -> np.ndarray:
            squares = np.zeros_like(t_G)
            places = kernels.addresses(orbitals)
            blocks = len(orbitals), self._row.edges, self._rows, places
            loops.column_squares(squares.dtype, *blocks, squares)
            return self._weights_G * squares

        def current() -> np.ndarray:
            n_G = electrons_G()
            momenta = np.add.reduceat(self._row.vectors * n_G, self._starts, axis=1).T
            electrons = np.add.reduceat(n_G, self._starts)
            currents = np.zeros((len(orbitals), 3))
            currents[self._held] = -(momenta + electrons[:, None] * a[self._spins])
            return currents

        diagonal = Diagonal([t_G[part] for part in self._row.parts])
        return Contribution([diagonal], lambda: t_G @ electrons_G(), current=current)
