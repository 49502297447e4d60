"""Timing runs of one thread against each other, more closely than separate processes allow."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier, BrokenBarrierError, Lock
from time import thread_time

import numpy as np

from pwtd.simulation import Step, run
from pwtd.studies.bench_cases import Input

_WARM_UP = 3  # rows that are not timed


def seconds_in_turn(inputs: list[Input]) -> np.ndarray:
    """Of the processor, for each run and step. They take turns, so that a load slows all alike."""
    turn = Lock()
    everyone = Barrier(len(inputs))

    def timed_run(settings: Input) -> np.ndarray:
        marks = [thread_time()]

        def wait(_: Step) -> None:
            marks.append(thread_time())
            turn.release()
            with suppress(BrokenBarrierError):  # another run has ended
                everyone.wait()
            turn.acquire()
            marks.append(thread_time())

        with turn:
            try:
                run(settings, callback=wait)
            finally:
                everyone.abort()
        return np.diff(marks)[2 * _WARM_UP :: 2]

    with ThreadPoolExecutor(len(inputs)) as pool:
        return np.array(list(pool.map(timed_run, inputs)))
