"""Failing on all ranks together, so that none waits for ever for one that has gone."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from pwtd.errors import PwtdError
from pwtd.parallel.comm import Comm

T = TypeVar("T")
_PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too
_INTERRUPTED = 130  # the shell's status for Ctrl-C


def exit_status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED
    return error.exit_status if isinstance(error, PwtdError) else 1


def describe(error: BaseException) -> str:
    """What a user is shown: a traceback only where pwtd does not know the cause."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, PwtdError):
        return f"error: {error}"
    return "".join(traceback.format_exception(error)).rstrip()


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Do something on rank 0 alone. All ranks get its small result, or raise its PwtdError."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = action()
        except PwtdError as error:
            outcome = error
    outcome = comm.broadcast(outcome)
    if isinstance(outcome, PwtdError):
        raise outcome
    return outcome


def on_all(comm: Comm, action: Callable[[], T]) -> T:
    """Each rank does its own part and gets its own result, or all raise the first PwtdError."""
    failure = None
    try:
        result = action()
    except PwtdError as error:
        failure = error
    if comm.sum(int(failure is not None)):
        raise next(filter(None, comm.gather_all(failure)))
    return result


@contextmanager
def failing_together(comm: Comm) -> Iterator[None]:
    """Let an exception pass if every rank has one. Otherwise show it, and end all ranks."""
    if comm.size == 1:
        yield
        return
    channel = _channel(comm)
    try:
        yield
    except BaseException as error:
        # Of several failed ranks the lowest gives up first, so the message tends to stand once.
        deadline = time.monotonic() + _PATIENCE + comm.rank / comm.size
        everyone = channel.Ibarrier()
        while not everyone.Test():
            if time.monotonic() > deadline:
                print(f"rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
                time.sleep(0.2)  # the launcher drops what it has not yet passed on
                comm.mpi.Abort(exit_status(error))
            time.sleep(0.002)
        raise


@cache
def _channel(comm: Comm) -> Any:
    """A communicator for failures alone: the healthy ranks may be anywhere in the usual one."""
    return comm.mpi.Dup()
