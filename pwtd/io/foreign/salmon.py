"""An input of SALMON 2."""

import re
from math import sqrt
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pwtd.atoms.labels import element
from pwtd.io.foreign.namelists import Imported, Namelists
from pwtd.units import ANGSTROM, EV, FS, VOLT_PER_ANGSTROM, WATT_PER_CM2, parse_number

_ATOMS = re.compile(r"(?ims)^[ \t]*&atomic_(red_)?coor\b(.*?)^[ \t]*/")
_FUNCTIONALS = {"pz": "pz", "pzm": "pz", "pw": "lda", "tbmbj": "tb-mbj"}
_FUNCTIONALS |= {"libxc_pz": "pz", "libxc_pzm": "pz", "libxc_pbe": "pbe"}
_SHAPES = {"acos2": "vector_potential", "ecos2": "field"}  # what the envelope shapes


class _Units(NamedTuple):
    """In atomic units."""

    length: float
    energy: float
    time: float


def from_salmon(text: str, folder: Path) -> Imported:
    if not (block := _ATOMS.search(text)):
        raise ValueError("has no &atomic_coor or &atomic_red_coor: copy the atoms into it")
    keys = Namelists(_ATOMS.sub("", text))
    is_atomic = keys.word("unit_system", "au") in ("au", "a.u.")
    units = _Units(1, 1, 1) if is_atomic else _Units(ANGSTROM, EV, FS)
    is_periodic = keys.word("yn_periodic", "n") == "y"
    numbers = keys.numbers("izatom", keys.take("nelem", 1))
    symbols = [element(str(number)) for number in numbers]
    structure = _structure(keys, block, symbols, is_atomic)
    names = keys.numbers("file_pseudo", len(symbols))
    files = keys.own_files({s: folder / str(name) for s, name in zip(symbols, names, strict=True)})
    document: dict[str, Any] = {
        "structure": structure,
        "electrons": {"pseudopotentials": files} | _electrons(keys, units, is_periodic),
    }
    theory = keys.word("theory", "dft")
    if theory.startswith("tddft"):
        document["field"] = _fields(keys, units, theory)
        duration = keys.take("nt", 0) * keys.take("dt", 0) * units.time
        document["propagation"] = {
            "duration": f"{duration / FS:.8g} fs",
            "induced_field": keys.word("trans_longi") == "lo" or None,
            "ions": "ehrenfest" if keys.word("yn_md") == "y" else None,
        }
        keys.notes.append("dt gives only the duration, since pwtd chooses its own, longer step")
    elif theory != "dft":
        keys.notes.append(f"theory = {theory!r}: this input finds only the ground state")
    keys.notes.append("the grid's spacing is not used: the cutoff is the pseudopotentials' default")
    return keys.result(document)


def _structure(keys: Namelists, block: re.Match, symbols: list[str], is_atomic: bool) -> dict:
    rows = [
        words
        for line in block[2].splitlines()
        if (words := re.findall(r"[^\s,]+", line.split("!")[0]))
    ]
    keys.take("natom")
    lines = (
        f"{symbols[int(w[4]) - 1]} {' '.join(str(parse_number(x)) for x in w[1:4])}\n" for w in rows
    )
    cell = np.array([keys.numbers(f"al_vec{n}", 3) for n in (1, 2, 3)], float)
    edges = np.array(keys.numbers("al", 3))
    if not (cell.any() or edges.any()):
        edges = np.multiply(keys.numbers("dl", 3), keys.numbers("num_rgrid", 3))
    return {
        "unit": "bohr" if is_atomic else "angstrom",
        "cell": cell if cell.any() else edges.round(10),
        "coordinates": "fractional" if block[1] else None,
        "atoms": "".join(lines),
    }


def _electrons(keys: Namelists, units: _Units, is_periodic: bool) -> dict[str, Any]:
    name = keys.word("xc", "pz")
    if name not in _FUNCTIONALS:
        keys.notes.append(f"xc = {name!r} is not known here, so it is PBE")
    section: dict[str, Any] = {"xc": _FUNCTIONALS.get(name, "pbe")}
    if name == "tbmbj" and (c := keys.take("cval", -1)) > 0:
        section["mbj_c"] = c
    if is_periodic:
        counts = [n or 1 for n in keys.numbers("num_kgrid", 3)]
        section |= {"kpoints": counts, "kpoint_shift": [0.5 * (1 - n % 2) for n in counts]}
    else:
        section["coulomb"] = "isolated"
    if (kelvins := keys.take("temperature_k", -1)) > 0:
        section["temperature"] = f"{kelvins:g} K"
    elif (energy := keys.take("temperature", -1)) > 0:
        section["temperature"] = f"{energy * units.energy:.6g} Ha"
    if keys.word("spin") == "polarized":
        up, down = keys.numbers("nelec_spin", 2)
        section["magnetization"] = abs(up - down)
    if keys.word("yn_spinorbit") == "y":
        section["spin_orbit"] = True
    if count := keys.take("nelec"):
        keys.notes.append(f"nelec = {count} is not used: set electrons.charge unless it is neutral")
    return section


def _fields(keys: Namelists, units: _Units, theory: str) -> list[dict[str, Any]]:
    fields = []
    centre = keys.take("t1_start", 0) * units.time
    for n in (1, 2):
        shape = keys.word(f"ae_shape{n}", "impulse" if n == 1 and "response" in theory else "none")
        length = keys.take(f"tw{n}", 0) * units.time
        centre += length / 2 if n == 1 else keys.take("t1_t2", 0) * units.time
        real, imaginary = (np.array(keys.numbers(f"epdir_{p}{n}", 3), float) for p in ("re", "im"))
        real = real if real.any() or imaginary.any() else np.eye(3)[0]
        if shape == "impulse":
            given = keys.take("e_impulse")
            impulse = 0.01 if given is None else given * units.energy * units.time / units.length
            kick = {"kind": "kick", "strength": f"{impulse * np.linalg.norm(real):.6g} 1/bohr"}
            time = f"{centre / FS:.8g} fs" if n == 2 else None
            fields.append(kick | {"direction": real, "time": time})
        elif shape in _SHAPES:
            peak = keys.take(f"e_amplitude{n}", 0) * units.energy / units.length
            if (intensity := keys.take(f"i_wcm2_{n}", -1)) >= 0:
                peak = sqrt(intensity * WATT_PER_CM2)
            laser = {
                "kind": "laser",
                "photon_energy": f"{keys.take(f'omega{n}', 0) * units.energy / EV:.8g} eV",
                "envelope": "sin2",
                "envelope_on": _SHAPES[shape],
                "duration": f"{length / FS:.8g} fs",
                "centre": f"{centre / FS:.8g} fs",
            }
            phase = 360 * keys.take(f"phi_cep{n}", 0)
            for axis, lead in ((real, 90), (imaginary, 180)):  # each axis is a pulse of its own
                if size := np.linalg.norm(axis):
                    own = {"peak": f"{peak * size / VOLT_PER_ANGSTROM:.8g} V/angstrom"}
                    own["phase"] = f"{(phase + lead) % 360:g} deg"
                    fields.append(laser | own | {"direction": axis})
        elif shape != "none":
            keys.notes.append(f"the pulse ae_shape{n} = {shape!r} is left out: give it as a table")
    return fields
