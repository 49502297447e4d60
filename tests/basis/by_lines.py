"""Under mpirun: the density's grid shared out by lines, against NumPy. Prints each rank's lines."""

import json

import numpy as np

from pwtd.basis.fft import fftw, interface, slabs
from pwtd.basis.grid import Grid
from pwtd.basis.sphere import Sphere
from pwtd.parallel.comm import Comm
from pwtd.parallel.launch import world
from pwtd.parallel.layout import Layout
from tests.basis.against_numpy import ENGINES, PRECISIONS

CELL = np.array([[5.0, 0, 0], [1, 7, 0], [0.5, -1, 2]])


class ByLines(interface.Footprint):
    """So that a few ranks will do for any grid."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.by_lines = True


def check(grid, error):
    whole, random = Sphere(CELL, 8.0, np.zeros(3), Comm()), np.random.default_rng(0)
    f_G, dense = random.normal(size=2 * whole.size).view(complex), np.zeros(grid.shape, complex)
    dense[*whole.miller()] = f_G
    f, mine = np.fft.ifftn(dense, norm="forward"), f_G[grid.sphere.order()].astype(grid.complex)
    a, b, back, limit = grid.zeros(), grid.zeros(), np.empty_like(mine), error * abs(f).max()
    grid.transform.to_grid(mine, a, b)
    copies = grid.layout.copies.size
    for ours, exact in (a, f.real), (grid.reduce(grid.spread(b)) / copies, f.imag):
        found = grid.on_root(ours)
        assert found is None or abs(found - exact).max() < limit
    grid.transform.from_grid(back, a, b)
    assert abs(back - mine).max(initial=0) < 3 * error
    assert abs(grid.from_grid(a) + 1j * grid.from_grid(b) - mine).max(initial=0) < 3 * error
    axes = [random.normal(size=n) for n in grid.shape]
    for axis, moment in enumerate(world().sum(grid.moments(a, *grid.along_axes(*axes)))):
        planes = np.moveaxis(f.real, axis, 0).sum(axis=(1, 2))
        assert abs(moment - planes @ axes[axis]) < 100 * limit
        assert abs(world().sum(grid.plane_sum(a, axis, 0)) - planes[0]) < 100 * limit


if __name__ == "__main__":
    fftw._EFFORT, slabs.Footprint, lines = "FFTW_ESTIMATE", ByLines, {}
    for fft in ENGINES:
        for band_groups in 1, 2, 4:
            for dtype, error in PRECISIONS:
                check(grid := Grid(CELL, 8.0, Layout(world(), band_groups), dtype, fft), error)
        lines[fft] = world().gather_all(len(grid.zeros()))
    if world().rank == 0:
        print(json.dumps(lines))
