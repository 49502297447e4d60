"""Working on the orbitals that an earlier run has left in its folder. All of it is collective."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from pwtd.errors import InputError
from pwtd.io import checkpoint
from pwtd.io.folder import CHECKPOINT, RESULTS, STATES
from pwtd.io.header import Header
from pwtd.io.input import settings_from_dict
from pwtd.io.log import Log
from pwtd.kohn_sham import KohnSham
from pwtd.parallel.failure import failing_together
from pwtd.parallel.launch import world
from pwtd.scf.bands import BandSolver, GroundBands
from pwtd.scf.eigenstates import refuse_small_basis
from pwtd.simulation import restart
from pwtd.simulation.api import plan_system
from pwtd.simulation.kohn_sham_system import KohnShamSystem

_AT_ONCE = 3e6  # coefficients of a rank's orbitals, for a batch of k-points


@contextmanager
def reopened(folder: Path, sections: Mapping[str, Any]) -> Iterator[tuple[KohnShamSystem, Header]]:
    """The system of these sections of the run's input, on the ranks that there are now."""
    comm = world()
    path = folder / CHECKPOINT
    with failing_together(comm):
        settings = settings_from_dict(sections, source=str(folder / RESULTS))
        system = plan_system(settings, comm)
        header = restart.read_header(comm, path)
        assert isinstance(system, KohnShamSystem)
        if changed := restart.other_system(header, settings):
            raise InputError(f"{path}: {changed}: differs from what {RESULTS} now leads to")
        if header.search:
            raise InputError(f"{path} has no ground state yet: let its run finish the SCF")
        with system.running():
            system.adopt(header, Log(False, False))
            if header.bands:
                system.hold(header.bands, lambda line: None)
            if system.uses_symmetry and header.symmetric is False:
                system.drop_symmetry(lambda line: None)
            yield system, header


class GroundLevels:
    """The lowest `bands` levels in a ground state's potential, by spin, k-point and band."""

    def __init__(self, engine: KohnSham, psi: np.ndarray, bands: int) -> None:
        self._engine = engine
        self._bands = bands
        refuse_small_basis(engine.space, bands - max(engine.space.bands))
        self._ground = GroundBands(engine.hamiltonian(np.complex64), psi)

    @classmethod
    def stored(cls, system: KohnShamSystem, header: Header, folder: Path, bands: int) -> Self:
        load = partial(restart.load, system, folder / CHECKPOINT, "ground")
        psi = system.fit_to(load, header.ground_state_tolerance, lambda line: None)
        return cls(system.engine, psi, bands)

    def on_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """At the run's own k-points, with their occupations."""
        by_channel = self._engine.space.by_channel
        spread = self._engine.unfolded.on_whole_grid
        (found := self._ground.levels(self._bands)).solve()
        fillings = [np.pad(f, (0, self._bands - len(f))) for f in self._ground.fillings]
        levels = self._raised(found)
        return spread(by_channel(levels)), spread(by_channel(fillings))

    def at(self, kpoints: np.ndarray) -> np.ndarray:
        """At any Cartesian k-points, which a hybrid's exchange does not reach."""
        engine = self._engine
        parts = []
        fitting = _AT_ONCE * engine.layout.world.size // (self._bands * engine.sizes.coefficients)
        size = int(max(min(fitting, len(kpoints)), engine.layout.kpoint_groups))
        for first in range(0, len(kpoints), size):
            some = kpoints[first : first + size]
            enough = np.resize(some, (max(len(some), engine.layout.kpoint_groups), 3))
            hamiltonian = engine.at(enough, self._bands).hamiltonian(np.complex64)
            counts = [self._bands] * len(hamiltonian.space.blocks)
            positions = hamiltonian.setup.first_positions
            (found := BandSolver(hamiltonian, self._ground.density, positions, counts)).solve()
            levels = hamiltonian.space.by_channel(self._raised(found))
            parts.append(np.reshape(levels, (-1, len(enough), self._bands))[:, : len(some)])
        return np.concatenate(parts, axis=1)

    def _raised(self, found: BandSolver) -> list[np.ndarray]:
        """Its levels, with the scissor on the empty ones."""
        sizes = self._engine.sizes
        filled = {channel.spin: channel.bands for channel in sizes.channels}
        is_empty = (np.arange(self._bands) >= filled[b.spin] for b in found.setup.space.blocks)
        pairs = zip(found.levels, is_empty, strict=True)
        return [e[: self._bands] + (sizes.options.scissor or 0) * empty for e, empty in pairs]


def transition_density(
    system: KohnShamSystem, folder: Path, pairs: Mapping[str, np.ndarray], rho: np.ndarray
) -> np.ndarray | None:
    """The sum of 2 Re(rho_ai u_a u_i*) over these pairs of the stored states, on rank 0."""
    stored = checkpoint.Stored(system.comm, folder / STATES, "states")
    engine = system.engine.with_bands(stored.table.places[0].bands)
    u = stored.load(engine.unfolded)
    space = engine.space
    size = abs(rho).max() or 1.0
    matrices = np.zeros((len(space.bands), *2 * space.bands[:1]), complex)
    matrices[pairs["block"], pairs["to_band"], pairs["from_band"]] = rho / size
    change = space.rotate(u, [matrices[block.number] for block in space.blocks])
    more = engine.density_on_root(u + change)
    less = engine.density_on_root(u - change)
    return None if more is None or less is None else size * (more - less) / 2
