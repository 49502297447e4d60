"""Checkpoints of the search for the ground state, and stopping it early."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from pwtd.parallel.dealing import Space
from pwtd.simulation.stopping import Watch

# The solvers' history is not stored, and without some they need not converge.
_FEWEST_ITERATIONS = 10


class Stopped(Exception):
    """The search has stopped at a checkpoint. The message is the reason."""


@dataclass
class Search:
    """`state` is how far an earlier job came, if one did. `load` gives its orbitals."""

    watch: Watch
    state: dict[str, Any] | None
    load: Callable[[Space], np.ndarray]
    save: Callable[[Space, dict[str, Any], np.ndarray], None]
    _iterations: int = 0
    _latest: float = field(default_factory=perf_counter)

    def pause(
        self, space: Callable[[], Space], state: dict[str, Any], orbitals: Callable[[], np.ndarray]
    ) -> None:
        """Call this between iterations, on all ranks."""
        self._iterations += 1
        must_get_on = self.state is not None and self._iterations < _FEWEST_ITERATIONS
        stop, due = self.watch.look(perf_counter() - self._latest, overtime=must_get_on)
        if stop or due:
            self.save(space(), state, orbitals())
        if stop:
            raise Stopped(stop)
        self._latest = perf_counter()
