"""Quantum ESPRESSO's Unified Pseudopotential Format, versions 1 and 2.

Published files are often not well-formed XML, so only the tags that hold data are looked at.
"""

import re
from pathlib import Path

import numpy as np

from pwtd.atoms.pseudo.foreign import unsupported
from pwtd.atoms.pseudo.fortran import numbers, whole_number
from pwtd.atoms.pseudo.pseudopotential import (
    MAX_ANGULAR_MOMENTUM,
    MAX_MESH_POINTS,
    MAX_PROJECTORS,
    Pseudopotential,
    Shell,
    diagonalise,
)

RYDBERG = 0.5
_MAX_TAGS = 10_000
_TAG = re.compile(
    r"""<(/?)(PP_[\w.]{1,40}+)((?:"[^"]{0,999}+"|'[^']{0,999}+'|[^<>]){0,4000}+)>""", re.IGNORECASE
)
_ATTRIBUTE = re.compile(r"""\b(\w++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
_ORBITAL_TITLE = re.compile(r" (\d) {1,20}(\S{1,30}) {1,40}Wavefunction")
_FUNCTIONALS = {
    "pbe": {"PBE", "SLA PW PBX PBC", "SLA PW PBE PBE"},
    "lda": {"LDA", "PZ", "PW", "SLA PZ", "SLA PW", "SLA PZ NOGX NOGC", "SLA PW NOGX NOGC"},
}

Attributes = dict[str, str]
Nonlocal = tuple[list[int], list[np.ndarray], np.ndarray]  # each l, each r beta(r), and D


class _Elements:
    """A file's PP_ elements by name, each with its attributes and the text up to the next tag."""

    def __init__(self, text: str) -> None:
        self.found: dict[str, list[tuple[Attributes, str]]] = {}
        self._unclosed: set[str] = set()
        notes_end = max(text.rfind("</PP_INFO>"), text.rfind("</pp_info>"))
        notes_start = max(text.find("<PP_INFO"), text.find("<pp_info"))
        if 0 <= notes_start < notes_end:
            text = text[:notes_start] + text[notes_end:]
        if text.count("<") > _MAX_TAGS:
            raise ValueError(f"it has more than {_MAX_TAGS} tags")
        for tag in _TAG.finditer(text):
            closing = tag[1]
            name = tag[2].upper()
            attributes = tag[3]
            if closing:
                self._unclosed.discard(name)
                continue
            if not attributes.endswith("/"):
                self._unclosed.add(name)
            pairs = {key.lower(): (a or b).strip() for key, a, b in _ATTRIBUTE.findall(attributes)}
            end = text.find("<", tag.end())
            self.found.setdefault(name, []).append((pairs, text[tag.end() : max(end, 0)]))

    def first(self, name: str) -> tuple[Attributes, str]:
        if name not in self.found:
            raise ValueError(f"{name} is missing: the file is truncated or damaged")
        if name in self._unclosed:
            raise ValueError(f"{name} has no end: the file is truncated or damaged")
        return self.found[name][0]

    def array(self, name: str, size: int) -> np.ndarray:
        values = numbers(self.first(name)[1], name)
        if len(values) != size:
            raise ValueError(f"{name} has {len(values)} numbers where the header gives {size}")
        return values


def parse_upf(text: str, path: Path, checksum: str) -> Pseudopotential:
    elements = _Elements(text)
    header, header_text = elements.first("PP_HEADER")
    version_1 = not header
    if version_1:
        header = _header_of_version_1(header_text)
    _refuse_other_kinds(header, elements)
    for key in ("element", "z_valence", "mesh_size", "number_of_proj"):
        if not header.get(key):
            raise ValueError(f"PP_HEADER has no {key}")
    size = whole_number(header["mesh_size"], "mesh_size", 10, MAX_MESH_POINTS)
    count = whole_number(header["number_of_proj"], "number_of_proj", 0, MAX_PROJECTORS)
    r, dr, local_r = (elements.array(name, size) for name in ("PP_R", "PP_RAB", "PP_LOCAL"))

    read_nonlocal = _nonlocal_of_version_1 if version_1 else _nonlocal_of_version_2
    momenta, betas, couplings_ij = (
        read_nonlocal(elements, count, size) if count else ([], [], np.zeros((0, 0)))
    )
    projectors_ir = np.zeros((count, size))
    for projector_r, beta in zip(projectors_ir, betas, strict=True):
        projector_r[: len(beta)] = beta
    l = np.array(momenta)
    sides = _sides(l, _total_momenta(elements, header, count))
    d, projectors_ir = diagonalise(l + sides / 4, RYDBERG * couplings_ij, projectors_ir)

    has_core = _is_true(header, "core_correction")
    core_charge_r = 4 * np.pi * r**2 * elements.array("PP_NLCC", size) if has_core else None
    valence_charge_r = elements.array("PP_RHOATOM", size)
    return Pseudopotential(
        symbol=header["element"].capitalize(),
        valence=float(numbers(header["z_valence"], "z_valence", 1)[0]),
        functional=_functional(header.get("functional", "")),
        path=path,
        checksum=checksum,
        r=r,
        dr=dr,
        local_r=RYDBERG * local_r,
        angular_momenta=tuple(momenta),
        couplings=d * _share(l, sides),
        spin_orbit=d * 2 * sides / (2 * l + 1) * (l > 0),
        projectors_ir=projectors_ir,
        core_charge_r=core_charge_r,
        valence_charge_r=valence_charge_r if valence_charge_r.any() else None,
        shells=_shells(elements, r, dr),
    )


def _share(l: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The projector on j = l + side / 2 is this plus 2 side L . S / (2 l + 1)."""
    return np.where(sides, (l + (sides > 0)) / (2 * l + 1), 1)


def _sides(l: np.ndarray, j: list[float]) -> np.ndarray:
    """2 (j - l), or 0 in a file that gives no j."""
    if not any(j):
        return 0 * l
    if len(j) != len(l) or (abs(sides := 2 * (j - l)) != 1).any() or min(j) < 0:
        raise ValueError("its total angular momenta are not l + 1/2 or l - 1/2, one for each l")
    return sides


def _total_momenta(elements: _Elements, header: Attributes, count: int) -> list[float]:
    """Each projector's j. Version 1 has them in lines of "l j", as 0 if there are none."""
    if "PP_ADDINFO" in elements.found:
        return _column(elements, 2, 1)
    names = [f"PP_RELBETA.{i + 1}" for i in range(count * _is_true(header, "has_so"))]
    return [numbers(elements.first(name)[0].get("jjj", ""), name, 1)[0] for name in names]


def _column(elements: _Elements, width: int, index: int) -> list[float]:
    rows = (line.split() for line in elements.first("PP_ADDINFO")[1].splitlines())
    return [numbers(row[index], "PP_ADDINFO", 1)[0] for row in rows if len(row) == width]


def _shells(elements: _Elements, r: np.ndarray, dr: np.ndarray) -> tuple[Shell, ...]:
    """Most runs do not need them, so a flaw in them only leaves them out.

    The two orbitals of a shell that differ in j are averaged, by their numbers of states.
    """
    try:
        found = _orbitals(elements, len(r))
        l = np.array([shell.l for shell in found])
        j = _column(elements, 5, 3) if "PP_ADDINFO" in elements.found else []
        for index in range(len(found) * ("PP_RELWFC.1" in elements.found)):
            j += [*numbers(elements.first(f"PP_RELWFC.{index + 1}")[0].get("jchi", ""), "j", 1)]
        sides = _sides(l, j)
    except ValueError:
        return ()
    shells = []
    for own in map(int, np.unique(l)):
        # Files list their shells from the inside out, and may end with empty ones.
        listed = [i for i in np.flatnonzero(l == own) if found[i].electrons >= 0]
        filled = [i for i in listed if found[i].electrons > 0]
        parts = {sides[i]: i for i in [*reversed(listed), *filled]}.values()
        chi_r = sum(_share(l, sides)[i] * found[i].orbital_r for i in parts) + 0 * r
        if 0 < (norm := np.sqrt(chi_r**2 @ dr)) < np.inf:
            shells.append(Shell(own, sum(found[i].electrons for i in parts), chi_r / norm))
    return tuple(shells)


def _orbitals(elements: _Elements, size: int) -> list[Shell]:
    listed: list[tuple[str, str, str]] = []
    while (name := f"PP_CHI.{len(listed) + 1}") in elements.found:
        attributes, values = elements.first(name)
        listed.append((attributes.get("l", ""), attributes.get("occupation", "0"), values))
    if not listed:  # in version 1, each follows a line with its label, l and occupation
        parts = _ORBITAL_TITLE.split(elements.first("PP_PSWFC")[1])
        listed = list(zip(parts[1::3], parts[2::3], parts[3::3], strict=True))
    return [
        Shell(
            whole_number(l, "l", 0, MAX_ANGULAR_MOMENTUM),
            float(numbers(electrons, "occupation", 1)[0]),
            numbers(values, "an orbital", size),
        )
        for l, electrons, values in listed
    ]


def _is_true(header: Attributes, key: str) -> bool:
    letter = header.get(key, "F").lstrip(".")[:1].upper()
    if letter not in ("T", "F"):
        raise ValueError(f"{key} is {header[key][:30]!r}, neither true nor false")
    return letter == "T"


def _functional(words: str) -> str:
    spelling = " ".join(words.upper().replace("-", " ").split())
    known = (name for name, spellings in _FUNCTIONALS.items() if spelling in spellings)
    return next(known, " ".join(words.split()))


def _refuse_other_kinds(header: Attributes, elements: _Elements) -> None:
    kind = header.get("pseudo_type", "").upper()
    if not kind:  # some converters leave it empty, so the content must tell
        kind = "US" if {"PP_AUGMENTATION", "PP_QIJ"} & elements.found.keys() else "NC"
    if kind == "PAW" or _is_true(header, "is_paw"):
        raise unsupported("a PAW")
    if kind in ("US", "USPP") or _is_true(header, "is_ultrasoft"):
        raise unsupported("an ultrasoft")
    if kind == "1/R" or _is_true(header, "is_coulomb"):
        raise unsupported("a bare Coulomb")
    if kind not in ("NC", "SL"):
        raise ValueError(f"pseudo_type is {kind[:30]!r}, not NC (norm-conserving)")


def _header_of_version_1(text: str) -> Attributes:
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) < 11 or len(lines[10].split()) < 2:
        raise ValueError("PP_HEADER is incomplete")
    keys = {"element": 1, "pseudo_type": 2, "core_correction": 3, "z_valence": 5, "mesh_size": 9}
    if lines[2].split()[0] == "Norm":  # the type is blank, and its comment comes first
        del keys["pseudo_type"]
    return {key: lines[row].split()[0] for key, row in keys.items()} | {
        "functional": " ".join(lines[4].partition("Exchange")[0].split()[:4]),
        "number_of_proj": lines[10].split()[1],
    }


def _nonlocal_of_version_1(elements: _Elements, count: int, size: int) -> Nonlocal:
    elements.first("PP_BETA")
    blocks = elements.found["PP_BETA"]
    if len(blocks) != count:
        raise ValueError(f"it has {len(blocks)} PP_BETA where the header gives {count}")
    momenta = []
    betas = []
    for _, text in blocks:
        title, length, values, *_ = [*text.strip().split("\n", 2), "", ""]
        l = numbers(title, "PP_BETA", 2)[1]
        momenta.append(whole_number(l, "the angular momentum", 0, MAX_ANGULAR_MOMENTUM))
        betas.append(numbers(values, "PP_BETA", whole_number(length, "PP_BETA's size", 1, size)))

    title, *rows = elements.first("PP_DIJ")[1].strip().split("\n")
    entries = whole_number(title, "PP_DIJ's size", 0, count**2)
    if len(rows) < entries:
        raise ValueError(f"PP_DIJ has {len(rows)} of its {entries} entries")
    couplings_ij = np.zeros((count, count))
    for row in rows[:entries]:
        *indices, coupling = numbers(row, "PP_DIJ", 3)
        i, j = (whole_number(index, "an index of PP_DIJ", 1, count) - 1 for index in indices)
        couplings_ij[i, j] = couplings_ij[j, i] = coupling
    return momenta, betas, couplings_ij


def _nonlocal_of_version_2(elements: _Elements, count: int, size: int) -> Nonlocal:
    momenta = []
    betas = []
    reach = 0
    for index in range(1, count + 1):
        name = f"PP_BETA.{index}"
        attributes = elements.first(name)[0]
        l = attributes.get("angular_momentum", "")
        momenta.append(whole_number(l, f"{name}'s angular_momentum", 0, MAX_ANGULAR_MOMENTUM))
        betas.append(elements.array(name, size))
        end = attributes.get("cutoff_radius_index", "0")
        end_index = whole_number(end, f"{name}'s cutoff_radius_index", 0, MAX_MESH_POINTS)
        reach = max(reach, end_index or size)
    couplings_ij = elements.array("PP_DIJ", count**2).reshape(count, count)
    return momenta, [beta[:reach] for beta in betas], couplings_ij
