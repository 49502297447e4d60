"""The benzene study's table and figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from pwtd.dynamics import SCHEMES
from pwtd.errors import InputError
from pwtd.studies.drawing import name, panels
from pwtd.studies.report import read_table, write_report
from pwtd.units import EV, VOLT_PER_ANGSTROM

PEAK_FS = 15
_PULSE_FS = (5.5, 24.5)
_AFTER_FS = 25
# By wavelength, scheme and step: the energy left, in eV, and the applications in the pulse.
_PAPER = {
    (800, "s-rk4", 0.0005): (2.00e-4, 152000),
    (800, "pt-cn", 0.05): (2.44e-4, 4798),
    (250, "s-rk4", 0.0005): (0.5260, 152000),
    (250, "pt-cn", 0.005): (0.5340, 28610),
    (250, "pt-cn", 0.0065): (0.5347, 22649),
    (250, "pt-cn", 0.0075): (0.5362, 21943),
    (250, "pt-cn", 0.01): (0.5435, 15817),
    (250, "pt-cn", 0.02): (0.5932, 12110),
}
_ZOOMS_FS = ((14, 16), (24, 26), (28, 30))


@dataclass(frozen=True)
class Row:
    wavelength: int  # nm
    scheme: str
    step: float | None  # fs; None is automatic
    tolerance: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Row":
        try:
            wavelength, scheme, step, *rest = text.lower().split(":")
            (tolerance,) = [float(word) for word in rest] or [0.0]
            length = None if step == "auto" else float(step)
            return cls(int(wavelength), scheme, length, tolerance or None)
        except ValueError:
            raise InputError(
                f"--rows: {text!r} is not NM:SCHEME:STEP[:TOLERANCE], such as 800:pt-cn:0.05"
            ) from None

    @property
    def label(self) -> str:
        step = "auto" if self.step is None else f"{self.step:g} fs"
        return f"{name(self.scheme)}, {step}" + (f", {self.tolerance:g}" if self.tolerance else "")

    @property
    def is_explicit(self) -> bool:
        return self.scheme in SCHEMES and not SCHEMES[self.scheme].stages

    @property
    def name(self) -> str:
        parts = f"{self.wavelength}nm", self.scheme, self.step or "auto", self.tolerance
        return "_".join(str(part) for part in parts if part)


def report(folder: Path, whole: Sequence[Row], leaders: Mapping[Row, Row]) -> str:
    series = {row: read_table(folder / row.name / "timeseries.csv") for row in whole}
    lines = []
    notes = []
    for wavelength in dict.fromkeys(row.wavelength for row in whole):
        own = {row: table for row, table in series.items() if row.wavelength == wavelength}
        _draw(folder / f"{wavelength}nm.png", own)
        best = min(own, key=_coarseness)
        notes.append(f"At {wavelength} nm, errors are from {best.label}.")
        lines += [_line(row) | _figures(table, own[best]) for row, table in own.items()]
    for row, leader in leaders.items():
        count = round(4 * (_PULSE_FS[1] - _PULSE_FS[0]) / (row.step or 1))
        lines.append(_line(row) | {"applications": f"{count} (arithmetic)"})
        stretch = read_table(folder / f"{row.name}.stretch.csv")
        notes.append(
            f"At {row.wavelength} nm, {row.label} ran only from {stretch['time_fs'][0]:g} to "
            f"{stretch['time_fs'][-1]:g} fs, from the state of {leader.label}. Their dipoles "
            f"differ there by {_dipole_error(series[leader], stretch):.1e} of the peak."
        )
    return write_report(folder / "table.csv", lines, notes)


def _coarseness(row: Row) -> tuple[bool, float, float]:
    return not row.scheme.endswith("4"), row.step or np.inf, row.tolerance or 1e-6


def _line(row: Row) -> dict[str, object]:
    """The paper's figures, with blanks for ours."""
    energy, count = _PAPER.get((row.wavelength, row.scheme, row.step or 0), (None, ""))
    rk4 = _PAPER.get((row.wavelength, "s-rk4", 0.0005), (0,))[0]
    return {
        "nm": row.wavelength,
        "scheme": row.label,
        "energy_left_ev": "",
        "paper_energy_left_ev": energy or "",
        "error_ev": "",
        "paper_error_ev": f"{energy - rk4:.2g}" if energy else "",
        "dipole_error": "",
        "applications": "",
        "paper_applications": count,
    }


def _figures(table: np.ndarray, best: np.ndarray) -> dict[str, object]:
    first, last = np.interp(_PULSE_FS, table["time_fs"], table["applications"])
    energy = _energy_left(table)
    figures = {"energy_left_ev": f"{energy:.5g}", "applications": round(last - first)}
    if table is not best:
        figures["error_ev"] = f"{energy - _energy_left(best):.2g}"
        figures["dipole_error"] = f"{_dipole_error(table, best):.1e}"
    return figures


def _energy_left(table: np.ndarray) -> float:
    """The mean after the pulse, in eV; of a run that ends sooner, its last."""
    after = table["time_fs"] >= min(_AFTER_FS, table["time_fs"][-1])
    return float(table["energy_ha"][after].mean() - table["energy_ha"][0]) / EV


def _dipole_error(table: np.ndarray, finer: np.ndarray) -> float:
    """The largest difference where both have rows, over the peak."""
    time = table["time_fs"]
    dipole = table["dipole_x_au"]
    shared = (time >= finer["time_fs"][0]) & (time <= finer["time_fs"][-1])
    theirs = CubicSpline(finer["time_fs"], finer["dipole_x_au"])(time[shared])
    return float(abs(dipole[shared] - theirs).max() / abs(dipole - dipole[0]).max())


def _draw(path: Path, series: Mapping[Row, np.ndarray]) -> None:
    with panels(path, rows=4) as every:
        field, cost, dipole, *zooms, energy, late = every
        for row, table in series.items():
            time = table["time_fs"]
            gain = (table["energy_ha"] - table["energy_ha"][0]) / EV
            field.plot(time, table["field_x_au"] / VOLT_PER_ANGSTROM)
            cost.plot(time, table["applications"], label=row.label)
            dipole.plot(time, table["dipole_x_au"])
            for axes, (start, end) in zip(zooms, _ZOOMS_FS, strict=True):
                within = (time >= start) & (time <= end)
                axes.plot(time[within], table["dipole_x_au"][within])
            energy.plot(time, gain)
            late.plot(time[time >= _AFTER_FS], gain[time >= _AFTER_FS])
        labels = ["Field (V/Å)", "Applications of $H$", *["Dipole (a.u.)"] * 4]
        for axes, label in zip(every, labels + ["Energy gained (eV)"] * 2, strict=True):
            axes.set(xlabel="Time (fs)", ylabel=label)
            axes.set_visible(any(np.size(line.get_xdata()) for line in axes.lines))
