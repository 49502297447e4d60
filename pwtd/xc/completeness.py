"""What a functional lacks, or has twice, by libxc's own account of its parts."""

import re
from collections.abc import Iterator

from pwtd.xc.identify import functional_ids
from pwtd.xc.libxc import (
    CORRELATION,
    EXCHANGE,
    IN_DEVELOPMENT,
    description_of,
    info_of,
    is_hybrid,
    name_of,
    parameters_of,
)
from pwtd.xc.names import SHORT_NAMES

# libxc has no flag for these, but its name or its description tells.
_LACKS = {
    "is meant to go with a nonlocal van der Waals correlation, which pwtd does not have": (
        r"vdw|vv10"
    ),
    "is meant to go with an empirical term for dispersion, which pwtd does not have": (
        r"^\w+_d |^\w+_3c |dispersionless"
    ),
    "is the correlation of electrons with protons, and not with each other": r"electron-proton",
}
_PART_OF_THE_RANGE = r"(short|long)[- ]range|screened"
_CURE = 'take a whole functional, such as "pbe"'


def shortcomings(xc: str, is_warm: bool) -> Iterator[str]:
    """Each with its cure."""
    if xc in SHORT_NAMES:  # they are all whole, and loading libxc takes time
        return
    numbers = functional_ids(xc)
    for half, other in (("exchange", CORRELATION), ("correlation", EXCHANGE)):
        parts = [name_of(n) for n in numbers if info_of(n, "kind") != other]
        if not parts:
            yield f'{xc} has no {half}: join one to it with "+", or {_CURE}'
        elif len(parts) > 1:
            yield f"{' and '.join(parts)} each hold {half}, which is added up: keep one of them"
    in_hybrid = any(map(is_hybrid, numbers))
    for number in numbers:
        yield from (f"{name_of(number)} {why}" for why in _of_part(number, is_warm, in_hybrid))


def _of_part(number: int, is_warm: bool, in_hybrid: bool) -> Iterator[str]:
    words = f"{name_of(number)} {description_of(number)}".lower()
    parameters = parameters_of(number)
    for why, pattern in _LACKS.items():
        if re.search(pattern, words):
            yield f"{why}: {_CURE}"
    has_range = parameters.get("_omega") != 0
    if not in_hybrid and has_range and re.search(_PART_OF_THE_RANGE, words):
        yield 'covers only some distances between electrons: take a whole hybrid, such as "hse06"'
    if parameters.keys() & {"T", "_T"}:
        unused = ", whatever electrons.temperature is" * is_warm
        yield (
            f"is made for a hot electron gas, but pwtd evaluates it at zero temperature{unused}: "
            'it is then only another fit of "lda"'
        )
    if info_of(number, "flags") & IN_DEVELOPMENT:
        yield f"is marked by libxc as still in development: check its results, or {_CURE}"
