"""Recording a kick's response transition by transition, for `pwtd transitions`."""

from pathlib import Path

import numpy as np

from pwtd.basis.unfolding import Unfolded
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.io import checkpoint
from pwtd.io.folder import STATES
from pwtd.io.samples import Samples
from pwtd.observables.houston import Houston
from pwtd.observables.transition_moments import band_pairs, density_matrices, transition_moments
from pwtd.parallel.failure import on_root
from pwtd.tddft.evolution import Evolution
from pwtd.timing import timed
from pwtd.units import in_unit


class TransitionRecord:
    """`samples` has rho_ai at each step from the kick on, on rank 0.

    The states' phases are arbitrary, so a restart and the analysis must use the very same ones.
    They are kept in the file STATES, laid out as `states`.
    """

    def __init__(self, evolution: Evolution, states: Unfolded, folder: Path) -> None:
        self._evolution = evolution
        self._states = states
        self._path = folder / STATES
        self._world = evolution.space.layout.world
        (self._kick,) = evolution.field.kicks
        self.samples = Samples()
        self.latest = -1.0

    @timed("populations")
    def begin(self, houston: Houston) -> None:
        space = self._evolution.space
        bands = self._states.space.bands[0]
        found = houston.ground.levels(bands)
        self._evolution.own_applications += round(found.solve())
        self._basis = found.basis()
        moments = transition_moments(found.setup, found.density, self._basis, self._kick)
        table = []
        parts = zip(space.blocks, houston.fillings, found.levels, moments, strict=True)
        for block, f, levels, moment in parts:
            i, a = band_pairs(f, bands)
            same = np.ones_like(i)
            own = block.number * same, block.spin * same, i, a, levels[i], levels[a]
            table.append((*own, block.weight * moment[i, a]))
        names = "block", "spin", "from_band", "to_band", "from_ha", "to_ha", "moment_au"
        columns = map(np.concatenate, zip(*space.by_channel(table), strict=True))
        self.samples = Samples(dict(zip(names, columns, strict=True)))
        psi = np.concatenate([u_nG.ravel() for u_nG in self._basis])
        header = {"table": self.samples.fixed_checksum()}  # the moments have the states' phases
        checkpoint.write(self._world, self._path, header, self._states, {"states": psi})

    def reaches(self, time: float) -> bool:
        """Whether the samples are all that were taken up to this time."""
        return time < self._kick.time or self.samples.last_time_fs >= in_unit(time) * (1 - 1e-12)

    def resume(self, time: float) -> None:
        """With `samples` as they were at this time."""

        def compare() -> None:
            ours = self.samples.fixed_checksum()
            if checkpoint.read_header(self._path).get("table", ours) != ours:
                raise InputError(f"{self._path}: it is from another run")

        on_root(self._world, compare)
        psi = checkpoint.Stored(self._world, self._path, "states").load(self._states)
        self._basis = self._states.space.split(psi)
        self.latest = time

    @timed("populations")
    def add(self, state: State) -> None:
        if state.time > self.latest and state.time >= self._kick.time:
            space = self._evolution.space
            matrices = density_matrices(space, self._basis, state.orbitals)
            rho_bai = space.by_channel([rho[:, : max(space.bands)] for rho in matrices])
            if self._world.rank == 0:
                places = (self.samples.fixed[name] for name in ("block", "to_band", "from_band"))
                rho = np.array(rho_bai, np.complex64)[tuple(places)]
                self.samples.add(time_fs=in_unit(state.time), density_matrix=rho)
        self.latest = state.time
