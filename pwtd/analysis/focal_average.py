"""The harmonics of a thin sample in the focus of a Gaussian beam, I = I0 exp(-2 r^2 / w^2).

The area between I and I + dI is (pi w^2 / 2) dI / I. In units of pi w^2 / 2, a detector that takes
all the light sees the integral of |a|^2 dI / I. One far along the axis sees the square of the
integral of a dI / I.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pwtd.analysis.experiment import acting_field, medium_of
from pwtd.analysis.figures import scale_harmonics
from pwtd.analysis.film import Film
from pwtd.analysis.film_spectrum import SIDES
from pwtd.analysis.harmonics import Emission
from pwtd.analysis.medium import Medium
from pwtd.analysis.response import harmonic_amplitude, harmonic_yields
from pwtd.analysis.results import Picture
from pwtd.analysis.run import Columns, read_run, warnings_of
from pwtd.analysis.spectrum import spectra
from pwtd.analysis.style import COLOURS, add_legend, new_figure, style
from pwtd.analysis.transform import Damping
from pwtd.errors import InputError
from pwtd.fields import Laser
from pwtd.io.files import stored_json
from pwtd.units import EV, WATT_PER_CM2

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("centre", "incoherent", "coherent")
_FEWEST = 3
_SAME = 1e-3
_WORST = 0.4  # error of a trusted yield
_TINY = 1e-150


def focus(
    folder: str | Path, intensity: float | None = None, max_energy: float | None = None
) -> Picture:
    """The harmonics of a Gaussian beam, from the folder of a scan over intensity, as a `Picture`.

    Its table "" is the spectrum, and "peaks" has the yields. `intensity` is that in the beam's
    centre, as the square of the field in atomic units. It must be one of the scan's, and is the
    highest by default. `max_energy` is in Ha.
    """
    levels, runs = _scanned(Path(folder), intensity)
    (found,) = spectra(runs[-1].folder, max_energy=max_energy)
    centre = found.harmonics or found
    w = centre.table["energy_ev"] * EV
    fundamental = centre.summary["fundamental_ev"] * EV
    table = {name: centre.table[name] for name in ("energy_ev", "order")}
    peaks = {name: centre.peaks[name] for name in ("order", "energy_ev")}

    def yields(intensity_w: np.ndarray) -> np.ndarray:
        return harmonic_yields(w, intensity_w, peaks["energy_ev"] * EV, fundamental) + _TINY

    amplitudes = [_amplitudes(run, w) for run in runs]
    errors: Columns = dict.fromkeys(_KINDS[1:], np.zeros(len(peaks["order"])))
    fewer = np.arange(len(runs))[::-2][::-1]
    for side in amplitudes[0]:
        a_iwc = np.array([each[side] for each in amplitudes])
        rough = over_focus(levels[fewer], a_iwc[fewer])
        for kind, spectrum in over_focus(levels, a_iwc).items():
            table[f"intensity{side}_{kind}_au"] = spectrum
            peaks[f"yield{side}_{kind}_au"] = own = yields(spectrum)
            if kind in errors:  # it falls as the square of the spacing
                errors[kind] = np.maximum(errors[kind], abs(np.log(yields(rough[kind]) / own)) / 3)
    notes = warnings_of(runs) + [f"untrusted: {cause}" for cause in centre.untrusted]
    for kind, error in errors.items():
        peaks[f"error_{kind}"] = error
        peaks[f"trusted_{kind}"] = centre.peaks["trusted"] * (error < _WORST)
        if len(orders := peaks["order"][(centre.peaks["trusted"] > 0) & (error >= _WORST)]):
            named = ", ".join(f"{order:.0f}" for order in orders)
            notes.append(f"untrusted: the {kind} order(s) {named}: scan more intensities")
    if len(runs[0].field().pulses) > 1:
        notes.append("the pulses that were not scanned count as uniform across the focus")
    summary = {"intensity_w_per_cm2": levels[-1] / WATT_PER_CM2, "runs": len(runs)}
    summary["fundamental_ev"] = fundamental / EV
    shown = {k: x for k, x in peaks.items() if not k.endswith(("centre_au", "_ev"))}
    tables = {"": table, "peaks": peaks}
    figure = _figure(table, list(amplitudes[0]))
    return Picture("harmonics of a focus", str(folder), figure, tables, summary, notes, shown)


def over_focus(levels: np.ndarray, a_iwc: np.ndarray) -> Columns:
    """The spectra of `_KINDS`, from the amplitudes at these rising intensities."""
    power_iw = (abs(a_iwc) ** 2).sum(axis=2)
    coherent = (abs(_integral(levels, a_iwc + _TINY, 0.5)) ** 2).sum(axis=1)
    sums = power_iw[-1], _integral(levels, power_iw + _TINY, 1), coherent
    return dict(zip(_KINDS, sums, strict=True))


def _integral(levels: np.ndarray, f: np.ndarray, least_power: float) -> np.ndarray:
    """Of f dI / I from 0. Between two samples f is a power of I, and also below them."""
    spans = np.diff(np.log(levels)).reshape(-1, *[1] * (f.ndim - 1))
    growths = np.log(f[1:] / f[:-1]) + _TINY
    within = spans * f[:-1] * np.expm1(growths) / growths
    below = f[0] / np.maximum(growths[0].real / spans[0], least_power)
    return below + within.sum(axis=0)


def _amplitudes(run: Medium, w: np.ndarray) -> Columns:
    """Of the light, by what its columns' names have for its side."""
    if isinstance(run, Film):
        waves = run.waves()
        return {f"_{s}": harmonic_amplitude(run.times, waves[s], w, Damping()) for s in SIDES}
    signal = Emission(run, acting_field(run), None).signal
    return {"": w[:, None] ** run.derivatives * harmonic_amplitude(run.times, signal, w, Damping())}


def _scanned(folder: Path, intensity: float | None) -> tuple[np.ndarray, list[Medium]]:
    """The intensities up to that one in rising order, and their runs."""
    scan = stored_json(folder / "scan.json")
    keys = list(scan.get("input", {}).get("over", ()))
    if len(keys) != 1 or not keys[0].endswith(("intensity", "peak")) or "rows" not in scan:
        raise InputError(
            f"{folder}: is not the folder of a finished scan over a laser's intensity or peak "
            'alone, such as `pwtd scan INPUT --over intensity="1e11, 2e11, 4e11 W/cm2"` leaves'
        )
    runs = [medium_of(read_run(folder / row["folder"])) for row in scan["rows"]]
    each = np.array([[_intensity(pulse) for pulse in run.field().pulses] for run in runs])
    levels = each[:, np.ptp(each, axis=0).argmax()]
    if intensity is not None and not np.isclose(levels, intensity, _SAME, 0).any():
        known = ", ".join(f"{level / WATT_PER_CM2:.4g}" for level in sorted(levels))
        raise InputError(f"intensity: it must be one of the scan's, which are {known} W/cm2")
    levels, first = np.unique(levels, return_index=True)
    used = (levels > 0) & (levels <= (1 + _SAME) * (intensity or levels[-1]))
    if used.sum() < _FEWEST:
        raise InputError(
            f"{folder}: a focus needs {_FEWEST} intensities or more, up to its centre's"
        )
    return levels[used], [runs[n] for n in first[used]]


def _intensity(pulse: object) -> float:
    return pulse.peak**2 * float(np.sum(pulse.axes**2)) if isinstance(pulse, Laser) else 0.0


def _figure(table: Columns, sides: list[str]) -> "Figure":
    figure = new_figure(0.9 + 1.6 * len(sides))
    for axes, side in zip(figure.subplots(len(sides), squeeze=False)[:, 0], sides, strict=True):
        curves = [table[f"intensity{side}_{kind}_au"] for kind in _KINDS]
        pairs = zip(curves, ("0.6", *COLOURS), strict=False)
        lines = [axes.plot(table["order"], y, color=colour, lw=0.8)[0] for y, colour in pairs]
        label = f"{side[1:].capitalize() or 'Intensity'} (a.u.)"
        style(axes, label, "Harmonic order" * (side == sides[-1]))
        axes.margins(x=0)
        scale_harmonics(axes, table["order"][-1], curves)
    add_legend(figure, list(zip(_KINDS, lines, strict=True)))
    return figure
