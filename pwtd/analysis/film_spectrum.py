"""A film's reflectance, transmittance and absorbance, and the harmonics on each side of it."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss, legval

from pwtd.analysis.film import Film
from pwtd.analysis.harmonics import Emission, harmonic_spectrum
from pwtd.analysis.response import harmonic_amplitude, harmonic_yields
from pwtd.analysis.results import Spectrum
from pwtd.analysis.transform import Damping, transform
from pwtd.analysis.trust import untrusted_note
from pwtd.config import Resolution
from pwtd.errors import InputError
from pwtd.fields import Field
from pwtd.units import EV, NANOMETRE, SPEED_OF_LIGHT

SIDES = ("reflected", "transmitted")
_JOULE_PER_CM2 = EV / 1.602176634e-19 / (1e7 * NANOMETRE) ** 2
_BAND = 0.1  # of the incident spectrum's highest amplitude
_ECHOES = 2 / 3  # of the time after the pulse, which the default window leaves alone
_RINGING = 0.01  # of the incident peak, in the last tenth of a run
_UNRESOLVED = 0.25  # of a harmonic's current, in the highest polynomial across the film
_THIN = 0.7  # radians of a harmonic's wave in vacuum, across a film that is one cell
_TOO_FEW_CELLS = "the film's cells do not resolve that wave: take more `cells`"


def film_spectrum(
    run: Film, applied: Field, damping: Damping, max_energy: float | None
) -> Spectrum:
    t = run.times
    if (end := Resolution(run.steps.scheme, applied).end) > 1.001 * t[-1]:
        raise InputError(f"{run.folder}: the pulse is not over, so the film has no spectrum yet")
    emitted = _harmonics(run, applied, damping, max_energy)
    w = emitted.table["energy_ev"][1:] * EV
    is_default = damping == Damping()
    after = np.maximum(t - end - is_default * _ECHOES * (t[-1] - end), 0)
    window = (Damping("cosine") if is_default else damping)(after, after[-1] or 1)
    waves = run.waves()
    incident, reflected, transmitted = (
        (abs(transform(t, e * window[:, None], w)) ** 2).sum(axis=1) for e in waves.values()
    )
    band = incident > _BAND**2 * incident.max()
    r = reflected[band] / incident[band]
    tau = transmitted[band] / incident[band]
    table = {"energy_ev": w[band] / EV, "reflectance": r, "transmittance": tau}
    table["absorbance"] = 1 - r - tau

    fluences = run.fluences()
    shares = {name: x / fluences["incident"] for name, x in fluences.items()}
    summary = {
        "incident_fluence_j_per_cm2": fluences["incident"] / _JOULE_PER_CM2,
        "reflected_share": shares["reflected"],
        "transmitted_share": shares["transmitted"],
        "absorbed_share": 1 - shares["reflected"] - shares["transmitted"],
        "deposited_share": shares["deposited"],
    }
    notes = list(emitted.notes)
    last = max(abs(waves[side][t > 0.9 * t[-1]]).max() for side in SIDES)
    if (share := last / abs(waves["incident"]).max()) > _RINGING:
        notes.append(
            f"near the run's end the film still gives off {share:.0%} of the incident field. That "
            "blurs the spectrum, and light that is yet to leave counts as absorbed: run longer"
        )
    parts = table, emitted.peaks, summary | emitted.summary, notes
    return Spectrum("film", str(run.folder), *parts, untrusted=emitted.untrusted, harmonics=emitted)


def _harmonics(run: Film, applied: Field, damping: Damping, max_energy: float | None) -> Spectrum:
    """Its usual columns are the transmitted light's, and its verdicts are the front cell's."""
    inside = harmonic_spectrum(run, applied, damping, max_energy)
    emission = Emission(run, applied, max_energy)
    t = run.times
    w = inside.table["energy_ev"] * EV
    w_n = inside.peaks["energy_ev"] * EV
    waves = run.waves()
    sides = {s: emission.intensities(harmonic_amplitude(t, waves[s], w, damping)) for s in SIDES}
    table = {name: inside.table[name] for name in ("energy_ev", "order")} | sides["transmitted"]
    table |= {f"intensity_{side}_au": sides[side]["intensity_au"] for side in SIDES}

    def yields(intensity: np.ndarray) -> np.ndarray:
        return harmonic_yields(w, intensity, w_n, emission.fundamental)

    peaks = {name: inside.peaks[name] for name in ("order", "energy_ev")}
    for part in ("", "_plus", "_minus", "_reflected", "_transmitted"):
        peaks[f"yield{part}_au"] = yields(table[f"intensity{part}_au"])
    peaks |= {name: x for name, x in inside.peaks.items() if not name.startswith("yield")}

    if (count := run.settings.cells) == 1:
        fails = w_n * (run.section.thickness or 0) / SPEED_OF_LIGHT > _THIN
    else:
        nodes, weights = leggauss(count)
        highest = (2 * count - 1) ** 0.5 * legval(nodes, np.eye(count)[-1]) * weights / 2
        j_wnc = harmonic_amplitude(t, run.in_cells("current"), w, damping)
        whole = yields((abs(j_wnc) ** 2).sum(axis=2) @ weights / 2)
        fails = yields((abs(highest @ j_wnc) ** 2).sum(axis=1)) > _UNRESOLVED**2 * whole
    newly = fails & (peaks["trusted"] > 0)
    peaks["trusted"] = peaks["trusted"] * ~fails
    doubts = inside.untrusted + (
        [untrusted_note(w_n[newly], _TOO_FEW_CELLS)] if newly.any() else []
    )
    return replace(inside, table=table, peaks=peaks, untrusted=doubts)
