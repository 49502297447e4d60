"""The scheme, the step and the digits that an input leaves open."""

from math import floor, inf, log10, pi, sqrt

import numpy as np

from pwtd.config import MOST_STEPS, Propagation, Refusal, Resolution, Settings
from pwtd.config.photoelectrons import AIM, turn_for
from pwtd.config.sections import (
    LEAST_USEFUL_TOLERANCE,
    SINGLE_PRECISION_TOLERANCE,
    WEAKEST_AUTOMATIC_FIELD,
    WEAKEST_FIELD,
)
from pwtd.coupling import VALENCE_RANGE, coupling_of
from pwtd.dynamics import SCHEMES
from pwtd.fields import STEPS_PER_TIME_SCALE, Field
from pwtd.hamiltonian.terms import TERMS
from pwtd.units import EV, FS

AS_ASKED = "as max_energy asks"
_SLOW = 3 * EV  # above every vibration, and what slow ions excite
_LONGEST_ION_STEP = 0.05 * FS
_LONGEST_FLIGHT = 0.2  # bohr
_VIBRATION_STEP = sqrt(24) / 0.02  # times the root of Verlet's error in the frequency of H2
_RINGING = 0.02  # of the orbitals' norm
_DEEPEST_LEVEL = 5.0  # Ha
_STILL_TOLERANCE = 1e-7
_IN_A_FILM = 20
_FAST_PULSE = 0.8 * EV  # measured on silicon


def with_chosen_step(settings: Settings, steps: Propagation, has_scheme: bool) -> Settings:
    """The duration's length has no say, so that a run can be extended."""
    field = settings.total_field()
    speed = np.linalg.norm(settings.velocities(), axis=1).max() * (steps.ions_move)
    natural, cause = max(_energies(settings, steps, field, speed))
    if steps.max_energy:
        cause = AS_ASKED
    energy = steps.max_energy or EV * float(f"{natural / EV:.3g}")
    if not has_scheme:
        is_gentle = field.kicks or energy <= _SLOW
        is_gentle = is_gentle and not (len(field.pulse_times()) or settings.photoelectrons)
        scheme = "pt-cn" if is_gentle else "pt-gl4"
        steps = steps.changed(scheme=scheme)
    limits = {
        "": Resolution(steps.scheme, field).step_for(energy),
        "faster motion must not fold back into that range": pi / natural,
        "the pulse's shape": min(
            (p.time_scale / STEPS_PER_TIME_SCALE for p in field.pulses if p.peak), default=inf
        ),
        "the ions' motion": _for_ions(speed) if steps.ions_move else inf,
        "the fastest photoelectrons": _for_photoelectrons(settings, steps),
        "stability": _stable(settings, steps, field),
    }
    reason = min(limits, key=limits.__getitem__)
    step = FS * _two_digits(limits[reason] / FS)
    if steps.duration > MOST_STEPS * step:
        count = f"{steps.duration / step:.2g} steps"
        raise Refusal("propagation.max_energy", f"takes {count}: the limit is {MOST_STEPS:.0e}")
    why = f"to resolve {energy / EV:.3g} eV, {cause}{reason and '; shortened for this: '}{reason}"
    steps = steps.changed(step=step, max_energy=energy)
    return settings.changed(propagation=steps, step_choice=why)


def with_enough_digits(settings: Settings, steps: Propagation, has_tolerance: bool) -> Propagation:
    """Some runs need more than the defaults give."""
    electrons = settings.electrons
    strength = settings.total_field().strength
    # Automatic steps are chosen from the orbitals' motion, so the solver must resolve it.
    needed = float(f"{strength / WEAKEST_AUTOMATIC_FIELD:.3g}")
    if not steps.step and 0 < needed < steps.tolerance:
        steps = steps.changed(tolerance=max(needed, min(steps.tolerance, LEAST_USEFUL_TOLERANCE)))
    faintest = slow_response(settings)
    if (
        not has_tolerance
        and SCHEMES[steps.scheme].stages
        and faintest < WEAKEST_FIELD * steps.tolerance
    ):
        needed = float(f"{faintest / WEAKEST_AUTOMATIC_FIELD:.3g}")
        steps = steps.changed(tolerance=max(needed, LEAST_USEFUL_TOLERANCE))
    # A smeared state that nothing drives shows only whether it holds.
    if electrons and electrons.temperature and not (has_tolerance or steps.ions_move or strength):
        steps = steps.changed(tolerance=_STILL_TOLERANCE)
    precisions = [term.precision(electrons) for term in TERMS] if electrons else []
    if steps.tolerance < SINGLE_PRECISION_TOLERANCE or "double" in precisions:
        return steps.changed(precision="double")
    return steps


def slow_response(settings: Settings) -> float:
    """The strength of a fast field that drives as much current as a crystal's slow pulses do.

    Below its gap the current is the polarisation's rate of change, so it falls with the frequency.
    The solver's error in it does not. A film's counts for less, since its error radiates and adds
    up. It is infinite where there is no such loss.
    """
    field = settings.total_field()
    if not settings.electrons or coupling_of(settings.electrons).is_finite:
        return inf
    sizes = (abs(p.peak) * min(p.frequency / _FAST_PULSE, 1) for p in field.pulses)
    size = max([0, *sizes, *(kick.strength for kick in field.kicks)])
    size /= _IN_A_FILM if settings.film else 1
    return size if size < field.strength else inf


def automatic_limits(settings: Settings, steps: Propagation) -> tuple[float, float]:
    """The longest automatic step, and the faintest motion of the orbitals that it must resolve.

    Ions that start to move set the electrons ringing, with an amplitude of about their speed. With
    no field, nobody asks for the phase of that.
    """
    field = settings.total_field()
    wanted = steps.max_energy
    longest = Resolution(steps.scheme, field).step_for(wanted) if wanted else inf
    longest = min(longest, _for_photoelectrons(settings, steps))
    if not steps.ions_move or field.strength:
        return longest, 0.0
    return min(longest, _VIBRATION_STEP * sqrt(steps.accuracy)), _RINGING


def _energies(
    settings: Settings, steps: Propagation, field: Field, speed: float
) -> list[tuple[float, str]]:
    """The highest photon energy that each part of the run brings about, with its cause."""
    electrons = settings.electrons
    energies = [(_SLOW, "which is above every vibration")]
    assert electrons
    if steps.is_open_ended:
        energies.append(
            (VALENCE_RANGE / 2, "the range of the bound lines and of a crystal's peaks")
        )
    elif field.kick_times:
        energies.append((VALENCE_RANGE, "the range of the valence electrons' absorption"))
    if not settings.starts_at_rest:
        energies.append((VALENCE_RANGE, "the range of the valence electrons' own motion"))
    if steps.induced_field:
        plasmon = sqrt(4 * pi * settings.electron_count() / settings.atoms().volume)
        energies.append((1.5 * plasmon, "which is 1.5 times the plasma frequency"))
    if pulses := [pulse for pulse in field.pulses if pulse.peak]:
        highest = max(pulse.frequency for pulse in pulses)
        if settings.photoelectrons:  # which are then the result, and not the harmonics
            energies.append((highest, "the field's photon energy"))
        else:
            energies.append((3 * highest, "the field's third harmonic"))
            energies.append(coupling_of(electrons).highest_harmonic(field, highest))
    energies += [(w, "for the induced density") for w in settings.output.induced_density]
    # An ion that strikes an electron of momentum 1 head on gives it this much.
    energies.append((2 * speed * (speed + 1), "the most that the fastest ion gives an electron"))
    return energies


def _for_photoelectrons(settings: Settings, steps: Propagation) -> float:
    if not (settings.photoelectrons and settings.electrons):
        return inf
    return turn_for(steps.scheme, AIM) / settings.photoelectrons.gain(settings.electrons.charge)


def _for_ions(speed: float) -> float:
    return min(_LONGEST_ION_STEP, _LONGEST_FLIGHT / speed if speed else inf)


def _stable(settings: Settings, steps: Propagation, field: Field) -> float:
    """Half of an explicit scheme's limit, since near it the norm drifts."""
    assert settings.electrons
    highest = settings.electrons.cutoff
    if steps.gauge == "velocity":
        highest = (sqrt(2 * highest) + field.largest_potential()) ** 2 / 2
    else:
        highest += field.strength * np.linalg.norm(settings.atoms().cell, axis=1).sum() / 2
    ends = -_DEEPEST_LEVEL, highest
    return SCHEMES[steps.scheme].longest_stable_step(*ends) / 2


def _two_digits(x: float) -> float:
    """Rounded down."""
    digits = 1 - floor(log10(x))
    return floor(x * 10**digits * (1 + 1e-9)) / 10**digits
