"""Excited electrons over the Brillouin zone, and in the valleys of a hexagonal crystal."""

from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.run import Run
from pwtd.analysis.style import FONT_SIZE, colour_map, style
from pwtd.basis.kpoints import KPoints
from pwtd.units import ANGSTROM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_AROUND = np.array(list(product(range(-2, 3), repeat=2)))  # a few reciprocal lattice vectors


class Zone:
    """`electrons` has a value for each point of the run's grid, whose mean is the cell's."""

    def __init__(self, run: Run, electrons: np.ndarray) -> None:
        atoms = run.settings.atoms()
        self._electrons = electrons
        self._reciprocal = atoms.reciprocal * ANGSTROM
        self._grid = KPoints(run.electrons.kpoints, run.electrons.shifts, None)
        metric = atoms.cell @ atoms.cell.T
        shape = abs(metric[:2] / metric[0, 0])
        is_hexagonal = np.allclose(shape, [[1, 0.5, 0], [0.5, 1, 0]], atol=1e-3)
        self._has_valleys = is_hexagonal and min(self._grid.counts[:2]) > 1
        self._valley = 2 / 3 * metric[0, :2] / metric[0, 0]  # K, which lies along a_1

    def valleys(self) -> dict[str, float]:
        """Each k-point counts for the nearer of K and K' = -K, or half for each."""
        if not self._has_valleys:
            return {}
        to_k, to_opposite = (self._distances(sign * self._valley) for sign in (1, -1))
        share = (1 + np.sign((to_opposite - to_k).round(6))) / 2
        in_k, in_opposite = (float(np.mean(s * self._electrons)) for s in (share, 1 - share))
        return {
            "electrons_in_k_valley": in_k,
            "electrons_in_k_prime_valley": in_opposite,
            "valley_polarization": (in_k - in_opposite) / (in_k + in_opposite or 1),
        }

    def draw(self, figure: "Figure | SubFigure", title: str) -> None:
        """The mean along each reciprocal vector, over the plane of the other two."""
        b = self._reciprocal
        grid = self._grid
        # Several shifts are drawn on one finer grid.
        finer = np.minimum([len(np.unique(column % 1)) for column in grid.shifts.T], 3)
        counts = finer * grid.counts
        points = KPoints(counts, finer * grid.shifts[0], None).whole.round(9)
        points = points[np.lexsort(points.T[::-1])]
        electrons = grid.interpolated(self._electrons, points).reshape(counts)
        centres = [np.unique(column) for column in points.T]
        planes = [(i, j) for i, j in combinations(range(3), 2) if min(counts[i], counts[j]) > 1]
        planes = planes or [(int(np.argmax(counts)), int(np.argmin(counts)))]
        figure.suptitle(title, fontsize=FONT_SIZE)
        rows = figure.add_gridspec(max(len(planes), 2))
        for row, (i, j) in enumerate(planes):
            axes = figure.add_subplot(rows[row])
            along = b[i] / np.linalg.norm(b[i])
            across = np.linalg.norm(np.cross(b[j], along))
            flat = np.array([[b[i] @ along, 0], [b[j] @ along, across]])
            is_labelled = self._has_valleys and (i, j) == (0, 1)
            cells = 3 if is_labelled else 1  # which then cover the hexagon
            edges = (_edges(centres[axis], cells) for axis in (i, j))
            x, y = np.tensordot(flat.T, np.meshgrid(*edges), 1)
            mean = np.tile(electrons.transpose(j, i, 3 - i - j).mean(axis=2), (cells, cells))
            colour_map(axes, x, y, mean, "Excited electrons", cmap="Oranges", vmin=0)
            if is_labelled:
                _draw_hexagon(axes, complex(*self._valley @ flat))
            axes.set_aspect("equal")
            style(axes, f"$k$ across, to $b_{j + 1}$ (1/Å)", f"$k$ along $b_{i + 1}$ (1/Å)")

    def _distances(self, point: np.ndarray) -> np.ndarray:
        """Of each k-point from its nearest image, within the plane."""
        apart = self._grid.whole[:, None, :2] - point + _AROUND
        return np.linalg.norm(apart @ self._reciprocal[:2], axis=2).min(axis=1)


def _edges(centres: np.ndarray, cells: int) -> np.ndarray:
    count = len(centres)
    return centres[0] - cells // 2 + (np.arange(cells * count + 1) - 0.5) / count


def _draw_hexagon(axes: "Axes", valley: complex) -> None:
    """The first Brillouin zone, whose corners are K and K' in turn."""
    corners = valley * np.exp(1j * np.pi / 3 * np.arange(7))
    axes.plot(corners.real, corners.imag, color="0.2", lw=0.6)
    places = [0j, *(1.25 * corners[:6])]
    for at, name in zip(places, [r"$\Gamma$", *3 * ["K", "K$'$"]], strict=True):
        axes.text(at.real, at.imag, name, ha="center", va="center", fontsize=FONT_SIZE)
    reach = 1.45 * abs(valley)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
