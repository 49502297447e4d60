"""When to write a checkpoint, and when to stop early."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from pwtd.config import Output
from pwtd.parallel import signals
from pwtd.parallel.comm import Comm


class Watch:
    """Reads the clock and the signals between steps, and has the ranks agree on them."""

    def __init__(self, comm: Comm, output: Output) -> None:
        self.comm = comm
        self.output = output
        self._began = self._last_checkpoint = monotonic()
        self._checkpoint_takes = 0.0

    @contextmanager
    def checkpointing(self) -> Iterator[None]:
        began = monotonic()
        yield
        self._last_checkpoint = monotonic()
        self._checkpoint_takes = self._last_checkpoint - began

    def look(
        self, step_takes: float = 0.0, asked_to_stop: bool = False, overtime: bool = False
    ) -> tuple[str | None, bool]:
        """The reason to stop, if there is one, and whether a checkpoint is due."""
        now = monotonic()
        walltime = None if overtime else self.output.walltime
        # The last checkpoint also reads and writes the ground state.
        next_end = now + step_takes + 3 * self._checkpoint_takes
        reason = signals.received() or ("the callback" if asked_to_stop else None)
        if not reason and walltime is not None and next_end - self._began >= walltime:
            reason = "the walltime"
        due = now - self._last_checkpoint >= self.output.checkpoint_every
        views = self.comm.gather_all((reason, due))
        return next((reason for reason, _ in views if reason), None), views[0][1]
