"""A communicator that also works with no MPI, and counts what it sends."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from pwtd.timing import timed

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Numbers = TypeVar("Numbers", bound=complex | np.number | np.ndarray)
Counts = Sequence[int] | np.ndarray
# MPI counts in C ints. This many elements stay below 2^31 even as bytes, on which some MPIs trip.
_MOST = 2**26


@dataclass
class Traffic:
    """What this rank sent: a message to each partner in an exchange, and one for a sum."""

    bytes: int = 0
    messages: int = 0


traffic = Traffic()


class Comm:
    """A group of ranks. `Comm()` is this process alone; `Comm(mpi)` wraps an mpi4py one."""

    def __init__(self, mpi: "MPI.Comm | None" = None) -> None:
        self.mpi: Any = mpi  # None for a lone rank, which never reaches its calls
        self.rank: int = mpi.Get_rank() if mpi else 0
        self.size: int = mpi.Get_size() if mpi else 1

    def split(self, colour: int) -> "Comm":
        """The ranks that give the same colour, in their order."""
        colours = self.gather_all(colour)
        if len(set(colours)) == 1:
            return self
        if len(set(colours)) == self.size:
            return Comm()
        return Comm(self.mpi.Split(colour, self.rank))

    def broadcast(self, value: T, root: int = 0) -> T:
        """The root's Python object, which may hold arrays of any size."""
        if self.size == 1:
            return value
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == root else b""
        self.barrier()
        size, first = self.mpi.bcast((len(data), data[:_MOST]), root)
        rest = (self.mpi.bcast(data[at : at + _MOST], root) for at in range(_MOST, size, _MOST))
        return pickle.loads(b"".join([first, *rest]))

    def gather_all(self, value: T) -> list[T]:
        """Every rank's small Python object."""
        if self.size == 1:
            return [value]
        self.barrier()
        return self.mpi.allgather(value)

    def barrier(self) -> None:
        if self.size > 1:
            _wait(self.mpi.Ibarrier())

    def sum(self, values: Numbers) -> Numbers:
        """The sum over ranks of a number or an array."""
        if self.size == 1:
            return values
        mine = np.array(values, order="C")
        total = np.empty_like(mine)
        _count([mine.nbytes])
        for part, summed in zip(_pieces(mine), _pieces(total), strict=True):
            _wait(self.mpi.Iallreduce(part, summed))
        return cast(Numbers, total[()])

    def exchange(
        self,
        send: np.ndarray,
        send_counts: Counts,
        receive: np.ndarray,
        receive_counts: Counts,
        send_offsets: Counts | None = None,
    ) -> None:
        """All-to-all between contiguous arrays, whose parts lie in rank order by default."""
        self.swap(_parts(send, send_counts, send_offsets), _parts(receive, receive_counts))

    def swap(
        self, outgoing: Sequence[np.ndarray], incoming: Sequence[np.ndarray], by_rows: bool = False
    ) -> None:
        """Send a part to each rank, and receive one. A rank's own is copied, unless it is both.

        All others are contiguous or, if they go `by_rows`, have contiguous rows. MPICH's own
        all-to-all takes twice as long, since it sends a rank's part to itself.
        """
        requests = []
        pieces = _pieces_of_rows if by_rows else _pieces
        if others := [(self.rank + step) % self.size for step in range(1, self.size)]:
            _count([outgoing[rank].nbytes for rank in others])
            requests += [self.mpi.Irecv(piece, r) for r in others for piece in pieces(incoming[r])]
            requests += [self.mpi.Isend(piece, r) for r in others for piece in pieces(outgoing[r])]
        if incoming[self.rank] is not outgoing[self.rank]:
            incoming[self.rank][...] = outgoing[self.rank]
        if requests:
            _wait(*requests)

    def gather(self, part: np.ndarray) -> np.ndarray | None:
        """The ranks' flat arrays, one after another, on rank 0."""
        counts = np.array(self.gather_all(part.size)) * (self.rank == 0)
        whole = np.empty(counts.sum(), part.dtype)
        self.exchange(part, [part.size] + [0] * (self.size - 1), whole, counts)
        return whole if self.rank == 0 else None

    def deal(self, parts: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send a flat array to each rank, and get one from each. All are of one type."""
        if self.size == 1:
            return list(parts)
        sent = np.array([part.size for part in parts])
        ones = [1] * self.size
        received = np.empty_like(sent)
        self.exchange(sent, ones, received, ones)
        whole = np.empty(received.sum(), parts[0].dtype)
        self.exchange(np.concatenate(parts), sent, whole, received)
        return _parts(whole, received)


def shares(count: int, parts: int) -> np.ndarray:
    """Edges that cut range(count) into `parts` nearly equal runs, the longest first."""
    index = np.arange(parts + 1)
    return index * (count // parts) + np.minimum(index, count % parts)


def _parts(array: np.ndarray, counts: Counts, offsets: Counts | None = None) -> list[np.ndarray]:
    starts = np.cumsum(counts) - counts if offsets is None else offsets
    flat = array.reshape(-1)
    return [flat[start : start + count] for start, count in zip(starts, counts, strict=True)]


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    if array.size <= _MOST:
        return [array] if array.size else []
    return np.split(array.reshape(-1), range(_MOST, array.size, _MOST))


def _pieces_of_rows(array: np.ndarray) -> list[np.ndarray]:
    return [piece for row in array for piece in _pieces(row)]


def _count(sizes: list[int]) -> None:
    traffic.bytes += sum(sizes)
    traffic.messages += len(sizes) - sizes.count(0)


@timed("communication")
def _wait(*requests: "MPI.Request") -> None:
    # MPI's own wait spins, which starves the partner wherever ranks share a core.
    for request in requests:
        while not request.Test():
            os.sched_yield()
