"""A field from a CSV file whose header names the units. Errors are ValueErrors."""

import csv
import re
from pathlib import Path

import numpy as np

from pwtd import units
from pwtd.fields import STRONGEST_FIELD, Tabulated
from pwtd.text import LARGEST_DATA_FILE, nearest, read_text

_COLUMNS = ("time", "field_x", "field_y", "field_z")
_HEADER = "a header such as time_fs,field_x_au,field_y_au,field_z_au"
_COLUMN_NAME = re.compile(r"(time|field[ _-]?[xyz])(?![a-z])[ _/(\[-]*(.*?)[)\]]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]++[!?]).*")  # #N/A and #VALUE! are spreadsheet errors
_LONGEST_LINE = 10_000


def read_table(path: Path, carrier: float | None = None) -> Tabulated:
    try:
        rows = _parse(read_text(path, LARGEST_DATA_FILE))
        return Tabulated(rows[:, 0], rows[:, 1:], carrier)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if len(line) > _LONGEST_LINE:
        raise ValueError(f"has a line longer than the limit of {_LONGEST_LINE} characters")
    if delimiter is None:
        return line.split()
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_header(lines: list[str]) -> tuple[int, str | None, list[str]]:
    """The header's line number, delimiter and names. Titles and comments may stand above it."""
    for number, line in enumerate(lines[:1000], 1):
        delimiter = next((mark for mark in "\t;,|" if mark in line.strip()), None)
        names = _cells(line.lstrip("# "), delimiter)
        columns = {match[1].lower() for match in map(_COLUMN_NAME.fullmatch, names) if match}
        if "time" in columns and len(columns) > 1:
            return number, delimiter, names
    raise ValueError(f"needs {_HEADER}")


def _columns(names: list[str]) -> dict[int, tuple[int, float]]:
    """For each of time, x, y and z that is there: its place in a row, and its unit."""
    found = {}
    for place, name in enumerate(names):
        match = _COLUMN_NAME.fullmatch(name)
        if not match:
            if guess := nearest(name.lower()[:7], _COLUMNS[1:], 0.7):
                raise ValueError(f"column {name!r} is not known: did you mean {guess}?")
            continue
        column = "exyz".index(match[1][-1].lower())
        if column in found:
            raise ValueError(f"there are two columns for {_COLUMNS[column]}")
        if not match[2]:
            raise ValueError(f"column {name!r} has no unit: write {_HEADER}")
        dimension = units.ELECTRIC_FIELD if column else units.TIME
        found[column] = place, dimension.size_of(match[2].replace("_", " "))
    return found


def _parse(text: str) -> np.ndarray:
    lines = text.split("\n")
    header_line, delimiter, names = _find_header(lines)
    columns = _columns(names)
    last_needed = max(place for place, _ in columns.values())
    rows: list[list[float]] = []
    for number, line in enumerate(lines[header_line:], header_line + 1):
        cells = _cells(_COMMENT.sub("", line), delimiter) if line else []
        if not cells:
            continue
        try:
            if not last_needed < len(cells) <= len(names):
                hint = ": is there a decimal comma?" if len(cells) > len(names) else ""
                raise ValueError(f"has {len(cells)} values under {len(names)} names{hint}")
            row = [0.0] * 4
            for column, (place, unit) in columns.items():
                row[column] = units.parse_number(cells[place]) * unit
            if abs(row[0]) > 1e9 or max(map(abs, row[1:])) > STRONGEST_FIELD:
                raise ValueError("has an absurdly large value: check the header's units")
            if rows and row[0] < rows[-1][0] + 1e-6:
                raise ValueError("its time is not later than that of the row before")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        rows.append(row)
    if len(rows) < 2:
        raise ValueError("needs at least two rows of numbers")
    return np.array(rows)
