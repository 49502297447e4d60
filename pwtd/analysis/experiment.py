"""Which experiment a run was: the medium that responds, and the field that has acted on it."""

from dataclasses import fields

import numpy as np

from pwtd.analysis.crystal import Crystal, Layer
from pwtd.analysis.film import Film
from pwtd.analysis.medium import Medium
from pwtd.analysis.molecule import Molecule
from pwtd.analysis.run import Run
from pwtd.analysis.transform import MIN_SAMPLES
from pwtd.errors import InputError
from pwtd.fields import Field

_FAINT = 1e-3  # pulses with this share of a kick's impulse do not show in its spectrum


def medium_of(run: Run) -> Medium:
    if run.is_model:
        raise InputError(f"{run.folder}: a model has no spectrum; `pwtd plot` draws it")
    is_slab = (run.input.get("electrons") or {}).get("coulomb") == "slab"
    kind = Layer if is_slab else Crystal if run.is_crystal else Molecule
    kind = Film if run.has("transmitted") else kind
    return kind(**{part.name: getattr(run, part.name) for part in fields(run)})


def acting_field(run: Medium) -> Field:
    """It has pulses, or else just one kick."""
    if len(run.times) < MIN_SAMPLES or run.times[0] != 0:
        raise InputError(f"{run.folder}: a spectrum needs {MIN_SAMPLES} rows or more, from t = 0")
    asked = run.field()
    t = run.times
    pulses = [p for p in asked.pulses if p.peak and p.span[0] < t[-1] and p.span[1] > 0]
    kicks = [kick for kick in asked.kicks if kick.time < t[-1]]
    # Pulses may also cancel, or reach into the run with no more than the end of a tail.
    impulse = np.trapezoid(np.linalg.norm(run.vector("field"), axis=1), t) if pulses else 0
    if impulse > _FAINT * sum(kick.strength for kick in kicks):
        return Field(pulses, kicks=kicks)
    if not kicks:
        raise InputError(f"{run.folder}: no field has acted in this run, so it has no spectrum")
    if len(kicks) > 1:
        raise InputError(
            f"{run.folder}: its {len(kicks)} kicks ring together, and a spectrum is that of one. "
            "`pwtd pump-probe` takes them apart"
        )
    if len(run.after(kicks[0].time).times) < MIN_SAMPLES:
        raise InputError(
            f"{run.folder}: a spectrum needs {MIN_SAMPLES} rows or more after the kick"
        )
    return Field(kicks=kicks)
