"""What output.induced_density must agree on with the other sections."""

import numpy as np

from pwtd.config import Doubts, Refusal, Resolution, Settings
from pwtd.fields import Field
from pwtd.units import EV, FS

_KEY = "output.induced_density"
_MOST = 100  # photon energies
_FAINTEST = 0.01  # of the most that the field's transform could be


def check_induced_density(settings: Settings) -> None:
    if not (energies := settings.output.induced_density):
        return
    if not (steps := settings.propagation):
        raise Refusal(_KEY, "needs a [propagation] section")
    field = settings.total_field()
    end = Resolution(steps.scheme, field).quiet_from
    causes = {
        f"has more than {_MOST} photon energies": len(energies) > _MOST,
        "is the response to light, which a triplet kick is not": field.is_triplet,
        "would lack the uniform field that a crystal induces": settings.has_feedback,
        "needs fixed ions, whose motion would pass for a response": steps.ions_move,
        "needs electrons that start at rest, whose motion would pass for a response": (
            not settings.starts_at_rest
        ),
        'needs a duration other than "auto", to which it fits its window': steps.is_open_ended,
        f"needs the run to go on after the field's end, at {end / FS:.4g} fs": (
            steps.duration <= end * (1 + 1e-6)
        ),
    }
    for cause, applies in causes.items():
        if applies:
            raise Refusal(_KEY, cause)
    for w in energies:
        if not _drives(field, w):
            raise Refusal(_KEY, f"the field has next to nothing at {w / EV:.4g} eV: take a kick")


def induced_density_doubts(settings: Settings) -> Doubts:
    steps = settings.propagation
    if steps and steps.step and (energies := settings.output.induced_density):
        highest = Resolution(steps.scheme, settings.total_field()).highest_energy(steps.step)
        if max(energies) > highest:
            yield _KEY, f"the step resolves only {highest / EV:.3g} eV: take a shorter one"


def _drives(field: Field, w: float) -> bool:
    t = field.pulse_times()
    pushes = np.reshape([field.electric(time) for time in t], (-1, 3))
    pushes = pushes * np.gradient(t)[:, None] if len(t) else pushes
    pushes = np.vstack([pushes, *(kick.vector for kick in field.kicks)])
    transform = np.exp(1j * w * np.append(t, [kick.time for kick in field.kicks])) @ pushes
    return bool(np.linalg.norm(transform) > _FAINTEST * np.linalg.norm(pushes, axis=1).sum())
