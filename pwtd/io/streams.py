"""Standard output and error that may close at any time, as in `pwtd ... | head`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO
from typing import Any, TextIO


class Tolerant:
    """A stream that drops its text once nobody can read it, which is no reason to lose a run."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or StringIO()  # None if it was closed from the start

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._tolerating():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._tolerating():
            self._stream.flush()

    @contextmanager
    def _tolerating(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python flushes the stream again as it exits, so the descriptor itself must go.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                with suppress(OSError):
                    os.write(2, f"warning: cannot print any more: {error.strerror}\n".encode())


@contextmanager
def tolerant_streams() -> Iterator[None]:
    out = Tolerant(sys.stdout)
    error = Tolerant(sys.stderr)
    try:
        with redirect_stdout(out), redirect_stderr(error):
            yield
    finally:
        out.flush()
        error.flush()
