"""The scheme and the step of an input that names no step."""

from math import floor, inf, log10, pi, sqrt

import numpy as np

from pwtd.config import Settings
from pwtd.config.refusal import Refusal
from pwtd.config.resolution import Resolution
from pwtd.config.sections import MOST_STEPS, Propagation
from pwtd.dynamics import SCHEMES
from pwtd.fields import STEPS_PER_TIME_SCALE, Field
from pwtd.units import EV, FS

VALENCE_RANGE = 30 * EV  # within which the valence electrons absorb
_IONISATION = 0.5  # Ha: above that of nearly any neutral molecule in an LDA or a GGA
_SLOW = 3 * EV  # above every vibration, and what slow ions excite
_LONGEST_ION_STEP, _LONGEST_FLIGHT = 0.05 * FS, 0.2  # the second in bohr
_VIBRATION_STEP = sqrt(24) / 0.02  # times the root of Verlet's error in the frequency of H2
_RINGING = 0.02  # of the orbitals' norm
_DEEPEST_LEVEL = 5.0  # Ha


def choose_step(settings: Settings, steps: Propagation, has_scheme: bool) -> str:
    """Fills in `steps`, and returns why. The duration has no say, so that a run can be extended."""
    field = settings.total_field()
    speed = np.linalg.norm(settings.velocities(), axis=1).max() * (steps.ions != "fixed")
    natural, cause = max(_energies(settings, steps, field, speed))
    if steps.max_energy:
        cause = "as max_energy asks"
    steps.max_energy = steps.max_energy or EV * float(f"{natural / EV:.3g}")
    if not has_scheme:
        is_gentle = field.kicks or steps.max_energy <= _SLOW
        steps.scheme = "pt-cn" if is_gentle and not len(field.pulse_times()) else "pt-gl4"
    limits = {
        "": Resolution(steps.scheme, field).step_for(steps.max_energy),
        "faster motion must not fold back into that range": pi / natural,
        "the pulse's shape": min(
            (p.time_scale / STEPS_PER_TIME_SCALE for p in field.pulses if p.peak), default=inf
        ),
        "the ions' motion": _for_ions(speed) if steps.ions != "fixed" else inf,
        "stability": _stable(settings, steps, field),
    }
    reason = min(limits, key=limits.__getitem__)
    steps.step = FS * _two_digits(limits[reason] / FS)
    if steps.duration > MOST_STEPS * steps.step:
        count = f"{steps.duration / steps.step:.2g} steps"
        raise Refusal("propagation.max_energy", f"takes {count}: the limit is {MOST_STEPS:.0e}")
    return f"to resolve {steps.max_energy / EV:.3g} eV, {cause}" + (
        f"; shortened for this: {reason}" if reason else ""
    )


def automatic_limits(settings: Settings, steps: Propagation) -> tuple[float, float]:
    """The longest automatic step, and the faintest motion of the orbitals that it must resolve.

    Ions that start to move set the electrons ringing, with an amplitude of about their speed. With
    no field, nobody asks for the phase of that.
    """
    field, wanted = settings.total_field(), steps.max_energy
    longest = Resolution(steps.scheme, field).step_for(wanted) if wanted else inf
    if steps.ions == "fixed" or field.strength:
        return longest, 0.0
    return min(longest, _VIBRATION_STEP * sqrt(steps.accuracy)), _RINGING


def _energies(
    settings: Settings, steps: Propagation, field: Field, speed: float
) -> list[tuple[float, str]]:
    """The highest photon energy that each part of the run brings about, with its cause."""
    electrons, energies = settings.electrons, [(_SLOW, "which is above every vibration")]
    assert electrons
    if field.kick_times:
        energies.append((VALENCE_RANGE, "the range of the valence electrons' absorption"))
    if steps.induced_field:
        plasmon = sqrt(4 * pi * settings.electron_count() / settings.atoms().volume)
        energies.append((1.5 * plasmon, "which is 1.5 times the plasma frequency"))
    if pulses := [pulse for pulse in field.pulses if pulse.peak]:
        highest = max(pulse.frequency for pulse in pulses)
        energies.append((3 * highest, "the field's third harmonic"))
        if electrons.kpoints:
            orders = min(30 * highest, VALENCE_RANGE)
            energies.append((max(orders, VALENCE_RANGE / 2), "which covers a crystal's harmonics"))
        else:
            # Lewenstein and others, Phys. Rev. A 49, 2117 (1994). Up is the peak of A^2 / 4.
            ponderomotive = min(_largest_potential(field) ** 2 / 4, electrons.cutoff / 3.17)
            ionisation = _IONISATION * (1 + max(electrons.charge, 0))
            cutoff = 1.32 * ionisation + 3.17 * ponderomotive
            energies.append((cutoff, "the harmonics' cutoff 1.32 Ip + 3.17 Up"))
    # An ion that strikes an electron of momentum 1 head on gives it this much.
    energies.append((2 * speed * (speed + 1), "the most that the fastest ion gives an electron"))
    return energies


def _for_ions(speed: float) -> float:
    return min(_LONGEST_ION_STEP, _LONGEST_FLIGHT / speed if speed else inf)


def _stable(settings: Settings, steps: Propagation, field: Field) -> float:
    """Half of an explicit scheme's limit, since near it the norm drifts."""
    assert settings.electrons
    highest = settings.electrons.cutoff
    if steps.gauge == "velocity":
        highest = (sqrt(2 * highest) + _largest_potential(field)) ** 2 / 2
    else:
        highest += field.strength * np.linalg.norm(settings.atoms().cell, axis=1).sum() / 2
    ends = -_DEEPEST_LEVEL, highest
    return SCHEMES[steps.scheme].longest_stable_step(*ends) / 2


def _largest_potential(field: Field) -> float:
    times = [*field.pulse_times(), *field.kick_times]
    return max((float(np.linalg.norm(field.vector_potential(t))) for t in times), default=0.0)


def _two_digits(x: float) -> float:
    """Rounded down."""
    digits = 1 - floor(log10(x))
    return floor(x * 10**digits * (1 + 1e-9)) / 10**digits
