"""Finding pseudopotential files, and reading each once."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from pwtd.atoms.pseudo.foreign import QE_XML, UnsupportedError, refuse_foreign
from pwtd.atoms.pseudo.pseudopotential import Pseudopotential
from pwtd.atoms.pseudo.psp8 import parse_psp8
from pwtd.atoms.pseudo.upf import parse_upf
from pwtd.errors import InputError
from pwtd.resources import data_folder
from pwtd.text import decode, read_bytes

LARGEST_FILE = "16 MiB"
_ABINIT_HEADER = re.compile(r".*\n\s*+[\d.].*\n\s*+(-?\d++[\s,]++){5}")
_MOST_CANDIDATES = 20
LIBRARIES = {  # their names and folders
    "sg15": ("SG15", "."),
    "dojo": ("PseudoDojo", "dojo"),
    "dojo_fr": ("PseudoDojo's fully relativistic table", "dojo_fr"),
    "dojo_lda": ("PseudoDojo's LDA table", "dojo_lda"),
}


def read_pseudopotential(path: str | Path) -> Pseudopotential:
    """Read a UPF or psp8 file, gzipped or not. Its content tells the format."""
    try:
        return _read(Path(path))
    except ValueError as error:
        raise InputError(f"pseudopotential {path}: {error}") from None


def find_pseudopotentials(
    choice: str | Path | Mapping[str, Path], symbols: Iterable[str]
) -> dict[str, Pseudopotential]:
    """Each element's pseudopotential, from a library's name, a folder, or a table of files.

    `symbols` may also map species to their elements. A table and the result are then by species.
    """
    found = {}
    elements = symbols if isinstance(symbols, Mapping) else {symbol: symbol for symbol in symbols}
    for name, symbol in elements.items():
        path = _locate(choice, name if isinstance(choice, Mapping) else symbol)
        found[name] = pseudo = read_pseudopotential(path)
        if pseudo.symbol != symbol:
            raise _choice_error(f"{path} is for {pseudo.symbol[:30]!r}, not for {symbol}")
    return found


def _choice_error(cause: str) -> InputError:
    return InputError(f"electrons.pseudopotentials: {cause}")


def _locate(choice: str | Path | Mapping[str, Path], symbol: str) -> Path:
    if isinstance(choice, Mapping):
        if symbol not in choice:
            raise _choice_error(f"the table names no file for {symbol}")
        return Path(choice[symbol])
    library, place = LIBRARIES.get(choice.lower() if isinstance(choice, str) else "", ("", ""))
    folder = data_folder("pseudopotentials") / place if library else Path(choice)
    pattern = re.compile(rf"{re.escape(symbol)}([._-].*)?\.(upf|psp8)(\.gz)?", re.IGNORECASE)
    try:
        paths = sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))
    except (OSError, ValueError):
        names = ", ".join(f'"{name}"' for name in LIBRARIES)
        raise _choice_error(f"{folder} is not {names} or a folder that can be read") from None
    if not paths and library:
        raise _choice_error(f"{library} has no {symbol}; give a folder or a table of files")
    if not paths:
        raise _choice_error(
            f"{folder} has no file for {symbol}, such as {symbol}.upf or {symbol}.psp8"
            + _near_miss(folder, symbol)
        )
    if len(paths) > 1:
        names = ", ".join(path.name for path in paths)
        raise _choice_error(
            f"{folder} has several files for {symbol} ({names}); choose one in a table, "
            f'as in {{ {symbol} = "{paths[0]}" }}'
        )
    return paths[0]


def _near_miss(folder: Path, symbol: str) -> str:
    """Why a file that seems meant for this element, by other codes' habits, was passed over."""
    name = re.compile(rf"(\d+[_-]?)?{re.escape(symbol)}([._-].*)?|.*POTCAR.*|GTH_.*", re.IGNORECASE)
    for path in sorted(p for p in folder.iterdir() if name.fullmatch(p.name))[:_MOST_CANDIDATES]:
        try:
            file = path / "POTCAR" if path.is_dir() else path
            if _read(file).symbol == symbol:
                return f'. To use {file.name}, name it in a table: {{ {symbol} = "{file}" }}'
        except UnsupportedError as error:
            return f". It has {file.relative_to(folder)}, but {error}"
        except (ValueError, OSError):
            continue
    return ""


def _read(path: Path) -> Pseudopotential:
    return _parse(read_bytes(path, LARGEST_FILE), path)


@lru_cache(maxsize=32)
def _parse(content: bytes, path: Path) -> Pseudopotential:
    text = decode(content)
    if ("<PP_" in text or "<pp_" in text or "<UPF" in text) and not re.search(QE_XML, text[:4096]):
        parse = parse_upf
    elif _ABINIT_HEADER.match(text[:4096]):
        parse = parse_psp8
    else:
        refuse_foreign(text)
        raise ValueError("it is neither a UPF nor a psp8 file" if text else "it is empty")
    with np.errstate(all="ignore"):  # Pseudopotential refuses whatever overflowed
        return parse(text, path, hashlib.sha256(content).hexdigest())
