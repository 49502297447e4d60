"""What a run says: on the screen, and in its log file."""

import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from pwtd.io.streams import Tolerant


class Log:
    """Only the `active` rank says anything. One that is not `verbose` writes only the file."""

    def __init__(self, active: bool, verbose: bool) -> None:
        self.active = active
        self.verbose = active and verbose
        self.warnings: list[str] = []
        self._path: Path | None = None
        self._unwritten: list[str] = []

    def keep_in(self, path: Path) -> None:
        """Add to this file, beginning with what was said before."""
        self._path = path
        for line in self._unwritten:
            self.record(line)

    def say(self, line: str = "") -> None:
        self.record(line)
        if self.verbose:
            _show(line, sys.stdout)

    def warn(self, doubt: str) -> None:
        self.warnings.append(doubt)
        self.record(f"warning: {doubt}")
        if self.verbose:
            _show(f"warning: {doubt}", sys.stderr)
        elif self.active:
            warnings.warn(doubt, stacklevel=2)

    def record(self, line: str) -> None:
        """Write to the file alone."""
        if self._path is None:
            if self.active:
                self._unwritten.append(line)
            return
        # A full disk is reported where it matters: by the time series, or by the checkpoint.
        with suppress(OSError), self._path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(line + "\n")


def _show(line: str, stream: TextIO) -> None:
    with suppress(UnicodeError):
        print(line, file=Tolerant(stream), flush=True)


def clock(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def breakdown(seconds: dict[str, float]) -> list[str]:
    """A table of where the time went, the largest part first."""
    total = sum(seconds.values())
    parts = sorted(seconds.items(), key=lambda part: -part[1])
    return [
        f"  {name:<22}{spent:10.2f} s {spent / total:6.1%}"
        for name, spent in [*parts, ("total", total)]
        if spent >= 0.0005 * total
    ]
