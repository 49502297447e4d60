"""Atoms of one element that differ in their pseudopotential or their U, by their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from pwtd.atoms.labels import element, format_atoms
from pwtd.config import Electrons, Refusal
from pwtd.config.sections import StructureSection, as_structure

_SHELLS = "spdf"


def by_species(
    section: StructureSection, electrons: Electrons, labels: Sequence[str]
) -> tuple[StructureSection, Electrons, list[str]]:
    """An inlined structure's atoms and the tables' keys, named by species; and the doubts.

    A species is the atoms of an element that are treated alike. It has the element's name unless
    a label sets it apart, so labels that make no difference leave no trace.
    """
    table = electrons.pseudopotentials
    files = dict(table) if isinstance(table, dict) else {}
    tables = {key: dict(us) for key, us in electrons.shell_tables.items()}
    named = {key.partition("-")[0] for key in chain(files, *tables.values())}
    if all(name == element(name) for name in named):
        return section, electrons, []
    doubts = _widen_files(files, labels)
    for key, us in tables.items():
        doubts += _widen_us(f"electrons.{key}", us, labels)

    def file_of(label: str) -> Path | None:
        return files.get(label, files.get(element(label)))

    treatments = {x: (file_of(x), [_us_of(x, us) for us in tables.values()]) for x in labels}
    names = {label: _species(label, treatments, named) for label in treatments}
    structure = replace(as_structure(section), species=tuple(names[label] for label in labels))
    if files:
        chosen = {name: file for label, name in names.items() if (file := file_of(label))}
        electrons = electrons.changed(pseudopotentials=chosen)
    present = set(map(element, labels))
    for key, us in tables.items():
        absent = {shell: u for shell, u in us.items() if u and element(shell) not in present}
        own = _table_of_us({name: _us_of(label, us) for label, name in names.items()})
        electrons = electrons.changed(**{key: absent | own})
    return section.changed(atoms=format_atoms(structure)), electrons, doubts


def _us_of(label: str, us: Mapping[str, float]) -> list[float]:
    return [us.get(f"{label}-{l}", us.get(f"{element(label)}-{l}", 0.0)) for l in _SHELLS]


def _species(label: str, treatments: Mapping[str, object], named: set[str]) -> str:
    symbol = element(label)
    kin = [other for other in treatments if element(other) == symbol]
    alike = [other for other in kin if treatments[other] == treatments[label]]
    if alike == kin or symbol in alike or not named.issuperset(alike):
        return symbol
    return alike[0]


def _table_of_us(us: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """A U of 0 stays only where a label would otherwise get its element's."""
    table = {}
    for name, own in us.items():
        inherited = us.get(element(name), own)
        for l, u, other in zip(_SHELLS, own, inherited, strict=True):
            if u or other:
                table[f"{name}-{l}"] = u
    return table


def _widen_files(files: dict[str, Path], labels: Sequence[str]) -> list[str]:
    """An element's only file serves all of its atoms, whichever label it is given for."""
    doubts = []
    for label in [name for name in files if name != element(name)]:
        symbol = element(label)
        kin = {other for other in labels if element(other) == symbol}
        if sum(element(name) == symbol for name in files) == 1:
            files[symbol] = files.pop(label)
            if label in kin and len(kin) > 1:
                doubts.append(
                    f"electrons.pseudopotentials has a file for {label} and none for the other "
                    f"atoms of {symbol}, so they take the same: name theirs under {symbol}"
                )
        elif kin and label not in kin:
            raise Refusal(f"electrons.pseudopotentials.{label}", _unknown(label, labels))
    return doubts


def _widen_us(name: str, us: dict[str, float], labels: Sequence[str]) -> list[str]:
    """A shell's only U, if no atom has its label, is taken to be meant for the element."""
    doubts = []
    for key in list(us):
        label, _, l = key.partition("-")
        if label in labels or label == (symbol := element(label)):
            continue
        rivals = [other for other in us if element(other) == symbol and other[-1] == l]
        if len(rivals) > 1 or "_" in label:
            raise Refusal(f"{name}.{key}", _unknown(label, labels))
        us[f"{symbol}-{l}"] = us.pop(key)
        doubts.append(
            f"no atom has the label {label} of {name}, so its U goes to every atom of "
            f"{symbol}: label the atoms that it is for, or write {symbol}"
        )
    return doubts


def _unknown(label: str, labels: Sequence[str]) -> str:
    known = list(dict.fromkeys(other for other in labels if element(other) == element(label)))
    return f"no atom has this label; those of {element(label)} are {', '.join(known[:8]) or 'none'}"
