"""Text files as editors, Windows and spreadsheets save them. Errors are ValueErrors."""

import difflib
import gzip
import math
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from charset_normalizer import from_bytes

from pwtd.units import MEMORY

LARGEST_INPUT = "1 MB"
LARGEST_DATA_FILE = "16 MB"
# Latin-1 has every byte, so a comment in any code page does no harm, and it has cp1252's letters.
# With cp1252 itself among these, a table in UTF-8 with one typeset minus sign is taken for it.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_NOT_TEXT = "is not a text file, or has an unusual encoding: save it as UTF-8"


def read_bytes(path: Path, limit: str) -> bytes:
    """The content of a regular file, gunzipped if need be, no larger than `limit`."""
    size = int(MEMORY.parse(limit))
    try:
        if path.exists() and not path.is_file():  # a pipe would hang all ranks but one
            raise ValueError("is a folder" if path.is_dir() else "is not a regular file")
        with path.open("rb") as stream:
            zipped = stream.peek(2).startswith(b"\x1f\x8b")
            content = (gzip.GzipFile(fileobj=stream) if zipped else stream).read(size + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ValueError("cannot be read: its gzip compression is truncated or damaged") from None
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror or error}") from None
    if len(content) > size:
        raise ValueError(f"is larger than the limit of {limit}")
    return content


def decode(content: bytes) -> str:
    """Text with plain line ends."""
    # Judged by a few short samples, with no threshold: as prose, columns of numbers are a mess.
    match = from_bytes(content, chunk_size=64, threshold=math.inf, cp_isolation=_ENCODINGS).best()
    if match is None:
        raise ValueError(_NOT_TEXT)
    return re.sub("\r\r?\n|\r", "\n", str(match))


def plain_text(content: bytes) -> str:
    """Also without the spaces and minus signs that come with text from a web page or a PDF."""
    text = decode(content).rstrip("\x1a")  # DOS's end of file
    if "\0" in text:
        raise ValueError(_NOT_TEXT)
    text = re.sub("[\ufeff\u200b]", "", text)
    return re.sub("[\u00a0\u2009\u202f]", " ", text).replace("\u2212", "-")


def read_text(path: Path, limit: str) -> str:
    return plain_text(read_bytes(path, limit))


def nearest(word: str, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(word[:100], list(choices), 1, likeness)), None)
