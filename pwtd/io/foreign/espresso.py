"""An input of Quantum ESPRESSO's pw.x."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from ase.io.espresso import get_atomic_positions, get_atomic_species, get_cell_parameters

from pwtd.atoms.labels import element, label_or_element
from pwtd.atoms.pseudo import find_pseudopotentials, read_pseudopotential
from pwtd.io.foreign.bravais import bravais_cell
from pwtd.io.foreign.namelists import Imported, Namelists
from pwtd.units import ANGSTROM, parse_number

_FUNCTIONALS = {"hse": "hse06", "lda": "pz", "bp": "bp86", "tb09": "tb-mbj", "m06l": "m06-l"}
_BOUNDARIES = {"mt": "isolated", "m-t": "isolated", "martyna-tuckerman": "isolated", "2d": "slab"}
_FERMI_DIRAC = ("fd", "f-d", "fermi-dirac")
_AS_WIDE = 0.43  # the temperature at which Fermi-Dirac's is as wide as a Gaussian, over its width
_UNUSED_CARDS = ("OCCUPATIONS", "CONSTRAINTS", "ATOMIC_FORCES", "ATOMIC_VELOCITIES", "SOLVENTS")


def from_espresso(text: str, folder: Path) -> Imported:
    first = re.search(r"(?im)^\s*(ATOMIC_\w+|K_POINTS|CELL_PARAMETERS)\b(?!\s*=)", text)
    if not first:
        raise ValueError("has no ATOMIC_POSITIONS")
    keys = Namelists(text[: first.start()])
    rows = (re.split("[!#]", line)[0].strip() for line in text[first.start() :].splitlines())
    cards = [
        re.sub(r"(?i)^[a-z]+_(sp|po|pa)[a-z]+\b", lambda m: m[0].upper(), r) for r in rows if r
    ]
    species = get_atomic_species(cards, keys.take("ntyp"))
    if not species:
        raise ValueError("has no ATOMIC_SPECIES")
    labels = {name: label_or_element(name, element(name)) for name, *_ in species}
    structure, kinds = _structure(keys, cards, labels)
    place = folder / Path(keys.take("pseudo_dir", ".")).expanduser()
    files = keys.own_files({labels[name]: place / file for name, _, file in species})
    electrons: dict[str, Any] = {"pseudopotentials": files, "xc": _functional(keys, files)}
    for ours, theirs in (("cutoff", "ecutwfc"), ("density_cutoff", "ecutrho")):
        if files and (value := keys.take(theirs)):  # it suits only those files
            electrons[ours] = f"{value:g} Ry"
    electrons |= _kpoints(keys, cards) | _occupations(keys)
    electrons |= _spin(keys, list(labels.values()), kinds, files)
    electrons["hubbard"] = _hubbard(keys, cards, labels)
    if keys.take("nosym"):
        electrons["symmetry"] = False
    if (kind := keys.word("calculation", "scf")) != "scf":
        command = {"relax": "relax", "vc-relax": "relax --cell", "bands": "bands"}.get(kind)
        keys.notes.append(
            f"calculation = {kind!r}: "
            + (f"use `pwtd {command}`" if command else "this input finds the ground state")
        )
    keys.notes += [f"the card {card} is left out" for card in _UNUSED_CARDS if _card(cards, card)]
    return keys.result({"structure": structure, "electrons": electrons})


def _card(cards: list[str], name: str) -> list[str]:
    """From its heading to the end of the file."""
    return next((cards[n:] for n, row in enumerate(cards) if row.upper().startswith(name)), [])


def _structure(keys: Namelists, cards: list[str], labels: dict[str, str]) -> tuple[dict, list[int]]:
    """The section, and the number of each atom's species."""
    celldm = keys.numbers("celldm", 6)
    ibrav = keys.take("ibrav", 0)
    if a := keys.take("a"):
        ab, ac, bc = (keys.take(f"cos{pair}", 0) for pair in ("ab", "ac", "bc"))
        cosines = [bc, ac, ab] if ibrav == 14 else [ab, ac, 0]
        celldm = [a * ANGSTROM, keys.take("b", 0) / a, keys.take("c", 0) / a, *cosines]
    alat = celldm[0] / ANGSTROM or None
    cell = alat * bravais_cell(ibrav, *celldm[1:]) if ibrav and alat else None
    if not ibrav:
        cell = get_cell_parameters(cards, alat)[0]
    if cell is None:
        raise ValueError("has no cell: it needs CELL_PARAMETERS, or ibrav with celldm(1) or A")
    atoms = get_atomic_positions(cards, keys.take("nat"), cell, alat or np.linalg.norm(cell[0]))
    if not atoms:
        raise ValueError("has no ATOMIC_POSITIONS")
    rows = (f"{labels[name]} {x:z.10f} {y:z.10f} {z:z.10f}\n" for name, (x, y, z), _ in atoms)
    held = (
        "".join(a for a, free in zip("xyz", f or (), strict=False) if not free) for *_, f in atoms
    )
    section = {
        "unit": "angstrom",
        "cell": cell.round(10) + 0.0,
        "atoms": "".join(rows),
        "fixed": [f"{n} {axes}" for n, axes in enumerate(held, 1) if axes] or None,
    }
    return section, [list(labels).index(name) for name, *_ in atoms]


def _functional(keys: Namelists, files: dict[str, str] | None) -> str:
    """pw.x takes that of the pseudopotentials, unless it is told another."""
    if name := keys.word("input_dft"):
        return _FUNCTIONALS.get(name, name)
    if files:
        return read_pseudopotential(next(iter(files.values()))).functional
    keys.notes.append("the functional would be the pseudopotentials', and is PBE here")
    return "pbe"


def _kpoints(keys: Namelists, cards: list[str]) -> dict[str, Any]:
    heading, *rows = _card(cards, "K_POINTS") or ["gamma"]
    counts = [1, 1, 1, 0, 0, 0]
    if "automatic" in heading.lower():
        counts = [int(word) for word in rows[0].replace(",", " ").split()[:6]]
    elif "gamma" not in heading.lower():
        keys.notes.append("K_POINTS is a list, and pwtd needs a grid: set electrons.kpoints")
    boundary = keys.word("assume_isolated", "none")
    if boundary not in ("none", *_BOUNDARIES):
        keys.notes.append(f"assume_isolated = {boundary!r} is left out")
    section: dict[str, Any] = {"coulomb": _BOUNDARIES.get(boundary)}
    if section["coulomb"] == "isolated":
        return section
    shift = [offset / 2 for offset in counts[3:]] if any(counts[3:]) else None
    return section | {"kpoints": counts[:3], "kpoint_shift": shift}


def _occupations(keys: Namelists) -> dict[str, Any]:
    section = {"bands": keys.take("nbnd"), "charge": keys.take("tot_charge") or None}
    section["exchange_fraction"] = keys.take("exx_fraction")
    if omega := keys.take("screening_parameter"):
        section["exchange_range"] = f"{omega:g} 1/bohr"
    if (kind := keys.word("occupations", "fixed")) == "fixed":
        return section
    width = keys.take("degauss", 0) if kind == "smearing" else 0
    smearing = keys.word("smearing", "gaussian") if width else kind
    if smearing not in _FERMI_DIRAC:
        width = _AS_WIDE * width or 0.01
        keys.notes.append(f"{smearing} occupations become Fermi-Dirac's, at {width:.3g} Ry")
    return section | {"temperature": f"{width:.6g} Ry"}


def _spin(
    keys: Namelists, labels: list[str], kinds: list[int], files: dict[str, str] | None
) -> dict[str, Any]:
    """A starting magnetization of up to 1 is a share of the valence electrons."""
    has_spinors = keys.take("noncolin")
    if keys.take("nspin", 1) == 1 and not has_spinors:
        return {}
    section = {"spin_orbit": keys.take("lspinorb") or None}
    section["magnetization"] = keys.take("tot_magnetization")
    table = {label: Path(file) for label, file in files.items()} if files else "sg15"
    pseudos = find_pseudopotentials(table, {label: element(label) for label in labels})
    moments = np.array(keys.numbers("starting_magnetization", len(labels)), float)
    if abs(moments).max() <= 1:
        moments *= [pseudos[label].valence for label in labels]
    if has_spinors:
        theta, phi = (np.radians(keys.numbers(f"angle{n}", len(labels))) for n in (1, 2))
        axes = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        moments = np.transpose(moments * axes)
    is_needed = moments.any() or section == dict.fromkeys(section)
    return section | {"moments": moments[kinds].round(6) + 0.0 if is_needed else None}


def _hubbard(keys: Namelists, cards: list[str], labels: dict[str, str]) -> dict[str, str] | None:
    us = keys.numbers("hubbard_u", len(labels)) if keys.take("lda_plus_u") else []
    table = {label: f"{u:g} eV" for label, u in zip(labels.values(), us, strict=False) if u}
    heading, *rows = _card(cards, "HUBBARD") or [""]
    for kind, shell, *rest in (r.split() for r in rows if re.match(r"\w+ +\S+-\d[spdf] ", r)):
        name, _, level = shell.rpartition("-")
        if kind.upper() == "U":
            table[f"{labels[name]}-{level[-1]}"] = f"{parse_number(rest[0]):g} eV"
        else:
            keys.notes.append(f"the Hubbard {kind} of {shell} is left out")
    if table and "ortho" in (heading + keys.word("u_projection_type")).lower():
        keys.notes.append("the U acts on atomic orbitals that are not made orthogonal")
    return table or None
