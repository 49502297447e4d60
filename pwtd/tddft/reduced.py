"""The time-dependent Kohn-Sham equations in a reduced basis."""

import numpy as np
from numpy.typing import ArrayLike

from pwtd.coupling import FieldGauge
from pwtd.dynamics import Ions, Matrices, Precondition, State
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.operators import Lagged
from pwtd.hamiltonian.reduced_total import ReducedHamiltonian
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.kernels import loops
from pwtd.scf.bands import GroundBands
from pwtd.scf.dense_bands import DenseGround, Eigenstates
from pwtd.tddft.evolution import Evolution
from pwtd.timing import timed


class ReducedEvolution(Evolution):
    """`modes` are the ground state's lowest bands, and `density` is its own.

    `visited` has the latest density and field at each time, until someone clears it.
    """

    hamiltonian: ReducedHamiltonian

    def __init__(
        self,
        hamiltonian: ReducedHamiltonian,
        gauge: FieldGauge,
        modes: Eigenstates,
        density: Density,
        is_mixed: bool,
    ) -> None:
        super().__init__(hamiltonian, gauge, with_modes=False)
        self._lowest = modes
        self._density = density
        self._is_mixed = is_mixed
        self.visited: dict[float, tuple[Density, Drive]] = {}

    def state_of(
        self,
        psi: np.ndarray,
        time: float,
        ions: Ions | None = None,
        induced: ArrayLike | None = None,
    ) -> State:
        state = super().state_of(psi, time, ions, induced)
        return state._replace(occupations=self.overlap(psi, psi) if self._is_mixed else None)

    def act_with(self, part: Lagged | None, state: State) -> tuple[np.ndarray, FrozenHamiltonian]:
        h_phi, h = super().act_with(part, state)
        self.visited[state.time] = h.source, h.given.drive
        return h_phi, h

    def ground_bands(self, psi: np.ndarray) -> GroundBands:
        return DenseGround(self.hamiltonian, psi, self._density)

    def spectrum_ends(self, state: State) -> tuple[float, float]:
        """The highest level is at the longest q."""
        h = self.hamiltonian.at_rest(self._density, self.drive(state))
        q_k = self.hamiltonian.setup.space.shifted(h.given.vector_potential)
        longest = np.argsort(-np.linalg.norm(q_k, axis=1))[:8]
        highest = max(np.linalg.eigvalsh(h.matrix(index))[-1] for index in longest)
        own = self._lowest.levels_kn.min(), self.gauge.raised(highest, self.setup.grid.cell)
        ends = np.array(self.space.layout.world.gather_all(own))
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def _preconditioner(self, state: State, h: FrozenHamiltonian, levels: Matrices) -> Precondition:
        levels_km, modes_kmi, diagonal_ki = self._lowest
        blocks, count, width = modes_kmi.shape
        shifts_kn = np.array(levels)
        modes = blocks, width, count, modes_kmi, levels_km, diagonal_ki, shifts_kn.shape[1]

        @timed("preconditioner")
        def solve(residual: np.ndarray, z: complex) -> np.ndarray:
            loops.divide_by_modes(levels_km.dtype, *modes, shifts_kn, z.real, z.imag, residual)
            return residual

        return solve
