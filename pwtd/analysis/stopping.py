"""The stopping power S: the energy that a projectile gives up for each unit of its path."""

import numpy as np

from pwtd.analysis.results import Stopping
from pwtd.analysis.run import Folders, Run, read_runs, warnings_of
from pwtd.analysis.transform import MIN_SAMPLES, spline
from pwtd.atoms.structure import projectile
from pwtd.errors import InputError
from pwtd.units import ANGSTROM, EV

_SKIPPED = 0.2  # of the path, in which the projectile builds up its wake
_UNSTEADY = 0.1  # of S


def stopping_powers(folders: Folders, skip: float | None = None) -> list[Stopping]:
    """A `Stopping` for each run with held ions: S = dE/dx, by a fit along the projectile's path.

    The fit leaves out the first `skip` bohr, which by default are a fifth of the path.
    """
    if skip is not None and not skip >= 0:
        raise InputError("skip: it must not be negative")
    return [_fitted(run, skip) for run in read_runs(folders)]


def _fitted(run: Run, skip: float | None) -> Stopping:
    if not run.has("projectile_force"):
        raise InputError(f'{run.folder}: a stopping power needs propagation.ions = "held"')
    velocities = ~run.settings.atoms().fixed * run.settings.velocities()
    velocity = velocities[projectile(velocities)][0]
    if not (speed := float(np.linalg.norm(velocity))):
        raise InputError(f"{run.folder}: no ion moves in this run, so there is no projectile")
    x = speed * run.times
    energy = run.column("energy_ha") - run.column("energy_ha")[0]
    drag = -run.vector("projectile_force") @ velocity / speed
    skip = _SKIPPED * x[-1] if skip is None else skip
    if np.count_nonzero(x >= skip) < MIN_SAMPLES:
        raise InputError(
            f"{run.folder}: a fit needs {MIN_SAMPLES} rows or more after the skipped "
            f"{skip / ANGSTROM:.3g} angstrom, and the whole path has {x[-1] / ANGSTROM:.3g}"
        )
    power, offset = _line(x, energy, skip, x[-1])
    work = spline(x, drag).antiderivative()(x)
    by_force, _ = _line(x, work, skip, x[-1])
    third = (x[-1] - skip) / 3
    early, late = (_line(x, energy, a, a + 2 * third)[0] for a in (skip, skip + third))
    uncertainty = abs(late - early)

    notes = warnings_of([run])
    if uncertainty > _UNSTEADY * abs(power):
        notes.append("the loss of energy is not steady: take a longer path, or a larger cell")
    if abs(by_force - power) > 0.01 * abs(power):
        notes.append(
            "the energy and the force disagree by over 1%: the step is too long, or a field or "
            "other moving ions do work too"
        )
    unit = EV / ANGSTROM
    table = {
        "distance_angstrom": x / ANGSTROM,
        "energy_ev": energy / EV,
        "fit_ev": np.where(x >= skip, offset + power * x, np.nan) / EV,
        "drag_ev_per_angstrom": drag / unit,
    }
    summary = {
        "velocity_au": speed,
        "stopping_power_ev_per_angstrom": power / unit,
        "uncertainty_ev_per_angstrom": uncertainty / unit,
        "mean_drag_ev_per_angstrom": by_force / unit,
        "stopping_power_ha_per_bohr": power,
    }
    return Stopping(str(run.folder), table, summary, notes)


def _line(x: np.ndarray, y: np.ndarray, start: float, end: float) -> tuple[float, float]:
    """The slope and offset. Weights that fade at both ends keep the lattice's ripple out."""
    u = np.linspace(0, 1, 4 * len(x))
    even = start + u * (end - start)
    slope, offset = np.polyfit(even, spline(x, y)(even), 1, w=np.sqrt(np.sin(np.pi * u)))
    return float(slope), float(offset)
