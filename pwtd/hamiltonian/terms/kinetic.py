from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from pwtd.hamiltonian.operators import Diagonal
from pwtd.hamiltonian.term import Contribution, Setup, Term, remembering
from pwtd.native import real_dot


class Kinetic(Term):
    """E = sum of weight |psi_nsG|^2 (k + G + A)^2 / 2, over blocks, bands, components and G.

    Source: Bertsch, Iwata, Rubio and Yabana, Phys. Rev. B 62, 7998 (2000).
    """

    name, needs = "kinetic", ("orbitals", "vector_potential")

    def __init__(self, setup: Setup) -> None:
        self._blocks = setup.space.blocks
        self._energies_G = remembering(partial(_kinetic_energies, setup))

    def contribution(self, orbitals: Sequence[np.ndarray], a: np.ndarray) -> Contribution:
        t_G, blocks = self._energies_G(a), self._blocks

        @cache
        def electrons_G() -> list[np.ndarray]:
            pairs = (psi.view(psi.real.dtype) for psi in orbitals)  # real and imaginary parts
            squares = (np.einsum("nsG,nsG->G", x, x) for x in pairs)
            return [b.weight * (s[::2] + s[1::2]) for b, s in zip(blocks, squares, strict=True)]

        def current() -> np.ndarray:
            pairs = zip(blocks, electrons_G(), strict=True)
            return -sum(((b.vectors + a[b.spin, :, None]) @ n_G for b, n_G in pairs), np.zeros(3))

        return Contribution(
            [Diagonal(t_G)], lambda: sum(map(real_dot, t_G, electrons_G())), current=current
        )


def _kinetic_energies(setup: Setup, a: np.ndarray) -> list[np.ndarray]:
    shifted = (block.vectors + a[block.spin, :, None] for block in setup.space.blocks)
    return [((q**2).sum(axis=0) / 2).astype(setup.grid.real) for q in shifted]
