"""The density's transform for ranks that far outnumber the slabs.

Within slabs it takes two stages, with an exchange before each. Ranks share out the *columns* along
y, and then the *lines* along x. An element is a complex number in each of a slab's lanes.
"""

import numpy as np

from pwtd.basis.fft.interface import Part, Transform
from pwtd.kernels import aligned_zeros
from pwtd.parallel.comm import Comm
from pwtd.timing import timed


class Pencils:
    """Rank p holds lines edges[p] to edges[p + 1]. `along_z` is an engine's, for the sticks."""

    def __init__(self, along_z: Transform, edges: np.ndarray) -> None:
        self._along_z = along_z
        nx, ny, _ = along_z.shape
        comm = along_z.sphere.comm
        column_edges = edges * nx // ny
        mine = slice(comm.rank, comm.rank + 2)
        self._sticks, self._columns, self._lines = (
            aligned_zeros((*shape, 2, along_z.room.lanes), along_z.real)
            for shape in (
                (along_z.room.parts, along_z.room.places),
                (*np.diff(column_edges[mine]), ny),
                (*np.diff(edges[mine]), nx),
            )
        )
        slab, stick = np.indices((along_z.room.parts, len(along_z.sphere.sticks))).reshape(2, -1)
        x, y = (along_z.sphere.sticks[stick] % (nx, ny)).T
        self._to_columns = _Exchange(
            comm, slab * along_z.room.places + stick, column_edges, slab * nx + x, y, ny
        )
        source = np.arange(len(self._columns) * ny)
        column, y = np.divmod(source, ny)
        slab, x = np.divmod(column_edges[comm.rank] + column, nx)
        self._to_lines = _Exchange(comm, source, edges, slab * ny + y, x, nx)
        self._along_x, self._along_y = map(along_z.along_rows, (self._lines, self._columns), (0, 1))

    @timed("density FFTs")
    def to_grid(self, f_G: np.ndarray, a_r: np.ndarray, b_r: Part = None) -> None:
        """Write f(r) = a + i b."""
        self._along_z.along_sticks(True, f_G[None], self._sticks)
        self._columns[:] = 0
        self._to_columns.forward(self._sticks, self._columns)
        self._along_y(True)
        self._to_lines.forward(self._columns, self._lines)
        self._along_x(True)
        a_r[:, 0] = self._lines[:, :, 0]
        if b_r is not None:
            b_r[:, 0] = self._along_z.inward_sign * self._lines[:, :, 1]

    @timed("density FFTs")
    def from_grid(self, f_G: np.ndarray, a_r: np.ndarray, b_r: Part = None) -> None:
        """Write the coefficients of a + i b."""
        self._lines[:, :, 0] = a_r[:, 0]
        self._lines[:, :, 1] = 0 if b_r is None else b_r[:, 0]
        self._along_x(False)
        self._to_lines.back(self._columns, self._lines)
        self._along_y(False)
        self._to_columns.back(self._sticks, self._columns)
        self._along_z.along_sticks(False, f_G[None], self._sticks)


class _Exchange:
    """Takes the elements `source` to these places of rows, which ranks hold between `edges`."""

    def __init__(
        self,
        comm: Comm,
        source: np.ndarray,
        edges: np.ndarray,
        row: np.ndarray,
        place: np.ndarray,
        length: int,
    ) -> None:
        owner = np.searchsorted(edges, row, "right") - 1
        order = np.argsort(owner, kind="stable")
        self._sent = np.bincount(owner, None, comm.size)
        self._comm = comm
        self._source = source[order]
        wanted = ((row - edges[owner]) * length + place)[order]
        targets = comm.deal(np.split(wanted, np.cumsum(self._sent)[:-1]))
        self._target = np.concatenate(targets)
        self._received = np.array(list(map(len, targets)))

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        self._move(source, self._source, self._sent, target, self._target, self._received)

    def back(self, source: np.ndarray, target: np.ndarray) -> None:
        self._move(target, self._target, self._received, source, self._source, self._sent)

    def _move(self, *ends: np.ndarray) -> None:
        start, leaving, sent, end, arriving, received = ends
        width = 2 * start.shape[-1]
        outgoing = start.reshape(-1, width).take(leaving, axis=0)
        incoming = np.empty((len(arriving), width), start.dtype)
        self._comm.exchange(outgoing, width * sent, incoming, width * received)
        end.reshape(-1, width)[arriving] = incoming
