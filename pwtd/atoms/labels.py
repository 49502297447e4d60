"""Atoms as lines of text: a label and three coordinates."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.units import parse_number

MOST_ATOMS = 5000
HYDROGEN_ISOTOPES = {"D": 2.01410177812, "T": 3.01604928}  # daltons


def nuclide(label: str) -> str:
    """The element, or D or T, of a label such as `C`, `c`, `C1`, `C_ring` or `6`."""
    from ase.data import chemical_symbols

    elements = chemical_symbols[1:]
    if re.fullmatch(r"[0-9]{1,3}", label) and 1 <= int(label) <= len(elements):
        return elements[int(label) - 1]
    match = re.fullmatch(r"([a-z]{1,2})(?:[\d_(-].*)?", label, re.IGNORECASE)
    if not match or match[1].capitalize() not in (*elements, *HYDROGEN_ISOTOPES):
        raise ValueError(f"unknown element {label!r}")
    return match[1].capitalize()


def element(label: str) -> str:
    name = nuclide(label)
    return "H" if name in HYDROGEN_ISOTOPES else name


def usual_label(label: str) -> str:
    """Spelled as the input's keys are. An atomic number is the element."""
    name = nuclide(label)
    return name if label.isdigit() else re.sub(r"[\s-]+", "_", label).capitalize()


def label_or_element(label: str, symbol: str) -> str:
    """A file's name for an atom counts only if it begins with the atom's element."""
    with suppress(ValueError):
        if element(label) == symbol and "#" not in label:
            return usual_label(label)
    return symbol


def weights_of(labels: Sequence[str]) -> np.ndarray:
    """In daltons. An element has its standard atomic weight."""
    from ase.data import atomic_masses, atomic_numbers

    nuclides = map(nuclide, labels)
    return np.array(
        [HYDROGEN_ISOTOPES.get(name) or atomic_masses[atomic_numbers[name]] for name in nuclides]
    )


def refuse_ambiguous(label: str, remedy: str) -> None:
    """`CA` may be calcium or a carbon's name, and `SI1` silicon or a sulfur's."""
    from ase.data import atomic_numbers

    one = label[:1]
    two = label[:2].capitalize()
    if re.match("[A-Z]{2}", label) and one in atomic_numbers and two in atomic_numbers:
        raise ValueError(f"the label {label} could be {one} or {two}: {remedy}")


def atom_count(count: int) -> int:
    if not 0 < count <= MOST_ATOMS:
        raise ValueError(f"has {count} atoms: it must have from 1 to {MOST_ATOMS}")
    return count


def parse_position(words: list[str]) -> list[float]:
    position = [parse_number(word.removesuffix(",")) for word in words]
    if len(position) != 3:
        raise ValueError("must be an element and three coordinates, with spaces between them")
    return position


def parse_atom(words: list[str]) -> tuple[str, list[float]]:
    position = parse_position(words[1:])
    return usual_label(words[0].removesuffix(",")), position


def parse_atoms(text: str) -> tuple[list[str], np.ndarray]:
    labels: list[str] = []
    positions = []
    for line in text.splitlines():
        if words := line.partition("#")[0].split():
            try:
                name, position = parse_atom(words)
            except ValueError as error:
                raise ValueError(f"atom {len(labels) + 1} (`{line.strip()}`): {error}") from None
            labels.append(name)
            positions.append(position)
    return labels, np.array(positions)


def format_atoms(structure: Structure) -> str:
    """Lines in bohr that read back exactly."""
    atoms = zip(structure.species, structure.positions.tolist(), strict=True)
    return "\n".join(f"{name} {x!r} {y!r} {z!r}" for name, (x, y, z) in atoms)
