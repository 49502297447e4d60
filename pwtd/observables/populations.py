"""Following where the electrons go: the count of excited ones, and the bands' populations."""

from math import floor

import numpy as np

from pwtd.basis.unfolding import Unfolded
from pwtd.config import Doubts, Settings
from pwtd.dynamics import SCHEMES, State
from pwtd.errors import ConvergenceError
from pwtd.io.samples import Samples
from pwtd.observables.houston import Houston
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.tddft.evolution import Evolution
from pwtd.timing import timed
from pwtd.units import FS, in_unit

DEGENERATE = 1e-4  # Ha
_FREE_SAMPLES = 200  # in a run, where they need no new states
# Steps between two samples that need new states, so that they add about a tenth to a run.
_STRIDE = {0: 50, 1: 50, 2: 16}  # by the scheme's implicit stages
_MOVING = 3  # a factor on that


def most_samples(every: float | None, duration: float, step: float) -> float:
    """Of the populations, in a whole run."""
    steps = duration / step
    wanted = duration / every if every else max(_FREE_SAMPLES, steps / min(_STRIDE.values()))
    return min(wanted, steps) + 2


class Populations:
    """`samples` has the populations, on rank 0. `count` is the latest count's time and value."""

    def __init__(
        self, settings: Settings, evolution: Evolution, houston: Houston, unfolded: Unfolded
    ) -> None:
        assert settings.propagation
        self._evolution = evolution
        self._houston = houston
        self._unfolded = unfolded
        self._output = settings.output
        self._steps = settings.propagation
        moves = self._steps.ions_move
        self._stride = _STRIDE[SCHEMES[self._steps.scheme].stages] * (_MOVING if moves else 1)
        self._stride *= max(term.band_cost for term in evolution.hamiltonian.terms)
        self.samples = Samples()
        self.count = list[float]()
        self.latest = -1.0
        self._failure = ""
        is_driven = evolution.gauge.shifts_bands and evolution.field.pulses
        self._can_lag = (moves or evolution.induced or is_driven) and self._output.populations_every

    @timed("populations")
    def columns(self, index: int, state: State) -> dict[str, float]:
        """Takes what is due at this step, and gives its columns of the time series."""
        t = state.time
        is_new = t > self.latest  # a restart begins with the row that it ended on
        is_due = is_new and self._is_due(index, state)
        lags = self._can_lag and not (is_due or self._houston.is_steady(state))
        try:
            if self._output.populations and is_due:
                self._take_populations(state)
            if self._output.excited_electrons and (not self.count or (is_new and not lags)):
                self.count = [t, self._houston.excited(state)]
        except ConvergenceError as error:
            if self._output.excited_electrons and not self.count:
                raise ConvergenceError(f"output.excited_electrons: {error}") from None
            self._failure = f"at t = {t / FS:.4g} fs {error}"
        self.latest = t
        if not self._output.excited_electrons:
            return {}
        when = {"excited_time_fs": in_unit(self.count[0])} if self._can_lag else {}
        return {"excited_electrons": self.count[1], **when}

    def doubts(self) -> Doubts:
        if self._failure:
            yield (
                "populations",
                f"output.populations: {self._failure}, as where a bond breaks and the gap closes. "
                "Whenever that happens there is no sample, and a row repeats the last count",
            )

    def reaches(self, time: float) -> bool:
        """Whether the samples may be all that were taken up to this time."""
        times = FS * np.append(0.0, self.samples.series.get("time_fs", []))
        step = self._steps.step or self._steps.duration
        usual = max(self._stride * step, self._steps.duration / _FREE_SAMPLES)
        interval = np.diff(times).max(initial=self._output.populations_every or usual)
        return time - times[-1] < interval + step * (1 - 1e-6)

    def _is_due(self, index: int, state: State) -> bool:
        t = state.time
        every = self._output.populations_every
        if not index or t >= self._steps.duration or t in self._evolution.field.kick_times:
            return True
        if not every and not self._houston.is_steady(state):
            return index % self._stride == 0
        every = every or self._steps.duration / _FREE_SAMPLES
        return floor(t / every + 1e-9) > floor(self.latest / every + 1e-9)

    def _take_populations(self, state: State) -> None:
        mine = self._houston.populations_of(state)
        space = self._evolution.space
        found = space.by_channel(list(zip(*mine, self._houston.fillings, strict=True)))
        if space.layout.world.rank:
            return
        levels, populations, above, fillings = zip(*found, strict=True)
        fillings = tuple(np.pad(f, (0, len(levels[0]) - len(f))) for f in fillings)
        on_whole_grid = self._unfolded.on_whole_grid
        f, n, rest = map(on_whole_grid, (fillings, populations, above))
        weight = space.in_an_orbital / len(self._unfolded.kpoints.whole)
        is_filled = f > HALF_FILLED
        self.samples.fixed = {
            "kpoints": self._unfolded.kpoints.whole,
            "electrons_in_a_state": np.array(weight),
            "ground_occupations": f,
        }
        self.samples.add(
            time_fs=in_unit(state.time),
            vector_potential_au=self._evolution.drive(state).vector_potential,
            levels_ha=on_whole_grid(levels),
            populations=on_whole_grid(tuple(map(_shared, levels, populations, fillings))),
            above=rest,
            electrons=weight * ((n - f)[~is_filled].sum() + rest.sum()),
            holes=weight * (f - n)[is_filled].sum(),
        )


def _shared(levels: np.ndarray, populations: np.ndarray, fillings: np.ndarray) -> np.ndarray:
    """Degenerate states share their change equally, since any mixture of them is one too."""
    starts = (np.diff(levels) > DEGENERATE) | np.diff(fillings > HALF_FILLED)
    shell = np.append(0, np.cumsum(starts))
    return fillings + (np.bincount(shell, populations - fillings) / np.bincount(shell))[shell]
