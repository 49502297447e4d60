"""Where a run's electrons went: by band and energy against time, and over the Brillouin zone."""

import math
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.results import Picture, long_table
from pwtd.analysis.run import Columns, Run, read_run, warnings_of
from pwtd.analysis.style import COLOURS, FONT_SIZE, colour_map, new_figure, style
from pwtd.analysis.transform import FWHM
from pwtd.analysis.zone import Zone
from pwtd.errors import InputError
from pwtd.io.samples import Arrays
from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.units import EV, FS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BROADENING = 0.4 * EV
SPINS = ("up", "down")
_TOTALS = ("time_fs", "electrons", "holes")
_LINES = 6  # bands that get a curve of their own
_MUCH_ABOVE = 0.1  # of the excited electrons


@dataclass(frozen=True, eq=False)
class Carriers:
    """A run's populations.h5, and the sample that is `chosen`. Axes are spin, k-point and band."""

    run: Run
    data: Arrays
    chosen: int

    @classmethod
    def of(cls, run: Run, time: float | None) -> "Carriers":
        """At the sample nearest to the time, or at the last."""
        data = run.samples("populations")
        times = data["time_fs"] * FS
        if time is not None and not 0 <= time <= times[-1] * (1 + 1e-9):
            raise InputError(f"time: the populations reach from 0 to {times[-1] / FS:.6g} fs")
        return cls(run, data, len(times) - 1 if time is None else int(abs(times - time).argmin()))

    @property
    def changes(self) -> np.ndarray:
        """Of each state's occupation, at each time."""
        return self.data["populations"] - self.data["ground_occupations"]

    @property
    def weight(self) -> float:
        return float(self.data["electrons_in_a_state"])

    @property
    def zero(self) -> float:
        return energy_zero(self.run, self.data["levels_ha"][0], self.data["ground_occupations"])

    def summary(self) -> dict[str, float]:
        totals = {name: float(self.data[name][self.chosen]) for name in _TOTALS}
        above = self.weight * self.data["above"][self.chosen].sum()
        return totals | {"electrons_above_the_bands": above}

    def notes(self) -> list[str]:
        _, electrons, _, above = self.summary().values()
        notes = []
        last = self.data["time_fs"][-1]
        end = self.run.steps.duration / FS
        if (
            self.run.status == "finished"
            and last < end * (1 - 1e-9)
            and not self.run.steps.is_open_ended
        ):
            notes.append(
                f"populations.h5 ends at {last:g} fs, and the run at {end:g} fs: "
                "the file may be an old copy"
            )
        if above > _MUCH_ABOVE * electrons + 1e-8:
            notes.append(
                f"{above / electrons:.0%} of the excited electrons lie above the "
                f"{self.data['levels_ha'].shape[-1]} bands: output.empty_bands tells more of them "
                "apart"
            )
        return notes


class _SpinorColumns(dict[str, np.ndarray]):
    """A spinor's band has no spin. Programs may still ask for its old name, with `_up`."""

    def __missing__(self, name: str) -> np.ndarray:
        if name.startswith("band_") and name.endswith("_up") and name[:-3] in self:
            return self[name[:-3]]
        raise KeyError(name)


def energy_zero(run: Run, levels: np.ndarray, occupations: np.ndarray) -> float:
    """The Fermi level, or with no smearing the HOMO."""
    fermi = (run.ground_state or {}).get("fermi_level_ha")
    return float(levels[occupations > HALF_FILLED].max() if fermi is None else fermi)


def energies_around(levels: np.ndarray, width: float) -> np.ndarray:
    if not 1e-3 * EV <= width <= 100 * EV:
        raise InputError("broadening: it must lie between 0.001 eV and 100 eV")
    low = levels.min() - 2 * width
    high = levels.max() + 2 * width
    return np.linspace(low, high, min(math.ceil(8 * (high - low) / width), 20_000) + 1)


def broadened(
    energies: np.ndarray, levels: np.ndarray, weights: np.ndarray, width: float
) -> np.ndarray:
    """The weights for each eV, as Gaussians of this full width at half maximum on an even grid."""
    from scipy.ndimage import gaussian_filter1d

    spacing = energies[1] - energies[0]
    count = len(energies)
    below, past = np.divmod((levels.ravel() - energies[0]) / spacing, 1)
    weights = np.broadcast_to(weights, levels.shape).ravel()
    below = below.astype(int)
    sticks = np.bincount(below, (1 - past) * weights, count)
    sticks += np.bincount(below + 1, past * weights, count)
    sigma = width / FWHM / spacing
    return gaussian_filter1d(sticks, sigma, mode="constant") * EV / spacing


def populations(
    folder: str | Path, time: float | None = None, broadening: float = BROADENING
) -> Picture:
    """The excited electrons and holes of a run with `output.populations`, as a `Picture`.

    Its tables are by time and band (""), by time and energy ("energies"), and by k-point
    ("kpoints"). The last is for the sample nearest to `time` in atomic units, or for the last one.
    `broadening` is a level's full width at half maximum, in Ha.
    """
    run = read_run(folder)
    found = Carriers.of(run, time)
    data = found.data
    weight = found.weight
    changes = found.changes
    times = data["time_fs"]
    by_band = weight * changes.sum(axis=2)
    table = {name: data[name] for name in _TOTALS}
    table["above"] = weight * data["above"].sum(axis=(1, 2))
    names = ["", ""]
    if run.electrons.has_spinors:
        table = _SpinorColumns(table)
    elif weight * len(data["kpoints"]) < 1.5:  # a state holds one spin
        names = [f"_{spin}" for spin in SPINS]
    bands = {f"band_{n + 1}{names[s]}": by_band[:, s, n] for s, n in np.ndindex(by_band.shape[1:])}
    table.update(bands)

    levels = data["levels_ha"] - found.zero
    energies = energies_around(levels, broadening)
    pairs = zip(levels, weight * changes, strict=True)
    by_energy = np.array([broadened(energies, *pair, broadening) for pair in pairs])
    spread = long_table(time_fs=times[:, None], energy_ev=energies / EV, change_per_ev=by_energy)
    tables = {"": table, "energies": spread}

    summary = found.summary()
    has_zone = len(data["kpoints"]) > 1
    figure = new_figure(5, 7 if has_zone else 3.5)
    if has_zone:
        tables["kpoints"] = _by_kpoint(found)
        halves = figure.add_gridspec(1, 2, width_ratios=[4, 3])
        left = figure.add_subfigure(halves[0])
        right = figure.add_subfigure(halves[1])
        zone = Zone(run, tables["kpoints"]["electrons"])
        zone.draw(right, f"At {summary['time_fs']:.4g} fs")
        summary |= zone.valleys()
    top, middle, bottom = (left if has_zone else figure).subplots(3, sharex=True)
    _draw_curves(top, times, {"all": table["electrons"], "above the bands": table["above"]})
    style(top, "Excited electrons")
    largest = sorted(bands, key=lambda name: -abs(bands[name]).max())[:_LINES]
    curves = {n[5:].replace("_", " "): y for n, y in bands.items() if n in largest}
    _draw_curves(middle, times, curves)
    style(middle, "Change in a band")
    shown = np.flatnonzero(abs(by_energy).max(axis=0) >= 0.01 * abs(by_energy).max())
    rows = slice(max(shown[0] - 8, 0), shown[-1] + 9)
    colour_map(bottom, times, energies[rows] / EV, by_energy.T[rows], "Change (electrons/eV)")
    style(bottom, "Energy (eV)", "Time (fs)")
    if len(times) > 1:
        bottom.set_xlim(times[0], times[-1])
    notes = warnings_of([run]) + found.notes()
    return Picture("populations", str(run.folder), figure, tables, summary, notes)


def _by_kpoint(found: Carriers) -> Columns:
    """Each k-point's electrons and holes, such that their mean is the cell's."""
    change = found.changes[found.chosen]
    is_filled = found.data["ground_occupations"] > HALF_FILLED
    scale = found.weight * len(found.data["kpoints"])
    electrons = (change * ~is_filled).sum(axis=2) + found.data["above"][found.chosen]
    table = {f"k{axis + 1}": found.data["kpoints"][:, axis] for axis in range(3)}
    holes = -(change * is_filled).sum(axis=(0, 2))
    return table | {"electrons": scale * electrons.sum(axis=0), "holes": scale * holes}


def _draw_curves(axes: "Axes", times: np.ndarray, curves: Columns) -> None:
    for colour, dashes, (name, y) in zip(cycle(COLOURS), cycle(["-", "--"]), curves.items()):
        axes.plot(
            times, y, dashes, color=colour, lw=1, label=name, marker="." * (len(y) < 30), ms=3
        )
    options = {"frameon": False, "columnspacing": 0.8, "handlelength": 1.3, "borderaxespad": 0}
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=FONT_SIZE - 1, **options
    )
