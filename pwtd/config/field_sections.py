"""The kinds of [[field]]. Each key's docstring is its entry in the manual."""

import math
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from pwtd import fields, units
from pwtd.config import values
from pwtd.config.refusal import Refusal
from pwtd.config.values import (
    Context,
    Direction,
    Kind,
    Section,
    Vector,
    as_typed,
    choice,
    number,
    quantity,
)
from pwtd.fields import STRONGEST_FIELD

_INSTANT = values.time(-1e6 * units.FS)
_INTERVAL = values.time(1e-3)
_ENVELOPE_KEYS = {
    "gaussian": ("fwhm",),
    "sin2": ("duration",),
    "trapezoid": ("duration", "ramp"),
}
_WAVELENGTH = quantity(units.LENGTH, 0.1, 1e12)
_PHOTON_ENERGY = quantity(units.ENERGY, 1e-9, 1e4)


def _frequency(wavelength: float) -> float:
    return 2 * math.pi * units.SPEED_OF_LIGHT / wavelength


def _carrier(value: object, context: Context) -> float:
    try:
        return _PHOTON_ENERGY.read(value, context)
    except ValueError as error:
        try:
            return _frequency(_WAVELENGTH.read(value, context))
        except ValueError:
            raise ValueError(f'{error}. A wavelength, such as "800 nm", will also do') from None


_CARRIER = Kind("energy, or length", _carrier, _PHOTON_ENERGY.write)


class LaserSection(Section):
    """A laser pulse has the field peak * envelope(t - centre) * sin(w (t - centre) + phase), along
    `direction`. The sine is the carrier, and the envelope switches it on and off."""

    kind: Annotated[str, choice("laser")]
    """Selects this kind."""
    wavelength: Annotated[float | None, _WAVELENGTH] = None
    """The carrier's wavelength. Give this or `photon_energy`."""
    photon_energy: Annotated[float | None, _PHOTON_ENERGY] = None
    """The carrier's frequency w, as an energy."""
    peak: Annotated[
        float | None, quantity(units.ELECTRIC_FIELD, -STRONGEST_FIELD, STRONGEST_FIELD)
    ] = None
    """The amplitude along `direction`. Give this or `intensity`."""
    intensity: Annotated[float | None, quantity(units.INTENSITY, 0, STRONGEST_FIELD**2)] = None
    """The peak intensity in vacuum, averaged over a cycle, of both axes together."""
    direction: Direction
    """The polarisation, which is the direction of the field. The vector may have any length."""
    envelope: Annotated[str, choice(*_ENVELOPE_KEYS)] = "gaussian"
    """The shape of the envelope. It is the envelope of the field, and not that of the intensity."""
    envelope_on: Annotated[str, choice("field", "vector_potential")] = "field"
    """With `"vector_potential"` the envelope shapes A = (peak / w) * envelope * cos(w (t - centre)
    + phase), so that A ends at zero however short the pulse is. The field is then -dA/dt."""
    centre: Annotated[float, _INSTANT] = as_typed(None)
    """The middle of the pulse. A Gaussian requires it; the others start at t = 0 by default."""
    fwhm: Annotated[float | None, _INTERVAL] = None
    """The full width at half maximum of a Gaussian envelope."""
    duration: Annotated[float | None, _INTERVAL] = None
    """The whole length of any other envelope, from its start to its end."""
    ramp: Annotated[float | None, _INTERVAL] = None
    """The time in which a trapezoid rises, and also the time in which it falls."""
    phase: Annotated[float, quantity(units.ANGLE, -1e6, 1e6)] = as_typed("0 deg")
    """The carrier's phase at the centre. With `"90 deg"` the carrier is a cosine."""
    ellipticity: Annotated[float, number(-1, 1)] = 0.0
    """The ratio of the minor axis of the field's ellipse to the major axis, so 1 is circular
    polarisation. When it is positive, the field turns from `direction` towards
    `minor_direction`."""
    minor_direction: Annotated[Vector | None, values.DIRECTION] = None
    """You must give this with `ellipticity`. Its part perpendicular to `direction` is the minor
    axis."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, other in (("wavelength", "photon_energy"), ("peak", "intensity")):
            if getattr(self, key) is None and getattr(self, other) is None:
                raise Refusal(key, f"is missing: give {key} or {other}")
            if getattr(self, key) is not None and getattr(self, other) is not None:
                raise Refusal(other, f"give either {key} or {other}, not both")
        needed = _ENVELOPE_KEYS[self.envelope]
        for key in ("fwhm", "duration", "ramp"):
            if (key in needed) != (getattr(self, key) is not None):
                fault = "is missing" if key in needed else "does not apply"
                raise Refusal(key, f"{fault}: a {self.envelope} envelope takes {', '.join(needed)}")
        if self.centre is None:
            if self.duration is None:
                raise Refusal(
                    "centre", "is missing: a gaussian envelope needs the time of its peak"
                )
            self._fill_in(centre=self.duration / 2)
        if self.ramp and self.duration and 2 * self.ramp > self.duration * (1 + 1e-12):
            raise Refusal("ramp", "two ramps are longer than the duration, which includes them")
        if self.ramp and self.envelope_on != "field":
            raise Refusal(
                "envelope_on", "a trapezoid's corners in A would be jumps in the field: use sin2"
            )
        if self.ellipticity:
            if self.minor_direction is None:
                raise Refusal("minor_direction", "is missing: an ellipse needs its second axis")
            axes = fields.unit_vector(self.direction), fields.unit_vector(self.minor_direction)
            if np.linalg.norm(np.cross(*axes)) < 1e-6:
                raise Refusal("minor_direction", "is parallel to direction")
        return self

    def pulse(self) -> fields.Laser:
        envelope: fields.Envelope
        if self.fwhm:
            envelope = fields.Gaussian(self.centre, self.fwhm)
        elif self.ramp:
            envelope = fields.Trapezoid(self.centre, self.duration or 0, self.ramp)
        else:
            envelope = fields.Sin2(self.centre, self.duration or 0)
        return (fields.Laser if self.envelope_on == "field" else fields.PotentialLaser)(
            self.photon_energy or _frequency(self.wavelength or 0),
            self.peak or math.sqrt((self.intensity or 0) / (1 + self.ellipticity**2)),
            self.direction,
            envelope,
            self.phase,
            self.ellipticity,
            self.minor_direction,
        )


class KickSection(Section):
    """A kick is the field strength * delta(t - time), which acts for an instant. It excites all
    frequencies alike."""

    kind: Annotated[str, choice("kick")]
    """Selects this kind."""
    strength: Annotated[float, quantity(units.WAVENUMBER, -100, 100)]
    """The momentum that each electron is given. With `"0.001 1/bohr"` the response stays linear."""
    direction: Direction
    """The direction of the field. The vector may have any length."""
    time: Annotated[float, values.time(0)] = as_typed("0 fs")
    """When it acts. The step before it is shortened to end there, and whole steps follow."""
    triplet: Annotated[bool, values.BOOLEAN] = False
    """If this is true, spin down is kicked the other way, which excites
    [triplets](how-to/spectra.md#triplets). It turns spin on."""

    def kick(self) -> fields.Kick:
        vector = self.strength * fields.unit_vector(self.direction)
        return fields.Kick(vector, self.time, self.triplet)


class TableSection(Section):
    """This field is read from a table in a file."""

    kind: Annotated[str, choice("table")]
    """Selects this kind."""
    file: Annotated[Path, values.PATH]
    """A CSV file, as described under [Tabulated fields](#tabulated-fields)."""
    carrier: Annotated[float | None, _CARRIER] = None
    """The laser's photon energy or wavelength, from which harmonic orders are counted. The default
    is the frequency at which the table is strongest, which is too high for a short pulse."""


class StaticSection(Section):
    """A [static field](how-to/static-fields.md) acts on a molecule, or across a layer. It is on in
    the ground state, and stays on during the steps."""

    kind: Annotated[str, choice("static")]
    """Selects this kind."""
    strength: Annotated[float, quantity(units.ELECTRIC_FIELD, -1, 1)]
    """The field along `direction`."""
    direction: Direction
    """The direction of the field. The vector may have any length."""


FieldSection = LaserSection | KickSection | TableSection | StaticSection
FIELD_KINDS: dict[str, type[FieldSection]] = {
    "laser": LaserSection,
    "kick": KickSection,
    "table": TableSection,
    "static": StaticSection,
}
