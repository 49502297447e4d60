"""CIF files: the sites, their copies under the symmetry, and the file's formula as a check."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
from ase import Atoms
from ase.cell import Cell

from pwtd.atoms.labels import atom_count, element, nuclide, refuse_ambiguous, weights_of
from pwtd.atoms.structure import Structure
from pwtd.io.structure_files.cif_symmetry import Operations, matrices, readings
from pwtd.io.structure_files.cif_syntax import Block, read_blocks
from pwtd.io.structure_files.given import FULL_OCCUPANCY, ORDER_IT, Given, from_ase
from pwtd.io.structure_files.placing import image_distances, short_bond
from pwtd.units import ANGSTROM, parse_number

SAME_SITE = 0.1  # angstrom: 0.333 is written for 1/3
_CELL_TAGS = [f"_cell_length_{axis}" for axis in "abc"] + [
    f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")
]
_DIALECTS = {
    "_atom_site_group_pdb": "a macromolecular CIF (mmCIF): save it as a PDB file",
    "_space_group_symop_magn_operation_xyz": "a magnetic CIF: save it as an ordinary one",
    "_space_group_symop_ssg_operation_algebraic": "a modulated structure: save a supercell of it",
}


def read_cif(text: str) -> Given:
    blocks = [b for b in read_blocks(text) if b.column("_atom_site_fract_x", "_atom_site_cartn_x")]
    if not blocks:
        raise ValueError("has no atoms: no data block has the column _atom_site_fract_x")
    block = blocks[-1]
    doubts = []
    if len(blocks) > 1:
        doubts.append(f"of its {len(blocks)} structures only the last, data_{block.name}, is used")
    for tag, dialect in _DIALECTS.items():
        if block.column(tag):
            raise ValueError(f"pwtd does not read {dialect}")
    if block.column("_atom_site_moment_label"):
        doubts.append("its magnetic moments are not used: give them in electrons.moments")
    sites = _sites(block)
    crystals = {"": sites}
    if sites.cell.rank == 3:
        crystals = _crystals(sites, readings(block, sites.cell))
    # Where the file can be read in several ways, its formula and the distances may decide.
    faults = {name: _faults(block, atoms) for name, atoms in crystals.items()}
    if len(crystals) > 1:
        faults = {name: (*faults[name], _is_crowded(atoms)) for name, atoms in crystals.items()}
    name = min(crystals, key=faults.__getitem__)
    atoms = crystals[name]
    for other, rival in crystals.items():
        if faults[other] == faults[name] and not _are_alike(atoms, rival):
            doubts.append(
                f"it is read with {name}, which gives {atoms.get_chemical_formula()}, but may "
                f"mean {other}, which gives another structure, {rival.get_chemical_formula()}: "
                "name the setting in the file, or list all of its symmetry operations"
            )
    if any(faults[name][:3]):
        units = block.item("_cell_formula_units_z")
        mismatch = (
            f"its sites give {atoms.get_chemical_formula()} in the cell, but its formula is "
            f"{block.item('_chemical_formula_sum')}" + (f" with Z = {units}" if units else "")
        )
        if faults[name][0]:
            raise ValueError(f"{mismatch}: correct the sites, the space group or the formula")
        doubts.append(f"{mismatch}: are atoms missing, or is the space group wrong?")
    return from_ase(atoms, doubts)


def _number(value: str, place: str) -> float:
    try:
        return parse_number(re.sub(r"\(\d*\)$", "", value))  # the uncertainty
    except ValueError as error:
        raise ValueError(f"{place}: {error if value else 'a number is missing'}") from None


def _cell(block: Block) -> Cell:
    if not block.column(*_CELL_TAGS) and not block.column("_atom_site_fract_x"):
        return Cell.new()
    numbers = np.array([_number(block.item(tag), tag) for tag in _CELL_TAGS])
    cosines = np.cos(np.radians(numbers[3:]))
    volume_squared = 1 - cosines @ cosines + 2 * cosines.prod()
    if volume_squared < 1e-6 or not ((numbers > 0.1) & (numbers < 1e4)).all():
        raise ValueError("no cell has these lengths and angles")
    return Cell.new(numbers)


def _sites(block: Block) -> Atoms:
    """The atoms that the file lists, with their labels."""
    cell = _cell(block)
    kind = "fract" if block.column("_atom_site_fract_x") else "cartn"
    coordinates = [block.column(f"_atom_site_{kind}_{axis}") for axis in "xyz"]
    count = atom_count(len(coordinates[0]))
    coordinates = [values or [""] * count for values in coordinates]
    labels = block.column("_atom_site_label", "_atom_site_type_symbol")
    symbols = block.column("_atom_site_type_symbol") or [""] * count
    shares = block.column("_atom_site_occupancy") or [""] * count
    if any(len(values) != count for values in (*coordinates, labels, symbols, shares)):
        raise ValueError("each atom needs a label and three coordinates, all in one loop")
    nuclides = []
    rows = []
    for label, symbol, share, *row in zip(labels, symbols, shares, *coordinates, strict=True):
        place = f"the row of {label}"
        rows.append([_number(value, place) for value in row])
        nuclides.append(_nuclide(label, symbol))
        if share and _number(share, place) < FULL_OCCUPANCY:
            raise ValueError(f"has partly occupied sites, such as {label} ({share}): {ORDER_IT}")
    if np.abs(rows).max() > 1e6:
        raise ValueError("has a coordinate that is far too large")
    positions = cell.cartesian_positions(rows) if kind == "fract" else rows
    sites = Atoms(list(map(element, nuclides)), positions, cell=cell, masses=weights_of(nuclides))
    sites.new_array("labels", np.array(labels))
    return sites


def _nuclide(label: str, symbol: str) -> str:
    """From a symbol such as `Fe3+`, or else from a label such as `Fe1`, `CB` or `Ow`."""
    if not symbol:
        refuse_ambiguous(label, "add the column _atom_site_type_symbol")
    letters = re.match(r"\d*([A-Za-z]{0,2})", symbol or label)
    name = letters[1] if letters else ""
    try:
        return nuclide(name)
    except ValueError:
        if name[:1] in ("C", "H", "N", "O", "D"):
            return name[0]
        raise ValueError(f"unknown element {symbol or label!r}") from None


def _crystals(sites: Atoms, choices: dict[str, Operations]) -> dict[str, Atoms]:
    """For each choice of symmetry that gives a crystal."""
    crystals = {}
    errors = []
    for name, operations in choices.items():
        try:
            crystals[name] = _expanded(sites, operations)
        except ValueError as error:
            errors.append(error)
    if not crystals:
        raise errors[0]
    return crystals


def _expanded(sites: Atoms, operations: Operations) -> Atoms:
    rotations, translations = matrices(operations)
    points = np.zeros((0, 3))
    origins = list[int]()
    labels = sites.arrays["labels"]
    masses = sites.get_masses()
    for site, point in enumerate(sites.get_scaled_positions(wrap=False)):
        for copy in (rotations @ point + translations) % 1:
            taken = np.flatnonzero(image_distances(points, copy, sites.cell.array) < SAME_SITE)
            if not taken.size:
                points = np.vstack([points, copy])
                origins.append(site)
                atom_count(len(origins))
            elif masses[other := origins[taken[0]]] != masses[site]:
                raise ValueError(f"{labels[other]} and {labels[site]} share one site: {ORDER_IT}")
            elif other != site:
                break  # a copy of a site that is listed already
    atoms = sites[origins]
    atoms.set_scaled_positions(points)
    atoms.pbc = True
    return atoms


def _is_crowded(atoms: Atoms) -> bool:
    cell = atoms.cell.array * ANGSTROM
    return bool(short_bond(Structure(tuple(atoms.symbols), cell, atoms.positions * ANGSTROM)))


def _are_alike(atoms: Atoms, other: Atoms) -> bool:
    points = other.get_scaled_positions()
    return len(atoms) == len(other) and all(
        image_distances(points, point, atoms.cell.array).min() < SAME_SITE
        for point in atoms.get_scaled_positions()
    )


def _faults(block: Block, atoms: Atoms) -> tuple[bool, ...]:
    """Against the formula: a wrong ratio without hydrogen, a wrong one with it, a wrong total.

    X-rays barely see hydrogen, so many files have it in the formula and not among the sites.
    """
    formula = _formula(block)
    found = Counter(atoms.get_chemical_symbols())
    if not formula:
        return False, False, False
    heavy = [{s: n for s, n in counts.items() if s != "H"} for counts in (formula, found)]
    units = block.item("_cell_formula_units_z")
    multiple = sum(found.values()) / sum(formula.values())
    wrong_total = False
    if re.fullmatch("[1-9][0-9]{0,5}", units) and atoms.pbc.all():
        # Some programs write the whole cell as the formula, Z times over.
        is_whole = multiple == 1 and all(count % int(units) == 0 for count in formula.values())
        wrong_total = not is_whole and abs(multiple / int(units) - 1) > 0.02
    return not _in_proportion(*heavy), not _in_proportion(formula, found), wrong_total


def _formula(block: Block) -> dict[str, float]:
    """Empty if there is none, or none in the standard form."""
    text = block.item("_chemical_formula_sum")
    term = r"([A-Z][a-z]?)(\d{0,6}(?:\.\d+)?)"
    if re.sub(term, "", text).strip() or re.search(r"\b[A-Z]{2}", text):
        return {}
    formula: dict[str, float] = {}
    for name, count in re.findall(term, text):
        try:
            formula[element(name)] = formula.get(element(name), 0) + float(count or 1)
        except ValueError:
            return {}
    return {symbol: count for symbol, count in formula.items() if count}


def _in_proportion(formula: Mapping[str, float], found: Mapping[str, float]) -> bool:
    """To within a quarter of an atom in the cell, since formulas are rounded."""
    if not (formula and found):
        return not (formula or found)
    multiple = sum(found.values()) / sum(formula.values())
    return all(
        abs(found.get(symbol, 0) - multiple * formula.get(symbol, 0)) < 0.25
        for symbol in {*formula, *found}
    )
