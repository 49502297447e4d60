"""Between real functions on the grid and matrices in a reduced basis, which serve every k-point."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from pwtd.basis.grid import Grid, Rows
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.basis.reduced import ReducedSpace, from_hartley, to_hartley
from pwtd.basis.stars import Stars
from pwtd.timing import timed

_RIDGE = 20  # roundings


class ReducedGrid(OrbitalGrid):
    """Two real functions share one transform, and the ranks share out the pairs."""

    space: ReducedSpace

    def __init__(self, space: ReducedSpace, grid: Grid) -> None:
        self.space = space
        self.grid = grid
        self._stars = Stars(grid, space.symmetry) if space.symmetry else None
        self._transform = grid.wide_transform(space.basis.sphere, space.basis.size // 2)
        world = space.layout.world
        self.mine = slice(world.rank, None, world.size)  # of the functions
        self.functions_iG = space.basis.functions_iG.astype(grid.real, order="C")
        self._pairs_G = _paired(self.functions_iG[self.mine])
        # Rounding may leave a D slightly negative, and a tiny pivot would then magnify its errors.
        self._ridge = _RIDGE * float(np.finfo(grid.real).eps)
        self._ridge_r = self._ridge * self.squares(self.functions_iG[self.mine])

    def by_bands(self, blocks: Rows) -> np.ndarray:  # type: ignore[override]
        return self.space.rows(blocks)

    @timed("reduced basis")
    def function(self, density_matrix: np.ndarray) -> np.ndarray:
        """This rank's share of the sum of D_ij B_i B_j, for a real D that is not negative."""
        raised = density_matrix + self._ridge * np.eye(len(density_matrix))
        factor, order, rank, _ = dpstrf(raised, tol=self._ridge / 4)
        root = np.triu(factor)[:rank, np.argsort(order)]
        f_r = self.squares(root[self.mine].astype(self.grid.real) @ self.functions_iG)
        return f_r - self._ridge_r

    def squares(self, f_nG: np.ndarray) -> np.ndarray:
        """The sum of the squares of real functions, over the cell's volume."""
        sum_r = self.grid.zeros(wide=True)
        self._transform.add_density(_paired(f_nG), 1 / self.grid.volume, sum_r)
        return sum_r

    @timed("reduced basis")
    def products(self, f_r: np.ndarray, *others_iG: np.ndarray) -> np.ndarray:
        """<B_i|f|X_j>, for each set X of real functions."""
        pairs_G = self._pairs_G.copy()
        self._transform.multiply(pairs_G, self.grid.spread(f_r))
        pairs_G = to_hartley(pairs_G)
        size = len(self.functions_iG)
        f_b_iG = np.concatenate([pairs_G.real, pairs_G.imag])[: len(range(size)[self.mine])]
        matrices = np.zeros((len(others_iG), size, size), self.grid.real)
        matrices[:, self.mine] = [f_b_iG @ x_iG.T for x_iG in others_iG]
        return self.space.layout.world.sum(matrices)

    def matrix(self, f_r: np.ndarray) -> np.ndarray:
        """<B_i|f|B_j>."""
        (matrix,) = self.products(f_r, self.functions_iG)
        return (matrix + matrix.T) / 2


def _paired(t_nG: np.ndarray) -> np.ndarray:
    """In planewaves: the first half of the real functions, plus i times the second."""
    half = -(-len(t_nG) // 2)
    pairs_G = t_nG[:half].astype(np.result_type(t_nG, np.complex64))
    pairs_G.imag[: len(t_nG) - half] = t_nG[half:]
    return from_hartley(pairs_G)
