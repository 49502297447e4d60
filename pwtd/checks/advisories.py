"""What is legal in an input but probably a mistake."""

import math

import numpy as np

from pwtd import fields
from pwtd.atoms.structure import Structure
from pwtd.config import Doubts, Electrons, Resolution, Settings
from pwtd.config.sections import WEAKEST_AUTOMATIC_FIELD, WEAKEST_FIELD
from pwtd.coupling import coupling_of
from pwtd.dynamics import SCHEMES
from pwtd.hamiltonian.terms import TERMS
from pwtd.io.input.film import film_doubts
from pwtd.io.input.induced_density import induced_density_doubts
from pwtd.io.input.initial_state import initial_state_doubts
from pwtd.io.input.own_potential import potential_doubts
from pwtd.io.input.photoelectrons import photoelectron_doubts
from pwtd.io.input.spinors import spin_doubts
from pwtd.io.input.step import slow_response
from pwtd.io.structure_files.placing import name_pair, short_bond
from pwtd.units import ANGSTROM, EV, FS
from pwtd.xc.completeness import shortcomings
from pwtd.xc.identify import same_functional

SUDDEN_START = 1e-3  # of a pulse's peak
LARGEST_OVERSHOOT = 0.1


def input_warnings(settings: Settings) -> list[str]:
    return [f"{settings.source}: {key}: {doubt}" for key, doubt in _doubts(settings)]


def _doubts(settings: Settings) -> Doubts:
    """Each as its key and its cause."""
    if electrons := settings.electrons:
        yield from _unused(settings, electrons)
        yield from spin_doubts(settings, electrons)
        yield from photoelectron_doubts(settings, electrons)
        yield from induced_density_doubts(settings)
        yield from initial_state_doubts(settings, electrons)
        yield from potential_doubts(settings)
        yield from film_doubts(settings)
        yield from _bonds(settings.atoms())
        yield from coupling_of(electrons).doubts(settings)
        yield from _functional(settings, electrons)
        for term in TERMS:
            yield from term.doubts(settings, electrons)
    yield from _times(settings)
    yield from _unresolved(settings)
    yield from _weak_field(settings)
    for index, pulse in settings.pulses().items():
        if settings.propagation and pulse.peak:
            yield from _pulse(f"field.{index}", pulse, settings.propagation.step)
            if pulse.span[0] >= settings.propagation.duration:
                yield f"field.{index}", "the pulse starts after the run has ended"
    for index, kick in settings.kicks().items():
        if settings.propagation and kick.time > settings.propagation.duration * (1 + 1e-9):
            yield f"field.{index}.time", "the kick comes after the run has ended"


def _unused(settings: Settings, electrons: Electrons) -> Doubts:
    unused = settings.unused
    for doubt in unused.doubts + (unused.doubts_if_moving if settings.ions_move else ()):
        yield "structure", doubt
    if settings.ions_move and settings.velocities()[settings.atoms().fixed].any():
        yield "structure.velocities", "are not used where an atom is fixed"
    if unused.charge is not None and not abs(unused.charge - electrons.charge) < 0.1:
        yield (
            "electrons.charge",
            f"is {electrons.charge}, but the atoms come with a charge of {unused.charge:.3g}, "
            "which is not used: set this key to the charge that you want",
        )


def _bonds(structure: Structure) -> Doubts:
    if bond := short_bond(structure):
        first, second, distance = bond
        pair = name_pair(structure, first, second)
        apart = distance / ANGSTROM
        yield "structure", f"{pair} are only {apart:.2f} angstrom apart: is the unit right?"


def _functional(settings: Settings, electrons: Electrons) -> Doubts:
    foreign = ", ".join(
        f"{symbol} ({file.functional})"
        for symbol, file in settings.pseudopotentials().items()
        if not same_functional(electrons.xc, file.functional)
    )
    if foreign:
        cause = f"{electrons.xc} differs from the functional of the pseudopotential of {foreign}"
        yield "electrons.xc", cause
    for shortcoming in shortcomings(electrons.xc, bool(electrons.temperature)):
        yield "electrons.xc", shortcoming


def _times(settings: Settings) -> Doubts:
    steps = settings.propagation
    if steps is None:
        if settings.timed_fields:
            yield "field", "has no effect without a [propagation] section"
    elif steps.step and steps.step > steps.duration:
        yield "propagation.step", "is longer than the whole duration"
    if steps and steps.ions == "fixed" and not settings.model and settings.velocities().any():
        yield (
            "structure.velocities",
            'have no effect without propagation.ions = "ehrenfest" or "held"',
        )
    if steps and steps.ions == "held" and not settings.velocities().any():
        yield "propagation.ions", 'is "held", but no ion moves: give structure.velocities'
    if max(settings.output.density_at, default=0) > (steps.duration if steps else 0) * (1 + 1e-9):
        yield "output.density_at", "has a time after the end of the run"


def _unresolved(settings: Settings) -> Doubts:
    steps = settings.propagation
    if steps and steps.step and steps.max_energy:
        highest = Resolution(steps.scheme, settings.total_field()).highest_energy(steps.step)
        if highest < steps.max_energy:
            yield (
                "propagation.step",
                f"resolves only {highest / EV:.3g} eV, and max_energy is "
                f"{steps.max_energy / EV:.3g} eV: leave the step out, and pwtd chooses one",
            )


def _weak_field(settings: Settings) -> Doubts:
    steps = settings.propagation
    if not (steps and settings.field) or not SCHEMES[steps.scheme].stages:
        return
    strength = settings.total_field().strength
    weakest = WEAKEST_FIELD if steps.step else WEAKEST_AUTOMATIC_FIELD
    if (slow := slow_response(settings)) / WEAKEST_FIELD < strength / weakest:
        strength, weakest = slow, WEAKEST_FIELD
    if 0 < strength < 0.99 * weakest * steps.tolerance:
        double = ", in double precision" if steps.precision == "single" else ""
        yield (
            "propagation.tolerance",
            f"the response to so weak a field is lost in the solver's error: "
            f"set a tolerance below {strength / weakest:.0e}{double}",
        )


def _pulse(key: str, pulse: fields.Pulse, step: float | None) -> Doubts:
    if isinstance(pulse, fields.Laser):
        reached = pulse.envelope(min(-pulse.envelope.centre, 0))
    else:
        early = np.vstack([pulse.values[pulse.times <= 0], pulse.electric(0)])
        reached = np.linalg.norm(early, axis=1).max() / pulse.peak
        if pulse.overshoot() > LARGEST_OVERSHOOT:
            yield f"{key}.file", "the rows are too sparse for a smooth curve through them: add more"
    if reached > SUDDEN_START:
        yield (
            key,
            f"the field is already on at t = 0, having reached {reached:.1%} of its peak, and the "
            "sudden start excites the system: move the pulse later",
        )
    longest = pulse.time_scale / fields.STEPS_PER_TIME_SCALE
    if step and step > longest:
        is_period = math.isclose(pulse.time_scale * pulse.frequency, 2 * math.pi, rel_tol=0.2)
        yield (
            "propagation.step",
            f"{step / FS:.3g} fs is too long for the {'period' if is_period else 'envelope'} of "
            f"{key} ({pulse.time_scale / FS:.3g} fs): take at most {longest / FS:.2g} fs",
        )
