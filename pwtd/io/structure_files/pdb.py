"""The Protein Data Bank's format."""

import re

from pwtd.atoms.labels import HYDROGEN_ISOTOPES, refuse_ambiguous
from pwtd.io.structure_files.given import FULL_OCCUPANCY, ORDER_IT, Given, from_ase
from pwtd.io.structure_files.through_ase import keep_labels, read_with_ase, weigh_isotopes


def read_pdb(text: str) -> Given:
    """The cell and the last model. ASE would take the END after an ENDMDL for an empty one."""
    header: dict[str, str] = {}
    models: list[list[str]] = [[]]
    for line in text.split("\n"):
        record = line[:6].upper()
        if record.startswith(("CRYST1", "ORIGX")):
            header[record] = record + line[6:]
        elif record.startswith(("ATOM", "HETATM")):
            models[-1].append((record + line[6:]).ljust(80))
        elif record.startswith("END"):
            models.append([])
    model = next((model for model in reversed(models) if model), [])
    names = [_name(line) for line in model]
    rows = [
        # Only some atoms may have an occupancy, and ASE would then warn and drop them all.
        f"{line[:54]}{'':6}{line[60:76]}{' H' if name in HYDROGEN_ISOTOPES else line[76:78]}"
        for line, name in zip(model, names, strict=True)
    ]
    content = "\n".join([*header.values(), *rows, ""])
    atoms, doubts = read_with_ase(content, "proteindatabank")
    shares = re.findall(r"\d*\.\d+", " ".join(line[54:60] for line in model))
    if any(0 < float(share) < FULL_OCCUPANCY for share in shares):  # many programs write 0.00
        raise ValueError(f"has partly occupied sites: {ORDER_IT}")
    weigh_isotopes(atoms, names)
    keep_labels(atoms, [line[12:16].strip() for line in model])
    if charges := re.findall(r"(\d)([+-])", " ".join(line[78:80] for line in model)):
        atoms.info["charge"] = sum(int(sign + digit) for digit, sign in charges)
    if (atoms.cell.lengths() == 1).all():  # the format's way to say that there is no cell
        atoms.set_cell([0, 0, 0])
    group = header.get("CRYST1", "")[55:66].strip()
    if group.replace(" ", "").upper() in ("", "P1"):
        return from_ase(atoms, doubts)
    doubt = f"the space group {group} is not applied, so the cell may lack atoms: give a CIF file"
    return from_ase(atoms, doubts, if_crystal=[doubt])


def _name(line: str) -> str:
    """The element's column, or else the atom's name without its number."""
    if symbol := line[76:78].strip():
        return symbol.upper()
    label = line[12:16].strip()
    refuse_ambiguous(label, "give the element in columns 77 and 78")
    return label.strip("0123456789").upper()
