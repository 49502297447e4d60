"""A crystal's current as an intraband and an interband part, in the Houston states |n, k + A>.

The intraband part is the sum of each state's population times its group velocity. The interband
part is the rest, which comes from coherences between states.
"""

from math import ceil

import numpy as np

from pwtd.dynamics import State
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.linalg.blocks import overlaps
from pwtd.observables.populations import DEGENERATE
from pwtd.observables.snapshot import Columns, components, vector_in
from pwtd.tddft.evolution import Evolution
from pwtd.timing import timed

_FILLED = 1e-6  # of the cutoff, for the residual of the ground state's bands
_EMPTY = 3e-4  # and the residual of the others


class IntrabandCurrent:
    """A degenerate level counts as one state, and so does all that lies above the `bands`."""

    def __init__(self, evolution: Evolution, ground: np.ndarray, bands: int) -> None:
        self._evolution = evolution
        self._space = space = evolution.space
        self._found = evolution.ground_bands(ground).levels(bands)
        self._bands = bands
        filled = _FILLED * max(evolution.setup.options.cutoff, 10)
        self._residuals = [
            np.where(np.arange(bands) < b.bands, filled, _EMPTY) for b in space.blocks
        ]
        self._potentials = np.full((2, 3), np.inf)
        self._basis: list[np.ndarray] = []

    @timed("populations")
    def columns(self, row: Columns, state: State, h: FrozenHamiltonian) -> Columns:
        """The two parts add up to the current of this `row`."""
        if not np.array_equal(h.given.vector_potential, self._potentials):
            self._evolution.own_applications += round(
                self._found.solve(h.given.drive, self._residuals)
            )
            self._potentials = h.given.vector_potential
            self._basis = self._found.basis()
        psi = self._space.split(state.orbitals)
        amplitudes = overlaps(self._space.layout.pool, self._basis, psi)
        within = list(map(_without_coherences, self._found.levels, self._basis, amplitudes))
        above = [
            psi_nG - c.T @ u_mG
            for psi_nG, c, u_mG in zip(psi, amplitudes, self._basis, strict=True)
        ]
        parts = [above]
        for turn in range(ceil(self._bands / min(self._space.bands))):
            pairs = zip(self._space.blocks, within, strict=True)
            parts.append([x_mG[turn * b.bands :][: b.bands] for b, x_mG in pairs])
        offset = self._current([], h)  # which a reduced basis has with no electrons
        intraband = offset + sum(self._current(part, h) - offset for part in parts)
        interband = (h.current() - intraband) / h.setup.grid.volume
        rest = vector_in(row, "current") - interband
        return components("intraband_current", rest) | components("interband_current", interband)

    def _current(self, blocks: list[np.ndarray], h: FrozenHamiltonian) -> np.ndarray:
        """Of these orbitals, which may be fewer than the state's, in its H."""
        psi = self._space.zeros(self._evolution.dtype)
        for psi_nG, x_nG in zip(self._space.split(psi), blocks, strict=False):
            psi_nG[: len(x_nG)] = x_nG
        same = h.given.positions, h.given.drive, h.given.density
        return self._evolution.hamiltonian.build(State(psi), *same).current()


def _without_coherences(levels: np.ndarray, u_mG: np.ndarray, c_mn: np.ndarray) -> np.ndarray:
    """Orbitals whose density matrix is c c*, but for its elements between different levels."""
    level = np.append(0, np.cumsum(np.diff(levels[: len(u_mG)]) > DEGENERATE))
    populations, vectors = np.linalg.eigh((level[:, None] == level) * (c_mn @ c_mn.conj().T))
    return (vectors * np.sqrt(abs(populations))).T @ u_mG
