"""Numbers as Fortran programs print them."""

import re

import numpy as np

# A three-digit exponent pushes out its letter: 0.1-100 is 0.1e-100.
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d{3}(?![\d.]))")
# A minus sign can fill the space between two columns.
_JOINED_COLUMNS = re.compile(r"(?<=\d)(?=-\d*\.)")
_RESPELL = str.maketrans("Dd", "ee")


def numbers(text: str, name: str, count: int | None = None) -> np.ndarray:
    """The finite numbers in `text`: all of them, or the first `count`, whatever follows."""
    try:
        values = np.array(text.split()[:count], dtype=float)
    except ValueError:
        text = _JOINED_COLUMNS.sub(" ", _BARE_EXPONENT.sub("e", text))
        values = np.array([_number(word, name) for word in text.replace(",", " ").split()[:count]])
    if count is not None and len(values) != count:
        raise ValueError(f"{name} has {len(values)} of its {count} numbers: it is truncated")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds a number that is not finite")
    return values


def whole_number(value: str | float, name: str, lowest: int, highest: int) -> int:
    number = numbers(value, name, 1)[0] if isinstance(value, str) else value
    if number != int(number) or not lowest <= number <= highest:
        raise ValueError(f"{name} is {number:g}, not a whole number from {lowest} to {highest}")
    return int(number)


def _number(word: str, name: str) -> float:
    try:
        return float(word.translate(_RESPELL))
    except ValueError:
        raise ValueError(f"{name} holds {word[:30]!r}, which is not a number") from None
