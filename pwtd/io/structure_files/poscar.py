"""VASP's POSCAR and CONTCAR."""

import re

import ase.units
import numpy as np

from pwtd.atoms.labels import atom_count, element, nuclide
from pwtd.io.structure_files.given import Given, from_ase
from pwtd.io.structure_files.through_ase import keep_labels, read_with_ase, weigh_isotopes
from pwtd.units import parse_number

_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+(?:\s|$))")
_LATTICE_VELOCITY_LINES = 8


def read_poscar(text: str) -> Given:
    title, numbers, body = _title_and_body(text.split("\n"))
    if len(body) < 7:
        raise ValueError("ends early: a POSCAR has a title, a scale, a cell, counts and positions")
    labels = []
    if body[4][0].isalpha():
        labels = [word.partition("/")[0] for word in body[4].split()]
        body[4] = " ".join(map(element, labels))
    place = 5 if labels else 4
    if not re.fullmatch(r"[0-9\s]+", body[place]):
        raise ValueError(f"line {numbers[place]} should be the number of atoms of each element")
    counts = [int(word) for word in body[place].split()]
    if labels and len(labels) < len(counts):
        raise ValueError(f"line {numbers[place]} has more counts than there are elements above it")
    is_selective = body[place + 1][0] in "sS"
    first = place + 2 + is_selective
    end = first + atom_count(sum(counts))
    if end > len(body):
        raise ValueError(f"announces {sum(counts)} atoms, but {max(len(body) - first, 0)} follow")
    if is_selective:
        body[first:end] = map(_with_plain_flags, numbers[first:end], body[first:end])
    atoms, doubts = read_with_ase("\n".join([title, *body[:end], ""]), "vasp")
    labels = [name for name, n in zip(labels, counts, strict=False) for _ in range(n)]
    weigh_isotopes(atoms, list(map(nuclide, labels)))
    keep_labels(atoms, labels)

    rest = body[end:]
    if rest and numbers[end] == numbers[end - 1] + 1 and _is_row(rest[0]):
        raise ValueError(
            f"line {numbers[end]}: there are more atoms than the {len(atoms)} announced"
        )
    if rest and rest[0][0] in "lL":
        del rest[:_LATTICE_VELOCITY_LINES]
    mode = rest.pop(0)[0].lower() if rest and rest[0][0].isalpha() else "c"
    if rest and _is_row(rest[0]):
        rows = rest[: len(atoms)]
        if len(rows) < len(atoms) or not all(map(_is_row, rows)):
            raise ValueError(
                f"after the positions there should be {len(atoms)} velocities, or none"
            )
        velocities = np.array([[parse_number(word) for word in row.split()[:3]] for row in rows])
        if mode in "ck":
            atoms.set_velocities(velocities / ase.units.fs)
        elif velocities.any():
            doubt = "its Direct velocities depend on VASP's time step, and are not used"
            return from_ase(atoms, doubts, if_moving=[doubt])
    return from_ase(atoms, doubts)


def _title_and_body(lines: list[str]) -> tuple[str, list[int], list[str]]:
    """The title, and the numbers and the text of the other lines that are more than a comment."""
    bare = (re.split("[!#]", line)[0].strip() for line in lines[1:])
    numbers = []
    body = []
    for number, line in enumerate(bare, 2):
        if line:
            numbers.append(number)
            body.append(_FORTRAN_EXPONENT.sub("e", line))
    # After a blank first line there may yet be a title: a scale and three vectors then follow it.
    is_late = len(body) > 5 and re.match(r"[-+.\d]", body[4]) and len(body[1].split()) != 3
    if is_late and not lines[0].strip():
        return body[0], numbers[1:], body[1:]
    return lines[0].strip(), numbers, body


def _is_row(line: str) -> bool:
    return bool(re.match(r"(?:[-+]?\.?\d\S*(?:\s+|$)){3}", line))


def _with_plain_flags(number: int, line: str) -> str:
    """Fortran also reads `f` and `.FALSE.` as false, where ASE knows only `F`."""
    words = line.split()
    flags = [word.lstrip(".")[:1].upper() for word in words[3:6]]
    if len(flags) < 3 or not set(flags) <= {"T", "F"}:
        raise ValueError(f"line {number}: selective dynamics needs T or F for each coordinate")
    return " ".join([*words[:3], *flags])
