"""Checkpoints of an SCF, and stopping it early."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from pwtd.kohn_sham import KohnSham
from pwtd.parallel.dealing import Space
from pwtd.scf.convergence import Stage
from pwtd.simulation.stopping import Watch

# The solvers' history is not stored, and without some they need not converge.
_FEWEST_ITERATIONS = 10


class Stopped(Exception):
    """The SCF has stopped at a checkpoint. The message is the reason."""


@dataclass
class ScfCheckpoints:
    """`state` is how far an earlier job came, if one did. `load` gives its orbitals."""

    watch: Watch
    state: dict[str, Any] | None
    load: Callable[[Space], np.ndarray]
    save: Callable[[Space, dict[str, Any], np.ndarray], None]
    _iterations: int = 0
    _latest: float = field(default_factory=perf_counter)

    def resumed(self, engine: KohnSham) -> tuple[KohnSham, np.ndarray, Stage]:
        """The system with the stored bands, their orbitals, and how far they have come."""
        assert self.state
        reached = Stage(**self.state["stage"])
        engine = engine.holding(reached.bands)
        return engine, self.load(engine.unfolded), reached

    def pause(
        self,
        engine: KohnSham,
        record: dict[str, Any],
        stage: Stage,
        orbitals: Callable[[], np.ndarray],
    ) -> None:
        """Call this between iterations, on all ranks. A checkpoint holds the `record` too."""
        self._iterations += 1
        must_get_on = self.state is not None and self._iterations < _FEWEST_ITERATIONS
        stop, due = self.watch.look(perf_counter() - self._latest, overtime=must_get_on)
        if stop or due:
            space = engine.holding(stage.bands).unfolded
            self.save(space, {"stage": asdict(stage)} | record, orbitals())
        if stop:
            raise Stopped(stop)
        self._latest = perf_counter()
