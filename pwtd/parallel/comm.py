"""A communicator that also works with no MPI, and counts what it sends."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pwtd.timing import timed

T = TypeVar("T")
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

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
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

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array."""
        if self.size == 1:
            return values
        mine = np.array(values, order="C")
        total = np.empty_like(mine)
        _count([mine.nbytes])
        for part, summed in zip(_pieces(mine), _pieces(total), strict=True):
            _wait(self.mpi.Iallreduce(part, summed))
        return total[()]

    def exchange(
        self,
        send: np.ndarray,
        send_counts: Counts,
        receive: np.ndarray,
        receive_counts: Counts,
        send_offsets: Counts | None = None,
    ) -> None:
        """All-to-all between contiguous arrays, whose parts lie in rank order by default."""
        if self.size == 1:
            receive.reshape(-1)[: receive_counts[0]] = send.reshape(-1)[: send_counts[0]]
            return
        _count([n * send.itemsize for rank, n in enumerate(send_counts) if rank != self.rank])
        longest = _MOST // self.size
        if send.size <= _MOST and max(*send_counts, *receive_counts) <= longest:
            sizes = send_counts if send_offsets is None else (send_counts, send_offsets)
            _wait(self.mpi.Ialltoallv([send, sizes], [receive, receive_counts]))
        else:
            outgoing = _parts(send, send_counts, send_offsets)
            self._exchange_large(outgoing, _parts(receive, receive_counts), longest)

    def _exchange_large(
        self, outgoing: list[np.ndarray], incoming: list[np.ndarray], longest: int
    ) -> None:
        """Long parts go in pieces, and the rest in the all-to-all that other ranks may be in.

        Both ends know a part's length, so they agree on its way without a further message.
        """
        requests = [
            start(piece, rank)
            for start, parts in ((self.mpi.Irecv, incoming), (self.mpi.Isend, outgoing))
            for rank, part in enumerate(parts)
            if part.size > longest
            for piece in _pieces(part)
        ]
        outgoing, incoming = (
            [part[:0] if part.size > longest else part for part in parts]
            for parts in (outgoing, incoming)
        )
        send, receive = np.concatenate(outgoing), np.concatenate(incoming)
        sent, received = ([part.size for part in parts] for parts in (outgoing, incoming))
        requests.append(self.mpi.Ialltoallv([send, sent], [receive, received]))
        for request in requests:
            _wait(request)
        for place, part in zip(incoming, _parts(receive, received), strict=True):
            place[:] = part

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
        sent, ones = np.array([part.size for part in parts]), [1] * self.size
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
        return [array]
    return np.split(array.reshape(-1), range(_MOST, array.size, _MOST))


def _count(sizes: list[int]) -> None:
    traffic.bytes += int(sum(sizes))
    traffic.messages += int(np.count_nonzero(sizes))


@timed("communication")
def _wait(request: Any) -> None:
    # MPI's own wait spins, which starves the partner wherever ranks share a core.
    while not request.Test():
        os.sched_yield()
