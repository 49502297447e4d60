"""ABINIT's format 8, in which ONCVPSP writes its pseudopotentials."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pwtd.atoms.pseudo.foreign import other_abinit_format, unsupported
from pwtd.atoms.pseudo.fortran import numbers, whole_number
from pwtd.atoms.pseudo.pseudopotential import (
    MAX_ANGULAR_MOMENTUM,
    MAX_MESH_POINTS,
    MAX_PROJECTORS,
    Pseudopotential,
)

# ABINIT's own codes, and pairs of libxc's behind a minus sign.
_FUNCTIONALS = dict.fromkeys((11, -101130, -130101), "pbe") | dict.fromkeys(
    (1, 2, 7, -1009, -1012, -9001, -12001), "lda"
)


def parse_psp8(text: str, path: Path, checksum: str) -> Pseudopotential:
    from ase.data import chemical_symbols

    # The first line is a title, and a last one without its end may have lost digits.
    lines = (line for line in text.split("\n")[1:-1] if line.strip())
    atomic_number, valence = numbers(next(lines, ""), "the line of zatom", 2)
    code, xc, l_max, l_local, size = numbers(next(lines, ""), "the line of pspcod", 5)
    if code in (7, 17):
        raise unsupported("a PAW")
    if code != 8:
        raise other_abinit_format(code)
    l_max = whole_number(l_max, "lmax", 0, MAX_ANGULAR_MOMENTUM)
    size = whole_number(size, "mmax", 10, MAX_MESH_POINTS)
    has_core = numbers(next(lines, ""), "the line of rchrg", 2)[1] > 0
    counts = _counts(lines, "nproj", l_max + 1)
    extension = whole_number(next(lines, ""), "extension_switch", 0, 3)
    spin_orbit_counts = _counts(lines, "nprojso", l_max) if extension >= 2 else []

    momenta: list[int] = []
    couplings: list[float] = []
    projectors: list[np.ndarray] = []

    def read_block(name: str, l: int, count: int) -> None:
        couplings.extend(_block_title(lines, name, l, count))
        projectors.extend(_columns(lines, name, size, count)[1:])
        momenta.extend([l] * count)

    local = None
    for l, count in enumerate(counts):
        if count:
            read_block(f"the block of l = {l}", l, count)
        elif l == l_local:
            local = _local_block(lines, l_local, size)
    r, local_r = _local_block(lines, l_local, size) if local is None else local
    for l, count in enumerate(spin_orbit_counts, 1):
        if count:
            read_block(f"the spin-orbit block of l = {l}", l, count)
    is_scalar = np.arange(len(couplings)) < sum(counts)

    # Both densities come multiplied by 4 pi.
    core_r = r**2 * _columns(lines, "the core charge", size, 1)[1] if has_core else None
    valence_r = r**2 * _columns(lines, "the valence charge", size, 1)[1] if extension % 2 else None
    return Pseudopotential(
        symbol=chemical_symbols[whole_number(atomic_number, "zatom", 1, 118)],
        valence=float(valence),
        functional=_FUNCTIONALS.get(int(xc), f"pspxc {xc:.0f}"),
        path=path,
        checksum=checksum,
        r=r,
        dr=np.full(size, (r[-1] - r[0]) / (size - 1)),
        local_r=local_r,
        angular_momenta=tuple(momenta),
        couplings=is_scalar * couplings,
        spin_orbit=~is_scalar * couplings,
        projectors_ir=np.reshape(projectors, (-1, size)),
        core_charge_r=core_r,
        valence_charge_r=valence_r,
    )


def _counts(lines: Iterator[str], name: str, channels: int) -> list[int]:
    most = MAX_PROJECTORS // (MAX_ANGULAR_MOMENTUM + 1)
    counts = numbers(next(lines, ""), f"the line of {name}", channels)
    return [whole_number(count, name, 0, most) for count in counts]


def _local_block(lines: Iterator[str], l_local: float, size: int) -> np.ndarray:
    _block_title(lines, "the local potential", l_local, 0)
    return _columns(lines, "the local potential", size, 1)


def _block_title(lines: Iterator[str], name: str, l: float, count: int) -> np.ndarray:
    """The `count` couplings that follow a block's angular momentum."""
    title = numbers(next(lines, ""), f"the first line of {name}", count + 1)
    if title[0] != l:
        raise ValueError(f"{name} starts with {title[0]:g} in place of {l:g}")
    return title[1:]


def _columns(lines: Iterator[str], name: str, size: int, count: int) -> np.ndarray:
    """The radius and `count` functions of it, from `size` numbered rows."""
    rows = [numbers(line, f"a row of {name}", count + 2) for line in islice(lines, size)]
    if len(rows) < size:
        raise ValueError(f"{name} has {len(rows)} of its {size} rows: the file is truncated")
    table = np.transpose(rows)
    if (table[0] != np.arange(1, size + 1)).any():
        raise ValueError(f"the rows of {name} are not numbered 1 to {size}")
    return table[1:]
