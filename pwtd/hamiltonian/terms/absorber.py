from collections.abc import Sequence

import numpy as np

from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.config import Electrons, Refusal, Settings
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.operators import Damping
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Portion
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.kernels import real_dot
from pwtd.linalg.blocks import combine, overlaps

_NEGLIGIBLE = 1e-6  # of a full band: one that holds less is not spared


class Absorption(Term):
    """A complex absorbing potential (CAP): -i Q W Q, where Q = 1 - P spares the ground state.

    W(r) rises as sin^2 to `strength` over the `width` before each jump of r. In a vector potential
    A, the ground state is exp(-i A . r) times that with none. In place of an energy, the term has
    <Q W Q>, which is half the rate at which it removes electrons. Source of W: De Giovannini,
    Larsen and Rubio, Eur. Phys. J. B 88, 56 (2015).
    """

    name = "absorption"
    internal = False
    needs = ("orbitals", "density", "on_grid", "vector_potential")

    @staticmethod
    def is_in(setup: Setup) -> bool:
        return setup.absorber is not None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        grid = setup.grid
        assert setup.absorber and setup.ground
        passes = []
        for n, cut, height in zip(grid.shape, setup.r.cut, grid.sphere.heights, strict=True):
            to_cut = height * abs((np.arange(n) / n - cut + 0.5) % 1 - 0.5)
            passes.append(np.sin(np.pi / 2 * np.minimum(to_cut / setup.absorber.width, 1)) ** 2)
        x, y, z = grid.along_axes(*passes)
        self._w_r = (setup.absorber.strength * (1 - x * y * z)).astype(grid.real, order="C")
        self._minus_w_r = grid.spread(-self._w_r)
        self._ground = self._orthonormal(setup.space.split(setup.ground.orbitals()))
        self._damping = remembering(self._damping_at)

    def contribution(
        self, orbitals: Sequence[np.ndarray], density: Density, on_grid: OrbitalGrid, a: np.ndarray
    ) -> Contribution:
        damping = self._damping(a, on_grid=on_grid)
        space = self.setup.space

        def expectation() -> float:
            pool = space.layout.pool
            psi = [x.reshape(len(x), x[0].size) for x in orbitals]
            pairs = zip(overlaps(pool, damping.x, psi), overlaps(pool, damping.y, psi), strict=True)
            spared = 2 * space.in_an_orbital * sum(np.vdot(*pair).real for pair in pairs)
            return self.unspared(density) - spared / pool.size

        return Contribution([damping], expectation)

    @staticmethod
    def check(settings: Settings, options: Electrons) -> None:
        room = settings.atoms().heights.min() / 2
        if settings.absorber and settings.absorber.width > room * (1 - 1e-9):
            cause = f"fills the whole cell: keep well below {room:.3g} bohr"
            raise Refusal("absorber.width", cause)

    @staticmethod
    def memory(portion: Portion) -> float:
        """It keeps the ground state, and in the velocity gauge that at two values of A."""
        copies = {None: 0, "length": 2, "velocity": 4 + 16 / portion.itemsize}
        return copies[portion.absorbs_in] * portion.orbital_bytes

    def unspared(self, density: Density) -> float:
        """This rank's share of <W>."""
        return self.setup.grid.point_volume * sum(real_dot(rho_r, self._w_r) for rho_r in density.r)

    def _damping_at(self, a: np.ndarray, on_grid: OrbitalGrid) -> Damping:
        """-Q W Q = -W + X Y* + Y X*, for the ground state X and Y = W X - X (X* W X) / 2."""
        space = self.setup.space
        x = self._ground
        if a.any():
            factors_r = [self.setup.r.wave_less_one(-a[spin]) for spin in range(space.spins)]
            changes = (
                on_grid.multiply(index, x[index], *factors_r[block.spin])
                for index, block in enumerate(space.blocks)
            )
            x = self._orthonormal(list(map(np.add, x, changes)))
        y = [-on_grid.multiply(index, x_nG, self._minus_w_r) for index, x_nG in enumerate(x)]
        for x_nG, y_nG, w in zip(x, y, overlaps(space.layout.pool, x, y), strict=True):
            combine(x_nG, -w / 2, y_nG, add=True)
        return Damping(self._minus_w_r, x, y)

    def _orthonormal(self, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        bases = []
        pool = self.setup.space.layout.pool
        for x_nG, overlap in zip(blocks, overlaps(pool, blocks, blocks), strict=True):
            f, u = np.linalg.eigh(overlap)
            held = f > _NEGLIGIBLE
            bases.append(((u[:, held] / np.sqrt(f[held])).T @ x_nG).astype(self.setup.grid.complex))
        return bases
