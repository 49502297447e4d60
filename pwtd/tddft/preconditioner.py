"""Cheap likenesses of (1 + i z (H - the band's energy))^-1, for the implicit steps."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from pwtd.basis.grid import Grid
from pwtd.basis.orbitals import Block, OrbitalSpace
from pwtd.dynamics import Matrices, Solver
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.kernels import addresses, loops
from pwtd.linalg.batches import are_small
from pwtd.linalg.blocks import combine, products, rotated
from pwtd.parallel.comm import Comm
from pwtd.timing import timed

MODES_PER_BAND = 4  # more hardly save an iteration
_SMALL_MATRIX = 128  # rows, which any rank can afford
_PASSES = 3  # of subspace iteration
_LEVEL_SPACING = 0.1  # Ha; bands whose energies round alike share their small matrix


def has_modes(sizes: Sizes, solver: Solver) -> bool:
    """The paper's solver has none. In a supercell they cost more time than they save."""
    return solver.keep_pairs and not sizes.is_supercell


def mode_cutoff(cutoff: float) -> float:
    """The modes hold only the planewaves below this: above it, the kinetic energy rules."""
    return min(cutoff, max(12, 0.4 * cutoff))


def mode_groups(bands: int) -> list[range]:
    """Which of each band's modes go together."""
    each = max(1, _SMALL_MATRIX // bands)
    return [range(MODES_PER_BAND)[first:][:each] for first in range(0, MODES_PER_BAND, each)]


def divide_by_shifted(r_nG: np.ndarray, t_G: np.ndarray, shifts: np.ndarray, z: complex) -> None:
    """The shifted Laplacian, in place: r /= 1 + i z (T - shift)."""
    loops.divide_by_shifted(t_G.dtype, len(r_nG), len(t_G), r_nG, t_G, shifts, z.real, z.imag)


def shifted_laplacian(
    space: OrbitalSpace, t_G: Matrices, levels: Matrices, residual: np.ndarray, z: complex
) -> np.ndarray:
    for parts in zip(space.split(residual), t_G, levels, strict=True):
        divide_by_shifted(*parts, z)
    return residual


def _plateau(grid: Grid, v_r: np.ndarray) -> float:
    """The potential's mean once its wells are filled in: the modes will stand for those."""
    origin = grid.wave_numbers() == 0

    def mean(f_r: np.ndarray) -> float:
        return float(grid.layout.world.sum(float(grid.from_grid(f_r)[origin].real.sum())))

    return mean(np.maximum(v_r, mean(v_r)))


class Preconditioner:
    """H is taken as its diagonal T plus the strongest modes of the rest, without the absorber."""

    applications = MODES_PER_BAND * (_PASSES + 1)  # what building it counts as

    @timed("preconditioner")
    def __init__(self, h: FrozenHamiltonian, levels: Matrices) -> None:
        self.positions = h.given.positions
        self._space = h.setup.space
        plateaus = [_plateau(h.setup.grid, v_r) for v_r in h.potential_r]

        def potential(index: int, plateau: float, x_nG: np.ndarray) -> np.ndarray:
            return h.apply(index, x_nG, damped=False) - (h.diagonal_G[index] + plateau) * x_nG

        self._blocks = [
            _Modes(
                block,
                self._space.layout.pool,
                h.diagonal_G[index],
                partial(potential, index, plateaus[block.spin]),
                levels[index] - plateaus[block.spin],
                mode_cutoff(h.setup.options.cutoff),
            )
            for index, block in enumerate(self._space.blocks)
        ]
        self._tables = lru_cache(3)(partial(_table, self._blocks))
        has_one_group = len(mode_groups(max(self._space.bands))) == 1
        self._are_whole = has_one_group and self._space.layout.pool.size == 1

    @timed("preconditioner")
    def solve(self, t_G: Matrices, residual: np.ndarray, z: complex) -> np.ndarray:
        blocks = self._space.split(residual)
        if self._are_whole and are_small(blocks, blocks):
            table, _ = self._tables(z)
            t, r = map(addresses, (t_G, blocks))
            loops.divide_by_woodbury(t_G[0].dtype, len(table), table, t, z.real, z.imag, r)
            return residual
        for modes, r_nG, t in zip(self._blocks, blocks, t_G, strict=True):
            modes.solve(r_nG, t, z)
        return residual


class _Modes:
    """One block's V as B mu B*, from the largest |mu| of V u = mu (T + 1) u, with B = (T + 1) u.

    With D the shifted Laplacian, Woodbury's identity gives
    (1 + i z (T + B mu B* - energy))^-1 = D - D B (1 + i z mu B* D B)^-1 i z mu B* D.
    Many modes come in groups, so that no matrix grows beyond bands by bands. B* D B is taken
    within each group alone, which costs few iterations, since D is much like (T + 1)^-1.
    """

    def __init__(
        self,
        block: Block,
        pool: Comm,
        t_G: np.ndarray,
        potential: Callable[[np.ndarray], np.ndarray],
        energies: np.ndarray,
        cutoff: float,
    ) -> None:
        self._block = block
        self._pool = pool
        self._shifts = _LEVEL_SPACING * np.round(energies / _LEVEL_SPACING)
        distinct, self._core_of_band = np.unique(self._shifts, return_inverse=True)
        self._low = np.flatnonzero(t_G <= cutoff)
        self._t_g = t_G[self._low]
        # PT-GL4 has two z, and step control one. A cached method would keep old modes alive.
        self._groups = [
            (b_pg, lru_cache(3)(partial(_cores, pool, mu, b_pg, self._t_g, distinct)))
            for mu, b_pg in self._strongest_modes(potential)
        ]

    def solve(self, r_nG: np.ndarray, t_G: np.ndarray, z: complex) -> None:
        divide_by_shifted(r_nG, t_G, self._shifts, z)
        low_ng = r_nG.take(self._low, axis=1)
        change_ng = np.empty_like(low_ng) if len(self._groups) > 1 else low_ng
        for number, (b_pg, cores) in enumerate(self._groups):
            weights = self._pool.sum(products(b_pg, low_ng))
            for which, core in enumerate(cores(z)):
                bands = self._core_of_band == which
                weights[:, bands] = core @ weights[:, bands]
            combine(b_pg, weights, change_ng, add=number > 0)
        divide_by_shifted(change_ng, t_G[self._low], self._shifts, z)
        for r_G, change_g in zip(r_nG, change_ng, strict=True):
            r_G[self._low] -= change_g

    def described(self, z: complex) -> tuple[list[int], list[np.ndarray]]:
        """The sizes and the arrays of `Woodbury` in kernels/small_blocks.h."""
        ((b_pg, cores),) = self._groups
        sizes = [self._block.bands, self._block.width, *b_pg.shape]
        return sizes, [self._low, self._core_of_band, b_pg, self._shifts, cores(z)]

    def _strongest_modes(self, potential: Callable) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each group's mu and B, by subspace iteration outside the groups before it."""
        block = self._block
        root_g = np.sqrt(self._t_g + 1)
        groups: list[tuple[np.ndarray, np.ndarray]] = []
        for sets in mode_groups(block.bands):
            x_pg = np.empty((len(sets) * block.bands, len(root_g)), np.result_type(root_g, 1j))
            for n, part in zip(sets, np.split(x_pg, len(sets)), strict=True):
                part[:] = block.random(block.bands, n * block.bands)[:, self._low] / root_g**2
            for _ in range(_PASSES):
                x_pg = self._scaled(potential, x_pg, root_g)
                for _, u_pg in groups:
                    combine(u_pg, -self._pool.sum(products(u_pg, x_pg)), x_pg, add=True)
                x_pg = self._orthonormal(x_pg)
            v_x_pg = self._scaled(potential, x_pg, root_g)
            mu, vectors = np.linalg.eigh(self._pool.sum(products(x_pg, v_x_pg)))
            groups.append((mu, rotated(x_pg, vectors)))
        for _, u_pg in groups:
            u_pg *= root_g
        return groups

    def _scaled(self, potential: Callable, x_pg: np.ndarray, root_g: np.ndarray) -> np.ndarray:
        """(T + 1)^(-1/2) V (T + 1)^(-1/2) x, on no more whole orbitals at once than there are."""
        result = np.empty_like(x_pg)
        bands = self._block.bands
        for some in (slice(first, first + bands) for first in range(0, len(x_pg), bands)):
            whole_nG = np.zeros((len(x_pg[some]), self._block.width), x_pg.dtype)
            whole_nG[:, self._low] = x_pg[some] / root_g
            result[some] = potential(whole_nG)[:, self._low] / root_g
        return result

    def _orthonormal(self, x_pg: np.ndarray) -> np.ndarray:
        """Directions that rounding would swamp are dropped, as in a basis of few planewaves."""
        s, u = np.linalg.eigh(self._pool.sum(products(x_pg, x_pg)))
        kept = s > 1e-5 * s.max(initial=0)
        return rotated(x_pg, u[:, kept] / np.sqrt(s[kept]))


def _table(blocks: list[_Modes], z: complex) -> tuple[np.ndarray, object]:
    """A row for each block, and the arrays that must live as long as their addresses."""
    each = [modes.described(z) for modes in blocks]
    return np.array([[*sizes, *addresses(arrays)] for sizes, arrays in each], np.int64), each


def _cores(
    pool: Comm, mu: np.ndarray, b_pg: np.ndarray, t_g: np.ndarray, shifts: np.ndarray, z: complex
) -> np.ndarray:
    """For each shift, (1 + i z mu B* D B)^-1 i z mu."""
    cores = np.empty((len(shifts), len(mu), len(mu)), complex)
    izmu = np.diag(1j * z * mu)
    for core, shift in zip(cores, shifts, strict=True):
        d_b = b_pg.copy()
        divide_by_shifted(d_b, t_g, np.full(len(d_b), shift), z)
        core[:] = np.linalg.solve(np.eye(len(mu)) + izmu @ pool.sum(products(b_pg, d_b)), izmu)
    return cores
