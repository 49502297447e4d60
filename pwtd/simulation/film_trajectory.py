"""Light through a film, in time."""

from pathlib import Path
from typing import Any

import numpy as np

from pwtd.basis.real_space import Orbitals
from pwtd.config import Doubts, Settings
from pwtd.dynamics import State
from pwtd.io import checkpoint
from pwtd.io.folder import CHECKPOINT, FILM
from pwtd.io.header import Bookmark
from pwtd.io.samples import Samples
from pwtd.observables.snapshot import Columns, components
from pwtd.parallel.dealing import Space
from pwtd.simulation.kohn_sham_trajectory import KohnShamTrajectory
from pwtd.simulation.trajectory import Latest, Report, Trajectory
from pwtd.tddft.film import FilmEvolution, Hamiltonians
from pwtd.tddft.maxwell import light_in
from pwtd.units import NANOMETRE

_UNRESOLVED = 0.03  # of the field's peak in the film


class FilmTrajectory(Trajectory[Hamiltonians]):
    """The `front` cell has the checks and the records of any run. Columns are means over depth."""

    problem: FilmEvolution
    orthonormalises = True

    def __init__(
        self,
        settings: Settings,
        front: KohnShamTrajectory,
        folder: Path | None,
        start: Bookmark | None,
    ) -> None:
        assert settings.film
        self._front = front
        self._light = light_in(settings.film, settings.atoms())
        self._path = folder / CHECKPOINT if folder and start else None
        self._stored = start.parts["film"] if start else {}
        self._peaks = np.array(self._stored.get("peaks", [0.0, 0.0]))  # the field, and the unseen
        self._volume = front.problem.setup.grid.volume
        self._field = front.problem.field
        self.problem = FilmEvolution(front.problem, self._light, front.false_current)
        self.ground = front.ground
        self.space = front.space
        self.first_automatic_step = front.first_automatic_step

    def state(self, psi: np.ndarray, warn: Report) -> State:
        first = self._front.state(psi, warn)
        cells = [first] * self.problem.count
        if self._path:
            world = self.problem.cell.space.layout.world
            behind = (checkpoint.Stored(world, self._path, name) for name in self._names())
            cells[1:] = [
                self.problem.cell.state_of(stored.load(self.space), first.time) for stored in behind
            ]
        return self.problem.state_of(cells, self._stored.get("light"))

    def arrays(self, state: State) -> dict[str, tuple[Space, np.ndarray]]:
        first, *behind = self.problem.cells(state)
        others = zip(self._names(), behind, strict=True)
        return self._front.arrays(first) | {name: (self.space, s.orbitals) for name, s in others}

    def stored(self, state: State) -> dict[str, Any]:
        assert state.induced
        parts = self._front.stored(self.problem.cells(state)[0]._replace(induced=None))
        parts["checks"]["figures"]["film_error"] = self._error
        own = {"light": state.induced.values.tolist(), "peaks": self._peaks.tolist()}
        return parts | {"film": own}

    def observe(self, state: State, h: Hamiltonians) -> Columns:
        assert state.induced
        light = self._light
        rows = list(map(self._front.observe, self.problem.cells(state), h))
        row = {name: float(light.shares @ [own[name] for own in rows]) for name in rows[0]}
        incident = self._field.electric(state.time)
        before, behind = light.at_faces(-self.problem.rate(state, h), incident)
        of_field = self._volume * light.energy(state.induced.values)
        row["energy_ha"] = float(light.shares @ self.problem.energies(h) + of_field)
        row |= components("field", incident)
        row |= components("current", light.shares @ self.problem.currents(h))
        return row | components("reflected", before - incident) | components("transmitted", behind)

    def record(self, index: int, row: Columns, latest: Latest) -> Columns:
        state, h, _ = latest
        assert state.induced
        light = self._light
        more = self._front.record(index, row, self._of_front(latest))
        fields = light.in_cells(-self.problem.rate(state, h), self._field.electric(state.time))
        currents = self.problem.currents(h)
        frequency = max((pulse.frequency for pulse in self._field.pulses), default=0)
        unseen = light.unresolved(state.induced.values, currents[0], fields[0], frequency)
        self._peaks = np.maximum(self._peaks, [np.linalg.norm(fields, axis=1).max(), unseen])
        cells = light.depths, light.shares, fields, currents, self.problem.energies(h)
        self.tables = self._front.tables | {FILM: list(map(_row_of_cell, *cells))}
        return more

    def note_step(self, start: float, latest: Latest) -> None:
        self._front.note_step(start, self._of_front(latest))

    def doubts(self, index: int, row: Columns, latest: Latest) -> Doubts:
        return self._front.doubts(index, row, self._of_front(latest))

    def verdicts(self, t: float) -> Doubts:
        yield from self._front.verdicts(t)
        has_peaked = t > max((pulse.centre for pulse in self._field.pulses), default=0)
        if has_peaked and self._error > _UNRESOLVED:
            yield (
                "film",
                f"film.cells: {self.problem.count} do not resolve the field across the film, and "
                f"miss {self._error:.0%} of it: take more",
            )

    def spectrum_ends(self, state: State) -> tuple[float, float]:
        """The light's shortest waves may be the fastest motion."""
        lowest, highest = self._front.spectrum_ends(self.problem.cells(state)[0])
        fastest = 1.1 * abs(np.linalg.eigvals(self.problem.jacobian)).max()
        return lowest, max(highest, fastest)

    def longest_step(self, t: float) -> float:
        return self._front.longest_step(t)

    def density(self, psi: np.ndarray) -> np.ndarray | None:
        """The front cell's, as are the next two."""
        return self._front.density(psi[: self.space.zeros().size])

    def ground_density(self) -> np.ndarray | None:
        return self._front.ground_density()

    def current_density(self, state: State) -> np.ndarray | None:
        return self._front.current_density(self.problem.cells(state)[0])

    def orbitals(self, psi: np.ndarray) -> Orbitals | None:
        return self._front.orbitals(psi[: self.space.zeros().size])

    def populations(self) -> Samples | None:
        return self._front.populations()

    @property
    def _error(self) -> float:
        return float(self._peaks[1] / (self._peaks[0] or 1))

    def _of_front(self, latest: Latest) -> Latest:
        return Latest(self.problem.cells(latest.state)[0], latest.h[0], latest.residual)

    def _names(self) -> list[str]:
        """Of the other cells' orbitals in a checkpoint."""
        return [f"cell_{n + 1}" for n in range(1, self.problem.count)]


def _row_of_cell(
    depth: float, share: float, field: np.ndarray, current: np.ndarray, energy: float
) -> Columns:
    row = {"depth_nm": depth / NANOMETRE, "share": share, "energy_ha": energy}
    return row | components("field", field) | components("current", current)
