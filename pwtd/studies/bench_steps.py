"""Timing runs against each other, more closely than separate processes allow."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier, BrokenBarrierError, Lock
from time import perf_counter

import numpy as np

from pwtd.simulation import Step, run
from pwtd.studies.bench_cases import Input

_WARM_UP = 3  # rows that are not timed


def seconds_in_turn(inputs: list[Input]) -> np.ndarray:
    """For each run and step. They take their steps in turn, so a changing load slows all alike."""
    turn, everyone = Lock(), Barrier(len(inputs))

    def timed_run(settings: Input) -> np.ndarray:
        marks = [perf_counter()]

        def wait(_: Step) -> None:
            marks.append(perf_counter())
            turn.release()
            with suppress(BrokenBarrierError):  # another run has ended
                everyone.wait()
            turn.acquire()
            marks.append(perf_counter())

        with turn:
            try:
                run(settings, callback=wait)
            finally:
                everyone.abort()
        return np.diff(marks)[2 * _WARM_UP :: 2]

    with ThreadPoolExecutor(len(inputs)) as pool:
        return np.array(list(pool.map(timed_run, inputs)))
