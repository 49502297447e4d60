"""From the folders of runs to the spectrum that suits their field."""

import math
from pathlib import Path

import numpy as np

from pwtd.analysis.absorption import kick_spectrum, less_unkicked, refuse_own_motion
from pwtd.analysis.experiment import acting_field, medium_of
from pwtd.analysis.film import Film
from pwtd.analysis.film_spectrum import film_spectrum
from pwtd.analysis.harmonics import harmonic_spectrum
from pwtd.analysis.medium import Medium
from pwtd.analysis.results import Spectrum
from pwtd.analysis.run import Folders, read_run, read_runs
from pwtd.analysis.transform import Damping
from pwtd.atoms.tensors import tensor_from
from pwtd.errors import InputError
from pwtd.fields import Field, unit_vector


def spectra(
    folders: Folders,
    damping: Damping | None = None,
    max_energy: float | None = None,
    correct_step: bool = True,
    drude_width: float | None = None,
    unkicked: str | Path | None = None,
) -> list[Spectrum]:
    """A `Spectrum` for each run, or one for a system's kicks in three directions.

    A kick gives the absorption or the dielectric function, and a laser the harmonics (HHG), up to
    `max_energy` in Ha. A film gives its reflectance, its transmittance and its harmonics.
    `correct_step` undoes the red shift of a second-order PT scheme.
    `drude_width` is the collision rate of a metal's free electrons in Ha, by default a line's
    width. `unkicked` is the folder of the same run with no field, whose motion is subtracted.
    """
    if drude_width is not None and not 0 <= drude_width < math.inf:
        raise InputError("drude_width: it must not be negative")
    damping = damping or Damping()
    runs = [medium_of(run) for run in read_runs(folders)]
    fields = [acting_field(run) for run in runs]
    if damping == Damping() and all(run.steps.is_open_ended for run in runs):
        damping = Damping(fit=True)
    if unkicked:
        still = read_run(unkicked)
        runs = [less_unkicked(run, still) for run in runs]
    for run, applied in zip(runs, fields, strict=True):
        if not unkicked and not applied.pulses:
            refuse_own_motion(run, applied.kicks[0])
    if _are_three_directions(runs, fields):
        directions = [unit_vector(applied.kicks[0].vector) for applied in fields]
        weights = tensor_from(np.array(directions), np.eye(9).reshape(9, 3, 3))
        options = damping, max_energy, correct_step, drude_width
        return [kick_spectrum(runs, fields, *options, weights)]
    found = [
        film_spectrum(run, applied, damping, max_energy)
        if isinstance(run, Film)
        else harmonic_spectrum(run, applied, damping, max_energy)
        if applied.pulses
        else kick_spectrum([run], [applied], damping, max_energy, correct_step, drude_width)
        for run, applied in zip(runs, fields, strict=True)
    ]
    if len({spectrum.kind for spectrum in found}) > 1:
        kinds = ", ".join(f"{spectrum.label} gives {spectrum.kind}" for spectrum in found)
        raise InputError(f"these runs give spectra of different kinds ({kinds}): take each alone")
    if len(runs) == 3 and not fields[0].pulses:
        found[-1].notes.append("not averaged: that takes one system and independent directions")
    return found


def tensor_spectrum(folders: Folders, weights: np.ndarray, damping: Damping) -> Spectrum:
    """From as few kicks as the symmetry allows, with `weights` as in `kick_spectrum`."""
    runs = [medium_of(run) for run in read_runs(folders)]
    return kick_spectrum(runs, list(map(acting_field, runs)), damping, None, True, None, weights)


def _are_three_directions(runs: list[Medium], fields: list[Field]) -> bool:
    if len(runs) != 3 or any(applied.pulses for applied in fields):
        return False
    kicks = [applied.kicks[0] for applied in fields]
    systems = [
        (
            run.system,
            run.input.get("initial_state"),
            run.steps.induction,
            run.steps.potential,
            kick.triplet,
        )
        for run, kick in zip(runs, kicks, strict=True)
    ]
    directions = [kick.vector / kick.strength for kick in kicks]
    return systems.count(systems[0]) == 3 and abs(np.linalg.det(directions)) > 0.05
