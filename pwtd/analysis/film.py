"""A film in a pulse: the light on each side, and its cells against depth."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.crystal import Crystal
from pwtd.analysis.run import Columns, read_series
from pwtd.analysis.style import colour_map, style
from pwtd.config.film import Film as Section
from pwtd.errors import InputError
from pwtd.io.folder import FILM
from pwtd.units import EV, NANOMETRE, SPEED_OF_LIGHT, VOLT_PER_ANGSTROM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEPTHS = 100  # that are drawn


class Film(Crystal):
    """Its `signal` is the front cell's current, in which the k-grid and the basis are judged."""

    @property
    def section(self) -> Section:
        return self._section("film")

    @cached_property
    def cells(self) -> Columns:
        """The columns of film.csv, each by time and cell."""
        table = read_series(path := self.folder / FILM)
        shape = len(self.times), self.settings.cells
        if len(table.get("share", ())) < (size := shape[0] * shape[1]):
            raise InputError(f"{path}: it has fewer times than timeseries.csv: --restart mends it")
        return {name: column[:size].reshape(shape) for name, column in table.items()}

    def in_cells(self, name: str) -> np.ndarray:
        """A vector, by time and cell."""
        return np.stack([self.cells[f"{name}_{axis}_au"] for axis in "xyz"], axis=-1)

    @property
    def signal(self) -> np.ndarray:
        return self.in_cells("current")[:, 0]

    def waves(self) -> dict[str, np.ndarray]:
        """Each field times the root of its medium's index, so that its square gives the flux."""
        before = self.section.index_before**0.5
        after = self.section.index_after**0.5
        return {
            "incident": before * self.vector("field"),
            "reflected": before * self.vector("reflected"),
            "transmitted": after * self.vector("transmitted"),
        }

    def fluences(self) -> dict[str, float]:
        """The energy for each unit of area that each wave has carried, and that the film holds."""
        squares = {name: (e**2).sum(axis=1) for name, e in self.waves().items()}
        carried = {name: np.trapezoid(x, self.times) for name, x in squares.items()}
        fluences = {name: SPEED_OF_LIGHT / (4 * np.pi) * x for name, x in carried.items()}
        atoms = self.settings.atoms()
        gain = self.column("energy_ha")[-1] - self.column("energy_ha")[0]
        return fluences | {"deposited": gain * self.section.depth(atoms) / atoms.volume}

    def plotted(self) -> dict[str, np.ndarray]:
        return {
            "Reflected (V/Å)": self.vector("reflected") / VOLT_PER_ANGSTROM,
            "Transmitted (V/Å)": self.vector("transmitted") / VOLT_PER_ANGSTROM,
        }

    def draw_depths(self, of_field: "Axes", of_energy: "Axes") -> None:
        """Between the cells, each is the polynomial through them."""
        from scipy.interpolate import barycentric_interpolate

        direction = np.linalg.svd(self.vector("field"), full_matrices=False)[2][0]
        direction *= np.sign(direction[abs(direction).argmax()])
        field = self.in_cells("field") @ direction / VOLT_PER_ANGSTROM
        energy = self.cells["energy_ha"] - self.cells["energy_ha"][0]
        energy /= EV * len(self.settings.atoms().symbols)
        z = np.linspace(0, (self.section.thickness or 0) / NANOMETRE, _DEPTHS)
        nodes = self.cells["depth_nm"][0]
        field_zt, energy_zt = (barycentric_interpolate(nodes, x.T, z) for x in (field, energy))
        t = self.column("time_fs")
        colour_map(of_field, t, z, field_zt, "Field (V/Å)")
        colour_map(of_energy, t, z, energy_zt, "Energy (eV/atom)", cmap="magma", vmin=0)
        for axes in of_field, of_energy:
            style(axes, "Depth (nm)", "Time (fs)" * (axes is of_energy))
            axes.set_ylim(z[-1], 0)
