from collections.abc import Sequence
from functools import cache

import numpy as np

from pwtd import native
from pwtd.hamiltonian.operators import Diagonal
from pwtd.hamiltonian.term import Contribution, Setup, Term, remembering


class Kinetic(Term):
    """E = sum of weight |psi_nsG|^2 (k + G + A)^2 / 2, over blocks, bands, components and G.

    Source: Bertsch, Iwata, Rubio and Yabana, Phys. Rev. B 62, 7998 (2000).
    """

    name, needs = "kinetic", ("orbitals", "vector_potential")

    def __init__(self, setup: Setup) -> None:
        blocks, self._row = setup.space.blocks, (row := setup.space.side_by_side)
        self._weights_G = np.repeat([b.weight for b in blocks], [b.size for b in blocks])
        self._rows = np.array([b.bands * b.spinors for b in blocks], np.int64)

        def energies(a: np.ndarray) -> np.ndarray:
            q = row.shifted(a)
            return (np.einsum("xG,xG->G", q, q) / 2).astype(setup.grid.real)

        self._energies_G = remembering(energies)

    def contribution(self, orbitals: Sequence[np.ndarray], a: np.ndarray) -> Contribution:
        t_G, row = self._energies_G(a), self._row

        @cache
        def electrons_G() -> np.ndarray:
            squares, places = np.zeros_like(t_G), native.addresses(orbitals)
            blocks = len(orbitals), row.edges, self._rows, places
            native.call("column_squares", squares.dtype, *blocks, squares)
            return self._weights_G * squares

        def current() -> np.ndarray:
            n_G, down = electrons_G(), row.first_down
            return -(row.vectors @ n_G + n_G[:down].sum() * a[0] + n_G[down:].sum() * a[1])

        diagonal = Diagonal([t_G[part] for part in row.parts])
        return Contribution([diagonal], lambda: t_G @ electrons_G(), current=current)
