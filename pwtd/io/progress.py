"""How far a run has come, and how long it will take: a bar on a terminal, lines in a log."""

import os
import sys
from contextlib import suppress
from time import monotonic

from pwtd.io.log import Log, clock
from pwtd.io.streams import Tolerant

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")
_SOONEST = 5.0  # seconds between lines
_LATEST = 300.0
_STRIDE = 0.05  # of the run, between lines


class Progress:
    """From `start` to `end`. `place` is the format in which the user reads how far it is, as n."""

    def __init__(self, log: Log, start: float, end: float, place: str) -> None:
        self.log = log
        self.start = start
        self.end = end
        self.place = place
        self._began = self._last_line = monotonic()
        self._last_time = start
        self._bar = None
        if log.verbose and _on_terminal():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| " + place + " [{elapsed}, {remaining} left]"
            self._bar = tqdm(
                total=end,
                initial=start,
                bar_format=layout,
                file=Tolerant(sys.stdout),
                ncols=79,
                dynamic_ncols=sys.stdout.isatty(),
                smoothing=0.05,
            )

    def update(self, time: float, detail: str = "") -> None:
        if time <= self._last_time:
            return
        if self._bar is not None:
            self._bar.update(min(time, self.end) - self._bar.n)
        now = monotonic()
        waited = now - self._last_line
        stride = (time - self._last_time) / self.end
        first = self._last_time == self.start
        if time < self.end and waited < (_SOONEST if first or stride >= _STRIDE else _LATEST):
            return
        left = waited * (self.end - time) / (time - self._last_time)
        self._last_line = now
        self._last_time = time
        (self.log.say if self._bar is None else self.log.record)(
            f"  {time / self.end:4.0%}  {self.place.format(n=time)}, {detail}"
            f"{clock(now - self._began)} spent, {clock(left)} left"
        )

    def resume(self) -> None:
        """After a pause, such as an SCF, whose time says nothing of the pace."""
        self._last_line = monotonic()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _on_terminal() -> bool:
    """A launcher hides it from its ranks, or feigns one, so ask where its own output goes."""
    import psutil

    with suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:2]:  # the launcher, or its proxy and then it
            if parent.name().startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts", "/dev/tty"))
    return sys.stdout.isatty()
