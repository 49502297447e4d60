"""The atoms as a user gave them, with all that came along."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pwtd.atoms.labels import element, label_or_element, parse_atoms, weights_of
from pwtd.config.unused import Unused
from pwtd.units import ANGSTROM, FS

if TYPE_CHECKING:
    from ase import Atoms

FULL_OCCUPANCY = 0.99  # refinements leave a full site a little below 1
ORDER_IT = "choose one ordered arrangement of the atoms"


@dataclass(frozen=True)
class Given:
    """In atomic units, but for `weights` in daltons. A cell vector that is not given is zero."""

    symbols: tuple[str, ...]
    positions: np.ndarray
    weights: np.ndarray
    velocities: np.ndarray
    fixed: np.ndarray
    cell: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))
    periodic: bool = False
    unused: Unused = field(default_factory=Unused)
    moments: list[float] | None = None  # in Bohr magnetons, along one axis


def from_lines(text: str, unit: float) -> Given:
    labels, positions = parse_atoms(text)
    rest = np.zeros_like(positions)
    free = np.zeros(positions.shape, bool)
    symbols = tuple(map(element, labels))
    unused = Unused(labels=tuple(labels))
    return Given(symbols, positions * unit, weights_of(labels), rest, free, unused=unused)


def from_ase(
    atoms: "Atoms",
    doubts: Sequence[str] = (),
    if_moving: Sequence[str] = (),
    if_crystal: Sequence[str] = (),
) -> Given:
    """The doubts are about what the reader of a file has already left out."""
    import ase.units

    doubts = list(doubts)
    if_moving = list(if_moving)
    fixed, other_constraints = _fixed(atoms)
    if_moving += [
        f"the constraint {name} is not used: pwtd can only hold atoms fixed along x, y and z"
        for name in other_constraints
    ]
    if_moving += [
        f"the column {name} is not used, since its unit is unknown: give structure.velocities"
        for name, values in atoms.arrays.items()
        if name.lower().startswith("vel") and np.any(values != 0)
    ]
    if _is_partly_occupied(atoms.info.get("occupancy")):
        doubts.append("the sites' occupancies are not used: every atom counts as a whole one")
    moments = _moments(atoms)
    given_moments = atoms.get_initial_magnetic_moments()
    symbols = tuple(element(str(number)) for number in atoms.numbers)
    labels = map(str, atoms.arrays.get("labels", symbols))
    return Given(
        symbols=symbols,
        positions=atoms.positions * ANGSTROM,
        weights=atoms.get_masses(),
        velocities=atoms.get_velocities() * (ase.units.fs * ANGSTROM / FS),
        fixed=fixed,
        cell=atoms.cell.array * ANGSTROM,
        periodic=bool(atoms.pbc.all() and atoms.cell.rank == 3),
        unused=Unused(
            doubts=tuple(doubts),
            doubts_if_moving=tuple(if_moving),
            doubts_if_crystal=tuple(if_crystal),
            charge=_charge(atoms),
            moment_vectors=given_moments.tolist() if moments and given_moments.ndim == 2 else None,
            labels=tuple(map(label_or_element, labels, symbols)),
        ),
        moments=moments,
    )


def _moments(atoms: "Atoms") -> list[float] | None:
    """Their parts along the largest."""
    moments = atoms.get_initial_magnetic_moments()
    if not moments.any():
        return None
    if not np.isfinite(moments).all():
        raise ValueError("has a magnetic moment that is not a number")
    if moments.ndim == 1:
        return moments.tolist()
    sizes = np.linalg.norm(moments, axis=1)
    return (moments @ moments[sizes.argmax()] / sizes.max()).round(6).tolist()


def _charge(atoms: "Atoms") -> float | None:
    if (charges := atoms.get_initial_charges()).any():
        return float(charges.sum())
    charge = atoms.info.get("charge")
    return float(charge) if isinstance(charge, int | float | np.number) and charge else None


def _is_partly_occupied(sites: object) -> bool:
    """By ASE's record of a CIF's sites, each a table of its elements' shares."""
    return isinstance(sites, dict) and any(
        isinstance(share, float) and share < FULL_OCCUPANCY
        for site in sites.values()
        if isinstance(site, dict)
        for share in site.values()
    )


def _fixed(atoms: "Atoms") -> tuple[np.ndarray, list[str]]:
    """The Cartesian components that the constraints hold, and the constraints that do more."""
    from ase.constraints import FixAtoms, FixCartesian, FixedLine, FixedPlane, FixScaled

    fixed = np.zeros((len(atoms), 3), bool)
    others = []
    for constraint in atoms.constraints:
        name = type(constraint).__name__
        if not isinstance(constraint, FixAtoms | FixCartesian | FixScaled | FixedLine | FixedPlane):
            others.append(name)
            continue
        # Push the atoms along x, y and z: the moves that are let through span their freedom.
        moves = np.zeros((len(constraint.index), 3, 3))
        for axis, push in enumerate(np.eye(3)):
            pushed = atoms.positions + push
            try:
                constraint.adjust_positions(atoms, pushed)
            except IndexError:
                raise ValueError(f"its {name} names an atom that is not there") from None
            moves[:, axis] = (pushed - atoms.positions)[constraint.index]
        held = (abs(moves) < 1e-6).all(axis=1)
        fixed[constraint.index] |= held
        if (np.linalg.matrix_rank(np.nan_to_num(moves), tol=1e-6) < 3 - held.sum(axis=1)).any():
            others.append(f"{name} along a slanted direction")
    return fixed, list(dict.fromkeys(others))
