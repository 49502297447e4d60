"""What a physicist checks first in a ground state, as lines of the log."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pwtd.scf.fermi_dirac import HALF_FILLED
from pwtd.units import ANGSTROM, DEBYE, EV, GIGAPASCAL

_MOST_ROWS = 24


def ground_report(ground: Mapping[str, Any], species: Sequence[str]) -> Iterator[str]:
    """From its summary, in which older checkpoints have fewer entries."""
    if "levels_ha" in ground:
        yield from _levels(ground)
    if gap := ground.get("gap_ha"):
        yield f"gap        {gap / EV:.3f} eV"
    if threshold := ground.get("ionisation_threshold_ha"):
        yield f"vacuum     {threshold / EV:.3f} eV above the highest filled level"
    if "dipole_au" in ground:
        dipole = np.array(ground["dipole_au"]) / DEBYE
        yield f"dipole    {_row(dipole)} debye, of size {np.linalg.norm(dipole):.4f}"
    if "forces_ha_per_bohr" in ground:
        yield from _forces(np.array(ground["forces_ha_per_bohr"]) * ANGSTROM / EV, species)
    if "stress_ha_per_bohr3" in ground:
        stress = np.array(ground["stress_ha_per_bohr3"]) / GIGAPASCAL
        yield f"stress in GPa, with a pressure of {-stress.trace() / 3:z.3f}"
        yield from (f"          {_row(row)}" for row in stress)


def _levels(ground: Mapping[str, Any]) -> Iterator[str]:
    spins = list(zip(ground["levels_ha"], ground["occupations"], strict=True))
    place = " at the first k-point" if "space_group" in ground else ""
    yield f"levels{place} in eV, and their electrons{', for spin up and down' * (len(spins) > 1)}"
    filled = max(int(np.sum(np.array(f) > HALF_FILLED)) for _, f in spins)
    last = min(max(len(e) for e, _ in spins), filled + _MOST_ROWS // 3)
    for n in range(max(last - _MOST_ROWS, 0), last):
        cells = (f"{e[n] / EV:z10.4f}{f[n]:8.4f}" if n < len(e) else "" for e, f in spins)
        yield f"  {n + 1:<8}{''.join(cell.ljust(20) for cell in cells)}".rstrip()


def _forces(forces: np.ndarray, species: Sequence[str]) -> Iterator[str]:
    sizes = np.linalg.norm(forces, axis=1)
    yield f"forces in eV/angstrom, of which the largest is {sizes.max():.4f}"
    for n in sorted(np.argsort(-sizes, kind="stable")[:_MOST_ROWS]):
        yield f"  {f'{n + 1} {species[n]}':<8}{_row(forces[n])}"


def _row(vector: np.ndarray) -> str:
    return "".join(f"{x:z10.4f}" for x in vector)
