"""What every study leaves behind: a folder of CSV tables, and a table of claims."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from pwtd.errors import InputError, OutputError
from pwtd.io.files import replacing

_VERDICTS = {"True": "yes", "False": "NO"}


def prepare_folder(folder: Path, overwrite: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        occupied = any(folder.iterdir())
    except OSError as error:
        raise OutputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if occupied and not overwrite:
        raise InputError(f"{folder} is not empty: pass --overwrite, or another --output")


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def write_columns(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    rows = zip(*columns.values(), strict=True)
    write_rows(path, [dict(zip(columns, row, strict=True)) for row in rows])


def read_table(path: Path) -> np.ndarray:
    """A structured array, whose columns are numbers where they can be, else text."""
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    columns = [_typed(column) for column in zip(*rows, strict=True)]
    types = [(name, column.dtype) for name, column in zip(names, columns, strict=True)]
    return np.asarray(np.rec.fromarrays(columns, types))


def _typed(column: Sequence[str]) -> np.ndarray:
    try:
        return np.array(column, float)
    except ValueError:
        return np.array(column)


def select(table: np.ndarray, **values: object) -> np.ndarray:
    """The rows that have these values."""
    return table[np.all([table[name] == value for name, value in values.items()], axis=0)]


def write_report(path: Path, rows: Sequence[Mapping[str, object]], notes: Sequence[str]) -> str:
    """Write the rows as CSV, and beside it as Markdown with the notes. Returns the latter."""
    write_rows(path, rows)
    text = "\n\n".join([_markdown_table(rows), *notes]) + "\n"
    with replacing(path.with_suffix(".md")) as partial:
        partial.write_text(text, encoding="utf-8")
    return text


def _markdown_table(rows: Sequence[Mapping[str, object]]) -> str:
    words = [list(rows[0])]
    words += [[_VERDICTS.get(text, text) for text in map(str, row.values())] for row in rows]
    widths = [max(map(len, column)) for column in zip(*words, strict=True)]
    cells = [list(map(str.ljust, row, widths)) for row in words]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
