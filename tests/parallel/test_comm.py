"""Messages that are too long for one MPI call, with the limit lowered to a few elements."""

from tests.helpers import run_python

SCRIPT = """
import numpy as np
from mpi4py import MPI
from pwtd.parallel import comm as module

LIMIT = module._MOST = 12

class Strict(MPI.Intracomm):
    def Iallreduce(self, mine, total):
        assert mine.size <= LIMIT
        return super().Iallreduce(mine, total)
    def Isend(self, piece, rank):
        assert piece.size <= LIMIT
        return super().Isend(piece, rank)

comm = module.Comm(Strict(MPI.COMM_WORLD))
me, ranks, random = comm.rank, range(comm.size), np.random.default_rng(0)

def part(source, target, count):
    return np.arange(count) + 1j * (10 * source + target)

for _ in range(60):  # in many of these, only some ranks see a long part
    counts = random.choice([0, 1, 4, 5, 12, 13, 40], (3, 3), p=[0.3, 0.2, 0.2] + [0.075] * 4)
    expected = np.concatenate([part(other, me, counts[other, me]) for other in ranks])
    send = np.concatenate([part(me, other, counts[me, other]) for other in ranks])
    receive = np.zeros_like(expected)
    comm.exchange(send, counts[me], receive, counts[:, me])
    assert np.array_equal(receive, expected)

sizes = [30, 2, 7]
mine, whole = part(me, 0, sizes[me]), np.concatenate([part(n, 0, sizes[n]) for n in ranks])
receive = np.zeros_like(whole)
comm.exchange(mine, [mine.size] * 3, receive, sizes, [0] * 3)
assert np.array_equal(receive, whole)
gathered = comm.gather(mine)
assert gathered is None if me else np.array_equal(gathered, whole)
dealt = comm.deal([part(me, other, sizes[me] * other) for other in ranks])
assert all(np.array_equal(dealt[n], part(n, me, sizes[n] * me)) for n in ranks)
table = np.arange(35.0).reshape(5, 7)
assert np.array_equal(comm.sum(table * (me + 1)), 6 * table) and comm.sum(me) == 3
assert np.array_equal(comm.broadcast(table * me, root=2), 2 * table)
"""


def test_long_messages_go_in_pieces():
    done = run_python(["-m", "mpi4py", "-c", SCRIPT], ranks=3)
    assert done.returncode == 0, done.stderr
