"""What a potential of the user's own asks of the settings."""

import numpy as np

from pwtd.config import Doubts, Refusal, Settings, naming
from pwtd.config.own_potential import OwnPotential, samples
from pwtd.io.input.step import AS_ASKED


def with_potential(settings: Settings, function: OwnPotential) -> Settings:
    steps = settings.propagation
    electrons = settings.electrons
    with naming(settings.source):
        if not callable(function):
            raise Refusal("potential", "must be a function of x, y, z and t")
        if not (steps and electrons):
            raise Refusal("potential", "acts on electrons in time, so it needs [propagation]")
        causes = {
            ("propagation.max_energy", "or `step` must say how fast the `potential` is"): (
                settings.step_choice and AS_ASKED not in settings.step_choice
            ),
            ("propagation.step", '"auto" may step over the `potential`: give max_energy too'): (
                not (steps.step or steps.max_energy)
            ),
            ("propagation.duration", '"auto" needs one kick, and no `potential`'): (
                steps.is_open_ended
            ),
            ("propagation.basis", '"reduced" has no functions for a `potential`'): (
                steps.basis == "reduced"
            ),
            ("electrons.xc", "has no energy, and a `potential`'s work cannot stand in for it"): (
                not electrons.functional.has_energy
            ),
            ("electrons.symmetry", "a `potential` may break it"): electrons.symmetry,
            (
                "photoelectrons",
                "takes the electrons for free outside its sphere, with no `potential`",
            ): (settings.photoelectrons),
            ("output.induced_density", "is the response to a field, and to no `potential`"): (
                settings.output.induced_density
            ),
            ("film", "balances the light's energy, with no `potential`"): settings.film,
            ("output.transitions", "splits a kick's response, and no `potential`'s"): (
                settings.output.transitions
            ),
        }
        for (key, cause), applies in causes.items():
            if applies:
                raise Refusal(key, cause)
    return settings.changed(potential=function)


def potential_doubts(settings: Settings) -> Doubts:
    if settings.potential:
        values = samples(settings.potential, settings.atoms().unwrapped(), settings.source)
        spans = np.ptp(values, axis=1)
        if spans[0] > 1e-3 * spans.max():
            cause = "the ground state is found without it, so its sudden start excites the system"
            yield "potential", f"it is already on at t = 0, and {cause}"
