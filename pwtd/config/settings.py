"""The settings of one run."""

import hashlib
import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pwtd import fields
from pwtd.atoms.structure import Structure
from pwtd.basis.kpoints import KPoints
from pwtd.config.electrons import Electrons
from pwtd.config.field_sections import (
    FIELD_KINDS,
    FieldSection,
    KickSection,
    LaserSection,
    StaticSection,
    TableSection,
)
from pwtd.config.field_table import read_table
from pwtd.config.film import Film
from pwtd.config.initial_state import InitialState
from pwtd.config.own_potential import OwnPotential, samples
from pwtd.config.photoelectrons import Photoelectrons
from pwtd.config.refusal import naming, under
from pwtd.config.sections import (
    MODEL_KINDS,
    Absorber,
    Nlse,
    Output,
    Parallel,
    Propagation,
    StructureSection,
    Toy,
    as_structure,
)
from pwtd.config.unused import Unused
from pwtd.config.values import Section
from pwtd.errors import InputError
from pwtd.units import SPEED_OF_LIGHT

if TYPE_CHECKING:
    from pwtd.atoms.pseudo import Pseudopotential
    from pwtd.basis.crystal import SymmetricCrystal

SECTIONS: dict[str, Sequence[type[Section]]] = {
    "structure": [StructureSection],
    "electrons": [Electrons],
    "field": list(FIELD_KINDS.values()),
    "initial_state": [InitialState],
    "absorber": [Absorber],
    "photoelectrons": [Photoelectrons],
    "film": [Film],
    "propagation": [Propagation],
    "parallel": [Parallel],
    "output": [Output],
    "model": list(MODEL_KINDS.values()),
}
LISTS = ("field", "initial_state")  # the sections that may come several times
_ELECTRON_DETAILS = {
    "pseudopotentials",
    "projectors",
    "symmetry",
    "symmetry_tolerance",  # a checkpoint keeps the atoms that it was made with
    "unoccupied",
    "tolerance",
    "max_iterations",
    "hubbard_starts",
}
# These defaults are left out, as they are from the checkpoints that predate their keys.
_ABSENT = (
    *(("time", 0), ("triplet", False), ("envelope_on", "field")),
    *(("spin_orbit", False), ("self_interaction", "none"), ("scissor", None), ("scissor", 0)),
)


@dataclass(frozen=True)
class Settings:
    """The input's sections, in atomic units; clock times are in seconds, and memory in bytes.

    A model has no `structure` or `electrons`, and Kohn-Sham has no `model`. `source` names the
    input in messages. `unused` is what came with the atoms and has no key.
    """

    source: str
    structure: StructureSection | None
    electrons: Electrons | None
    model: Toy | Nlse | None
    field: tuple[FieldSection, ...]
    absorber: Absorber | None
    propagation: Propagation | None
    parallel: Parallel
    output: Output
    unused: Unused = Unused()  # noqa: RUF009 (it is frozen)
    step_choice: str = ""  # why pwtd chose the step, if it did
    cutoff_choice: str = ""  # and the cutoff
    initial_state: tuple[InitialState, ...] = ()
    potential: OwnPotential | None = None  # which only Python can give
    photoelectrons: Photoelectrons | None = None
    film: Film | None = None

    def changed(self, **sections: Any) -> Self:
        """A copy that keeps the files that were read, so the sections must not name others."""
        other = copy(self)
        vars(other).update(sections)
        vars(other).pop("_crystal", None)
        return other

    @property
    def ions_move(self) -> bool:
        return bool(self.propagation and self.propagation.ions_move)

    @property
    def wants_symmetry(self) -> bool:
        is_allowed = self.electrons and self.electrons.symmetry is not False
        return bool(is_allowed) and not (self.ions_move or self.potential)

    @property
    def cells(self) -> int:
        """That are followed in time, of which only a thick film has several."""
        return (self.film and self.film.cells) or 1

    @property
    def has_feedback(self) -> bool:
        """Whether the current acts back on the vector potential."""
        return bool(self.propagation and (self.film or self.propagation.induced_key))

    @property
    def starts_at_rest(self) -> bool:
        """Whether the electrons would stand still with no field."""
        return all(entry.relax for entry in self.initial_state)

    @property
    def wants_stress(self) -> bool:
        if self.output.stress is not None or not (electrons := self.electrons):
            return bool(self.output.stress)
        return bool(electrons.kpoints) and not self.propagation and electrons.functional.has_energy

    def atoms(self) -> Structure:
        """As they were given."""
        return self._structure

    def crystal(self) -> "SymmetricCrystal | None":
        """The symmetry that the atoms have to within the tolerance. A molecule has None."""
        return self._crystal

    def corner(self) -> np.ndarray:
        """The fractional coordinates at which a picture of the cell begins."""
        return (
            np.zeros(3) if self.electrons and self.electrons.kpoints else self.atoms().vacuum_cut()
        )

    def cube_times(self) -> list[float]:
        """Rising, and each once."""
        times = list(self.output.density_at)
        if every := self.output.density_every:
            duration = self.propagation.duration if self.propagation else 0
            times += [n * every for n in range(int(duration / every * (1 + 1e-9)) + 1)]
        return sorted(set(times))

    def velocities(self) -> np.ndarray:
        """The ions' starting velocities, one row an atom."""
        given = self.structure and self.structure.velocities
        return np.array(given or np.zeros_like(self.atoms().positions))

    def pulses(self) -> dict[int, fields.Pulse]:
        """The lasers and tables, by their place among the [[field]] entries."""
        return self._pulses

    def kicks(self) -> dict[int, fields.Kick]:
        entries = enumerate(self.field)
        return {index: entry.kick() for index, entry in entries if isinstance(entry, KickSection)}

    def static_fields(self) -> dict[int, np.ndarray]:
        entries = enumerate(self.field)
        static = {index: entry for index, entry in entries if isinstance(entry, StaticSection)}
        return {
            n: entry.strength * fields.unit_vector(entry.direction) for n, entry in static.items()
        }

    def static_field(self) -> np.ndarray:
        """It belongs to the system, and is no part of the `total_field`."""
        return sum(self.static_fields().values(), np.zeros(3))

    @property
    def timed_fields(self) -> int:
        """The number of [[field]] entries that are not static."""
        return len(self.field) - len(self.static_fields())

    def total_field(self) -> fields.Field:
        kicks = []
        marks = [self.propagation.duration] if self.propagation else []
        for kick in self.kicks().values():
            # Times that differ only by their units' rounding would leave a step of no length.
            marks.append(next((t for t in marks if math.isclose(t, kick.time)), kick.time))
            kicks.append(kick._replace(time=marks[-1]))
        return fields.Field(tuple(self._pulses.values()), kicks=kicks)

    def pseudopotentials(self) -> "dict[str, Pseudopotential]":
        """By species."""
        return self._pseudopotentials

    def electron_count(self) -> int:
        """The valence electrons, of both spins together."""
        valence = sum(self._pseudopotentials[name].valence for name in self.atoms().species)
        if abs(valence - round(valence)) > 1e-6:
            cause = f"the valences add up to {valence:g}, which is not a whole number"
            raise InputError(f"{self.source}: electrons.pseudopotentials: {cause}")
        return round(valence) - (self.electrons.charge if self.electrons else 0)

    def as_input(self) -> dict[str, Any]:
        """A JSON-ready input with every default filled in, which reads back as these settings."""
        context = {"is_model": self.model is not None}
        data: dict[str, Any] = {}
        for name, section in vars(self).items():
            if isinstance(section, Section):
                data[name] = section.model_dump(context=context, exclude_none=name == "structure")
            elif name in LISTS and (section or (name == "field" and not self.model)):
                data[name] = [e.model_dump(exclude_none=True, by_alias=True) for e in section]
        return data

    def ground_state_physics(self) -> dict[str, object]:
        """All that fixes the ground state, by dotted key, in a form that ignores spelling."""
        if self.electrons is None:
            return _flat("model", dict(self.model or {}))
        structure = self.atoms()
        atoms = zip(structure.species, _rounded(structure.positions), strict=True)
        electrons = {key: value for key, value in self.electrons if key not in _ELECTRON_DETAILS}
        if self.electrons.temperature is None:  # then they cannot change the state
            del electrons["bands"]
            if self.electrons.spin.ignores_moments:
                del electrons["moments"]
        for key, table in self.electrons.shell_tables.items():
            del electrons[key]
            electrons |= {f"{key}.{shell}": energy for shell, energy in table.items()}
        electrons = {key: value for key, value in electrons.items() if (key, value) not in _ABSENT}
        checksums = {symbol: file.checksum for symbol, file in self._pseudopotentials.items()}
        static = self.static_field()
        return {
            **({"field (static)": _rounded(static, 12)} if static.any() else {}),
            "structure.cell": _rounded(structure.cell),
            "structure.atoms": [[symbol, *position] for symbol, position in atoms],
            **_flat("electrons", electrons | {"pseudopotentials": checksums}),
        }

    def physics(self) -> dict[str, object]:
        """All that a restart may not change, in the form of `ground_state_physics`."""
        physics = self.ground_state_physics()
        for index, entry in enumerate(self.field):
            physics |= _flat(f"field.{index}", _field_physics(entry, self._pulses.get(index)))
        for index, change in enumerate(self.initial_state):
            keys = change.model_dump(by_alias=True) | {"temperature": change.temperature}
            if change.file:
                with naming(self.source), under(f"initial_state.{index}.file"):
                    keys["file"] = _checksum(change.file)
            physics |= _flat(f"initial_state.{index}", keys)
        if self.potential:
            values = samples(self.potential, self.atoms().unwrapped(), self.source)
            weights = np.sqrt(2 + np.arange(values.size))
            physics["potential"] = float(np.nan_to_num(values).ravel() @ weights)
        physics |= _flat("absorber", dict(self.absorber or {}))
        physics |= _flat("photoelectrons", dict(self.photoelectrons or {}))
        physics |= _flat("film", dict(self.film or {}))
        if steps := self.propagation:
            chosen: dict[str, Any] = {"scheme": steps.scheme, "step": steps.step or "auto"}
            chosen |= {"accuracy": steps.accuracy} if steps.step is None else {}
            chosen |= {} if self.model else {"gauge": steps.gauge, "ions": steps.ions}
            chosen |= {"induced_field": steps.induced_field or None, "lrc": steps.lrc or None}
            chosen |= {"potential": steps.potential} if steps.is_frozen else {}
            physics |= _flat("propagation", chosen)
            if self.structure and steps.ions_move:
                physics["structure.velocities"] = _rounded(self.velocities(), 12)
                # Absent by default, as they are from the checkpoints that predate these keys.
                if masses := self.structure.masses:
                    physics["structure.masses"] = _rounded(np.array(masses))
                if fixed := self.structure.fixed:
                    physics["structure.fixed"] = list(fixed)
        return physics

    @cached_property
    def _structure(self) -> Structure:
        if self.structure is None:
            raise InputError(f"{self.source}: structure: a model has no atoms")
        return as_structure(self.structure)

    @cached_property
    def _crystal(self) -> "SymmetricCrystal | None":
        if not ((electrons := self.electrons) and electrons.kpoints):
            return None
        from pwtd.basis.crystal import SymmetricCrystal, is_worth_searching

        kpoints = KPoints(electrons.kpoints, electrons.shifts, None)
        if not is_worth_searching(self.atoms(), kpoints):
            return None
        return SymmetricCrystal(
            self.atoms(),
            electrons.symmetry_tolerance,
            electrons.density_cutoff,
            kpoints,
            electrons.moments or (),
            electrons.spin_orbit,
        )

    @cached_property
    def _pulses(self) -> dict[int, fields.Pulse]:
        pulses: dict[int, fields.Pulse] = {}
        for index, entry in enumerate(self.field):
            if isinstance(entry, LaserSection):
                pulses[index] = entry.pulse()
            elif isinstance(entry, TableSection):
                with naming(self.source), under(f"field.{index}.file"):
                    pulses[index] = read_table(entry.file, entry.carrier)
        return pulses

    @cached_property
    def _pseudopotentials(self) -> "dict[str, Pseudopotential]":
        from pwtd.atoms.pseudo import find_pseudopotentials

        if self.electrons is None:
            return {}
        structure = self.atoms()
        elements = dict(zip(structure.species, structure.symbols, strict=True))
        with naming(self.source), under("electrons.pseudopotentials"):
            return find_pseudopotentials(self.electrons.pseudopotentials, elements)


def _field_physics(entry: FieldSection, pulse: fields.Pulse | None) -> dict[str, Any]:
    physics = {key: value for key, value in entry if (key, value) not in _ABSENT}
    physics.pop("carrier", None)  # it changes only the analysis
    for key in ("direction", "minor_direction"):
        if physics.get(key):
            physics[key] = _rounded(fields.unit_vector(physics[key]), 10)
    if isinstance(pulse, fields.Laser):
        del physics["photon_energy"], physics["intensity"]
        physics.update(wavelength=2 * math.pi * SPEED_OF_LIGHT / pulse.frequency, peak=pulse.peak)
    elif isinstance(pulse, fields.Tabulated):
        numbers = np.column_stack([pulse.times, pulse.values]).astype("<f8") + 0.0
        physics["file"] = hashlib.sha256(numbers.tobytes()).hexdigest()
    return physics


def _checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None


def _rounded(array: np.ndarray, decimals: int = 7) -> list:
    return (array.round(decimals) + 0.0).tolist()  # adding zero makes -0.0 plain


def _flat(section: str, values: dict[str, Any]) -> dict[str, object]:
    """Dotted keys, with numbers rounded past the noise of converting their units."""

    def canonical(value: object) -> object:
        if isinstance(value, float):
            return float(f"{value:.10g}")
        if isinstance(value, tuple):
            return [list(item) if isinstance(item, tuple) else item for item in value] or None
        return value

    return {f"{section}.{key}": canonical(value) for key, value in values.items()}
