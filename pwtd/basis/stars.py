"""Making a function on the density's sphere symmetric."""

import numpy as np
from scipy.sparse import csr_array

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.grid import Grid
from pwtd.timing import timed


class Stars:
    """A symmetric function has f(G W) = f(G) exp(2 pi i G . w), with G in Miller indices.

    The G that the operations turn into each other are a star. Within it f is one number times
    known phases, so symmetrising projects on one vector for each star.
    """

    def __init__(self, grid: Grid, symmetry: Symmetry, turns: np.ndarray | None = None) -> None:
        """A field of vectors also `turns` with each operation. Its components lie in a row."""
        self._world = grid.layout.world
        miller = grid.sphere.miller().T
        turns = np.ones((len(symmetry.rotations), 1, 1)) if turns is None else turns
        # Each star is named by its lowest member. A cell that is only nearly symmetric may have
        # that one outside the sphere, hence the room.
        room = 2 * np.array(grid.shape)
        size = len(miller)
        parts = turns.shape[1]
        lowest = np.full(size, room.prod())
        ways = np.zeros(size)
        phase_G = np.zeros((size, parts, parts), complex)
        for rotation, shift, turn in zip(
            symmetry.rotations, symmetry.translations, turns, strict=True
        ):
            name = np.ravel_multi_index(tuple((miller @ rotation).T), tuple(room), mode="wrap")
            phase_G[name < lowest] = ways[name < lowest] = 0
            lowest = np.minimum(name, lowest)
            there = name == lowest
            phase_G[there] += np.exp(2j * np.pi * (miller[there] @ shift))[:, None, None] * turn
            ways[there] += 1
        phase_G /= ways[:, None, None]
        # Where the phases cancel, as in the forbidden reflections of X-rays, f is zero.
        allowed = abs(phase_G).max(axis=(1, 2)) > 1e-6
        for shift in symmetry.centrings:
            allowed &= np.cos(2 * np.pi * (miller @ shift)) > 1 - 1e-6
        names = np.unique(np.concatenate(self._world.gather_all(np.unique(lowest[allowed]))))
        star = np.searchsorted(names, lowest[allowed])
        members = self._world.sum(np.bincount(star, minlength=len(names)))
        values = (phase_G[allowed] / np.sqrt(members[star, None, None])).astype(grid.complex)
        entry, row, column = np.indices(values.shape).reshape(3, -1)
        places = parts * star[entry] + row, size * column + np.flatnonzero(allowed)[entry]
        self._gather = csr_array((values.ravel(), places), (parts * len(names), parts * size))
        self._scatter = self._gather.conj().T.tocsr()

    @timed("symmetry")
    def symmetric(self, f_G: np.ndarray) -> np.ndarray:
        return self._scatter @ self._world.sum(self._gather @ f_G)
