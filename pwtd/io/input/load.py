"""From tables of keys to settings, section by section."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ValidationError

from pwtd.config import Electrons, Refusal, Settings, naming, sections, under
from pwtd.config.field_sections import FIELD_KINDS
from pwtd.config.film import Film
from pwtd.config.initial_state import InitialState
from pwtd.config.photoelectrons import Photoelectrons
from pwtd.config.refusal import advice
from pwtd.config.sections import as_structure
from pwtd.config.settings import LISTS, SECTIONS
from pwtd.config.unused import Unused
from pwtd.config.values import Section, choice
from pwtd.coupling import coupling_of
from pwtd.io.input.consistency import cross_check
from pwtd.io.input.document import apply_override, read_document, tidy
from pwtd.io.input.filling import with_filling
from pwtd.io.input.film import with_cells
from pwtd.io.input.geometry import inlined
from pwtd.io.input.species import by_species
from pwtd.io.input.spinors import spin_orbit_defaults
from pwtd.io.input.step import with_chosen_step, with_enough_digits
from pwtd.text import nearest

if TYPE_CHECKING:
    from ase import Atoms

MOST_FIELDS = 100
# What other codes, and habit, call our keys.
_SYNONYMS = {
    **dict.fromkeys(("ecut", "ecutwfc", "encut"), "cutoff"),
    **dict.fromkeys(("dt", "timestep", "time_step"), "step"),
    **dict.fromkeys(("frequency", "omega", "energy"), "photon_energy"),
    **dict.fromkeys(("polarization", "polarisation"), "direction"),
    **dict.fromkeys(("constraints", "frozen", "freeze"), "fixed"),
    **dict.fromkeys(("smearing", "degauss", "sigma", "occupations"), "temperature"),
    **dict.fromkeys(("nbnd", "nbands", "nstate"), "bands"),
    **dict.fromkeys(("magmom", "magmoms", "starting_magnetization"), "moments"),
    **dict.fromkeys(("soc", "lspinorb", "lsorbit", "spinorbit"), "spin_orbit"),
    **dict.fromkeys(("u", "hubbard_u", "ldau", "plus_u"), "hubbard"),
    **{"ecutrho": "density_cutoff", "functional": "xc", "spin": "magnetization", "type": "kind"},
    **{"amplitude": "peak", "positions": "atoms", "lattice": "cell", "laser": "field"},
    **{"supercell": "repeat", "fractional": "coordinates", "delay": "time"},
}

S = TypeVar("S", bound=Section)


def read_settings(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Settings:
    """Read and check an input file. An override reads `propagation.step="0.02 fs"`."""
    path = Path(path)
    with naming(str(path)):
        document = read_document(path)
        for override in overrides:
            apply_override(document, override)
    return settings_from_dict(document, folder=path.parent, source=str(path))


def settings_from_dict(
    data: Mapping[str, Any],
    *,
    folder: Path = Path("."),
    source: str = "settings",
    atoms: "Atoms | None" = None,
    check: bool = True,
) -> Settings:
    """Settings from the tables of an input file, whose paths are relative to `folder`.

    `atoms` stands in for `structure.atoms`. With `check=False` the sections are not checked
    against each other, nor pseudopotentials and tables read, as suits a finished run's `input`.
    """
    with naming(source):
        if not isinstance(data, Mapping):
            raise Refusal("", "must be a table of sections")
        document = tidy(data)
        _refuse_unknown(document, list(SECTIONS))
        if atoms is not None:
            document.setdefault("structure", {})
        if "structure" in document and "model" not in document:
            document.setdefault("electrons", {})
        settings = _settings(document, folder, source, atoms)
        return _completed(settings, document) if check else settings


def _completed(settings: Settings, document: dict[str, Any]) -> Settings:
    """Checked, and with the defaults that follow from other sections."""
    typed = document.get("propagation", {})
    if electrons := settings.electrons:
        electrons = with_filling(settings, electrons, document["electrons"])
        settings = settings.changed(electrons=electrons)
    if electrons and settings.film:
        settings = with_cells(settings, settings.film, electrons)
    if settings.propagation and "step" not in typed:
        settings = with_chosen_step(settings, settings.propagation, "scheme" in typed)
    cross_check(settings)
    if not settings.propagation or str(typed.get("precision")).strip().lower() == "single":
        return settings
    steps = with_enough_digits(settings, settings.propagation, "tolerance" in typed)
    return settings.changed(propagation=steps)


def _settings(
    document: dict[str, Any], folder: Path, source: str, atoms: "Atoms | None"
) -> Settings:
    is_model = "model" in document
    context = {"folder": folder, "is_model": is_model}
    _check_outline(document, is_model)

    def optional(name: str, section: type[S], defaults: Mapping[str, Any] = {}) -> S | None:
        if name not in document:
            return None
        with under(name):
            return _validate(section, {**defaults, **_table(document[name])}, context)

    def section_at(key: str, section: type[S], data: Any) -> S:
        with under(key):
            return _validate(section, _table(data), context)

    def of_kind(key: str, kinds: Mapping[str, type[Section]], data: Any) -> Any:
        with under(key):
            return _validate(_kind(_table(data), kinds), data, context)

    structure = optional("structure", sections.StructureSection)
    unused = Unused()
    moments = None
    copies = 1
    if structure:
        copies = prod(structure.repeat or ())
        with under("structure"):
            structure, unused, moments = inlined(
                structure, atoms, _labels_in(document["electrons"])
            )
    vectors = unused.moment_vectors and copies * unused.moment_vectors
    defaults = spin_orbit_defaults(document.get("electrons"), vectors)
    defaults = {"moments": moments, **defaults}
    electrons = optional("electrons", Electrons, defaults)
    cutoff_choice = ""
    if structure and electrons and electrons.cutoff is None:
        cutoff, symbol = _highest_hint(*by_species(structure, electrons, unused.labels)[:2])
        cutoff_choice = f"as the pseudopotential of {symbol} needs"
        electrons = optional("electrons", Electrons, defaults | {"cutoff": f"{cutoff} Ha"})
    if structure and electrons:
        structure, electrons, doubts = by_species(structure, electrons, unused.labels)
        unused = replace(unused, doubts=(*unused.doubts, *doubts))
    count = len(as_structure(structure).symbols) if structure and copies > 1 else 0
    if electrons and electrons.moments and copies * len(electrons.moments) == count:
        electrons = electrons.changed(moments=copies * electrons.moments)
    usual: Mapping[str, object]
    usual = {"gauge": coupling_of(electrons).gauge} if electrons else sections.MODEL_PROPAGATION
    return Settings(
        source=source,
        structure=structure,
        electrons=electrons,
        model=of_kind("model", sections.MODEL_KINDS, document["model"]) if is_model else None,
        field=tuple(
            of_kind(f"field.{index}", FIELD_KINDS, entry)
            for index, entry in enumerate(document.get("field", []))
        ),
        absorber=optional("absorber", sections.Absorber),
        photoelectrons=optional("photoelectrons", Photoelectrons),
        film=optional("film", Film),
        propagation=optional("propagation", sections.Propagation, usual),
        parallel=optional("parallel", sections.Parallel) or sections.Parallel(),
        output=optional("output", sections.Output) or sections.Output(),
        unused=unused,
        cutoff_choice=cutoff_choice,
        initial_state=tuple(
            section_at(f"initial_state.{index}", InitialState, entry)
            for index, entry in enumerate(document.get("initial_state", []))
        ),
    )


def _labels_in(electrons: object) -> set[str]:
    """Those that its tables name, as in `Fe2` or `Fe2-d`."""
    values = electrons.values() if isinstance(electrons, dict) else ()
    keys = (key for table in values if isinstance(table, dict) for key in table)
    return {re.sub("_[spdf]$", "", key) for key in keys}


def _highest_hint(section: sections.StructureSection, electrons: Electrons) -> tuple[int, str]:
    """The cutoff in Ha, and the element that asks for it."""
    from pwtd.atoms.pseudo import find_pseudopotentials
    from pwtd.atoms.pseudo.cutoffs import hinted_cutoff

    structure = as_structure(section)
    elements = dict(zip(structure.species, structure.symbols, strict=True))
    with under("electrons.pseudopotentials"):
        pseudos = find_pseudopotentials(electrons.pseudopotentials, elements)
    with under("electrons.cutoff"):
        return max((hinted_cutoff(pseudo), pseudo.symbol) for pseudo in pseudos.values())


def _check_outline(document: dict[str, Any], is_model: bool) -> None:
    for name in LISTS:
        entries = document.get(name, [])
        if not isinstance(entries, list) or len(entries) > MOST_FIELDS:
            raise Refusal(name, f"must be at most {MOST_FIELDS} sections, each headed [[{name}]]")
    if is_model:
        for name in ("structure", "electrons", *LISTS, "absorber", "photoelectrons", "film"):
            if document.get(name, []) != []:
                raise Refusal(name, "does not apply to a [model]")
    elif "structure" not in document:
        raise Refusal("structure", "is missing: give [structure], or [model]")


def _table(data: object) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise ValueError("must be a section: a name in square brackets, with keys under it")
    return data


def _kind(data: dict[str, Any], kinds: Mapping[str, type[S]]) -> type[S]:
    if "kind" not in data:
        _refuse_unknown(
            data, list({key: 0 for kind in kinds.values() for key in kind.model_fields})
        )
        raise Refusal("kind", f"is missing: choose from {', '.join(kinds)}")
    with under("kind"):
        return kinds[choice(*kinds).read(data["kind"], {})]


def _refuse_unknown(data: dict[str, Any], known: list[str]) -> None:
    for key, value in data.items():
        if key in known:
            continue
        if _SYNONYMS.get(key) in known:
            raise Refusal(key, f"unknown key: did you mean {_SYNONYMS[key]}?")
        homes = [
            f"[{name}]" if len(kinds) == 1 else f"a {name} of another kind"
            for name, kinds in SECTIONS.items()
            if any(key in kind.known_keys() for kind in kinds)
        ]
        if homes and not isinstance(value, dict) and not nearest(key, known, 0.8):
            raise Refusal(key, f"unknown key here: it belongs in {' or '.join(homes)}")
        raise Refusal(key, f"unknown key: {advice(key, known)}")


def _validate(section: type[S], data: dict[str, Any], context: dict[str, Any]) -> S:
    _refuse_unknown(data, section.known_keys())
    try:
        return section.model_validate(data, context=context)
    except ValidationError as failure:
        first = failure.errors()[0]
        with under(".".join(map(str, first["loc"]))):
            if first["type"] == "missing":
                raise ValueError("is missing") from None
            raise first.get("ctx", {}).get("error") or ValueError(first["msg"]) from None
