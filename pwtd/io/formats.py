"""The text formats: rows of the time series, frames of the trajectory, and cube files."""

from collections.abc import Iterable, Iterator
from math import sqrt
from pathlib import Path

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.io.files import replacing
from pwtd.units import ANGSTROM, DALTON, EV, FS


def csv_row(values: Iterable[float]) -> str:
    return ",".join([f"{value:.15g}" for value in values]) + "\n"


def read_csv(path: Path) -> dict[str, np.ndarray]:
    with path.open() as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))


def xyz_frame(
    structure: Structure, velocities: np.ndarray, forces: np.ndarray, time: float, energy: float
) -> str:
    """Extended XYZ in ASE's units, from atomic units. `energy` includes the ions' motion."""
    momenta = structure.masses[:, None] * velocities
    potential_energy = energy - np.vdot(momenta, velocities) / 2
    lattice = " ".join(f"{length:.10f}" for length in structure.cell.ravel() / ANGSTROM)
    columns = np.hstack(
        [structure.positions / ANGSTROM, momenta / sqrt(DALTON * EV), forces * ANGSTROM / EV]
    )
    properties = "species:S:1:pos:R:3:momenta:R:3:forces:R:3"
    if structure.weights is not None:
        columns = np.column_stack([columns, structure.weights])
        properties += ":masses:R:1"
    flags = [""] * len(columns)
    if structure.fixed.any():
        flags = ["".join(" F" if held else " T" for held in row) for row in structure.fixed]
        properties += ":move_mask:L:3"
    lines = [
        str(len(structure.symbols)),
        f'Lattice="{lattice}" Properties={properties} '
        f'time_fs={time / FS:.10f} energy={potential_energy / EV:.10f} pbc="T T T"',
    ]
    for symbol, row, moves in zip(structure.symbols, columns, flags, strict=True):
        lines.append(f"{symbol:<2}" + "".join(f" {value:16.10f}" for value in row) + moves)
    return "\n".join(lines) + "\n"


def write_cube(
    path: Path, title: str, structure: Structure, values: np.ndarray, corner: np.ndarray
) -> None:
    with replacing(path) as partial, partial.open("w") as file:
        file.writelines(cube(title, structure, values, corner))


def cube(title: str, structure: Structure, values: np.ndarray, corner: np.ndarray) -> Iterator[str]:
    """A periodic function on the cell's grid, as a box that starts at the fractional `corner`."""
    shape = np.array(values.shape)
    first = np.ceil(corner * shape - 1e-9).astype(int)
    positions = structure.positions - np.floor(structure.fractional - corner) @ structure.cell

    def line(count: int, numbers: Iterable[float]) -> str:
        return f"{count:5d}" + "".join(f" {number:15.10f}" for number in numbers) + "\n"

    whole, rest = divmod(values.shape[2], 6)
    column = (" %12.5E" * 6 + "\n") * whole + (" %12.5E" * rest + "\n") * (rest > 0)
    yield f"{title}\nOUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z\n"
    yield line(len(positions), first / shape @ structure.cell)
    for count, edge in zip(shape, structure.cell, strict=True):
        yield line(count, edge / count)
    for number, position in zip(structure.numbers, positions, strict=True):
        yield line(number, [number, *position])
    for plane in np.roll(values, -first, axis=(0, 1, 2)):
        yield column * len(plane) % tuple(plane.ravel().tolist())
