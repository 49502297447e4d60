"""Fortran namelists, with an account of the entries that have not been carried over."""

import warnings
from collections.abc import Mapping
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import f90nml

from pwtd.atoms.pseudo import read_pseudopotential
from pwtd.errors import InputError


class Imported(NamedTuple):
    """Our input's sections, what is not as in the other program, and the keys that were left."""

    document: dict[str, Any]
    notes: list[str]
    left: list[str]


class Namelists:
    """The entries of all groups together, since no name stands in two."""

    def __init__(self, text: str) -> None:
        parser = f90nml.Parser()
        parser.global_start_index = 1
        try:
            with warnings.catch_warnings(action="ignore"), redirect_stdout(StringIO()):
                groups = parser.reads(text)
        except (ValueError, AssertionError, StopIteration, IndexError) as error:
            raise ValueError(
                f"its namelists cannot be read: {error or 'a quote is open'}"
            ) from None
        self._left = {key: value for group in groups.values() for key, value in group.items()}
        self.notes: list[str] = []

    def take(self, key: str, default: Any = None) -> Any:
        return self._left.pop(key, default)

    def word(self, key: str, default: str = "") -> str:
        return str(self.take(key, default)).strip().lower()

    def numbers(self, key: str, count: int) -> list[Any]:
        """Those that are not given are 0."""
        given = self.take(key, [])
        given = given if isinstance(given, list) else [given]
        return [x or 0 for x in [*given, *count * [0]][:count]]

    def own_files(self, files: Mapping[str, Path]) -> dict[str, str] | None:
        """The pseudopotentials, if pwtd can use them all."""
        try:
            for path in files.values():
                read_pseudopotential(path)
        except InputError as error:
            self.notes.append(f"pwtd's own pseudopotentials stand in, because of this: {error}")
            return None
        return {label: str(path.absolute()) for label, path in files.items()} or None

    def result(self, document: dict[str, Any]) -> Imported:
        left = [f"{key} = {value!r}"[:80] for key, value in self._left.items()]
        return Imported(document, self.notes, left)
