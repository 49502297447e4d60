"""XYZ files, plain or extended, with the cell in the comment line or in VEC rows."""

import re

from pwtd.atoms.labels import atom_count, element, nuclide, parse_atom, parse_position
from pwtd.io.structure_files.given import Given, from_ase
from pwtd.io.structure_files.through_ase import keep_labels, read_with_ase, weigh_isotopes

_VECTOR = re.compile(r"(?i)\s*(VEC[123]|Tv)\b")


def read_xyz(text: str) -> Given:
    lines = text.split("\n")
    comment, rows, vector_rows = _last_frame(lines)
    for key in ("Lattice", "Properties"):
        comment = re.sub(rf"(?i)\b{key}\s*=\s*", f"{key}=", comment)
    has_columns = "Properties=" in comment
    is_usual = not has_columns or re.search(r"(?i)=\W?species:S:1:pos:R:3", comment)
    frame = [str(len(rows)), comment if has_columns or "Lattice=" in comment else ""]
    labels = []
    for number in [*rows, *vector_rows]:
        words = lines[number].split()
        try:
            if number in vector_rows:
                axis = vector_rows.index(number) + 1
                if words[0].upper().rstrip(",") not in ("TV", f"VEC{axis}") or axis > 3:
                    raise ValueError("the cell's rows must be VEC1, VEC2 and VEC3, in this order")
                words = [f"VEC{axis}", *map(repr, parse_position(words[1:4]))]
            elif is_usual:
                name, position = parse_atom(words[:4])
                labels.append(name)
                words = [element(name), *map(repr, position), *(words[4:] if has_columns else [])]
        except ValueError as error:
            raise ValueError(f"line {number + 1}: {error}") from None
        frame.append(" ".join(words))
    atoms, doubts = read_with_ase("\n".join([*frame, ""]), "extxyz")
    weigh_isotopes(atoms, list(map(nuclide, labels)))
    keep_labels(atoms, labels)
    if vector_rows and "Lattice=" in comment:
        doubts += ("it gives the cell twice: the VEC rows are used, and Lattice is not",)
    if not has_columns and len(lines[rows[0]].partition("#")[0].split()) >= 7:
        extra = "the columns after x, y and z are not used: give velocities in structure.velocities"
        return from_ase(atoms, doubts, if_moving=[extra])
    return from_ase(atoms, doubts)


def _last_frame(lines: list[str]) -> tuple[str, list[int], list[int]]:
    """Its comment, and the lines of its atoms and of its cell. All counts must match their rows."""
    filled = [number for number, line in enumerate(lines) if line.strip()]
    start = 0
    while start < len(filled):
        head = filled[start]
        if not re.fullmatch(r"[0-9]{1,12}", lines[head].strip()):
            hint = ": are there more atoms than announced?" if start else ""
            raise ValueError(f"line {head + 1} should be the number of atoms{hint}")
        count = atom_count(int(lines[head]))
        comment = "".join(lines[head + 1 : head + 2])
        start += 2 if comment.strip() else 1
        end = start + count
        while end < len(filled) and _VECTOR.match(lines[filled[end]]):
            end += 1
        frame = filled[start:end]
        start = end
        rows = [number for number in frame if not _VECTOR.match(lines[number])]
        if not rows or count not in (len(rows), len(frame)):  # some programs count the VEC rows
            raise ValueError(f"line {head + 1} announces {count} atoms, but {len(rows)} follow")
    return comment, rows, [number for number in frame if _VECTOR.match(lines[number])]
