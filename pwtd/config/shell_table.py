"""A key whose value is an energy for each species and atomic shell, as in Ni-d and Ni1-d."""

import re

from pwtd import units
from pwtd.atoms.labels import element, usual_label
from pwtd.config.refusal import under
from pwtd.config.values import Context, Kind, quantity

_U = quantity(units.ENERGY, 0, 2)
# The atomic numbers at which the periodic table's blocks begin.
_BLOCKS = {
    "s": (1, 11, 19, 37, 55, 87),
    "p": (5, 13, 31, 49, 81, 113),
    "d": (21, 39, 57, 71, 89, 103),
    "f": (58, 90),
}


def _read(value: object, context: Context) -> dict[str, float]:
    from ase.data import atomic_numbers

    if not isinstance(value, dict):
        raise ValueError(f'must be a table such as {{ Ni = "5 eV" }}, not {value!r}')
    found = {}
    for label, u in value.items():
        with under(label.capitalize().replace("_", "-")):
            name, shell = _label_and_shell(label)
            z = atomic_numbers[element(name)]
            _, block = max((n, name) for name, firsts in _BLOCKS.items() for n in firsts if n <= z)
            if (shell := shell or block) not in _BLOCKS:
                raise ValueError(f"a shell is s, p, d or f, with no number: write {name}-{block}")
            if f"{name}-{shell}" in found:
                raise ValueError("a shell has one U, and this is its second")
            found[f"{name}-{shell}"] = _U.read(u, context)
    # A label's 0 spares its atoms the element's U.
    return {key: u for key, u in found.items() if u or key[:-2] != element(key)}


def _label_and_shell(key: str) -> tuple[str, str]:
    """A label may have a word of its own, as Fe_up does."""
    if match := re.fullmatch(r"(.+)_(\d*[spdf])", key):
        return usual_label(match[1]), match[2]
    return usual_label(key), ""


def shell_name(species: str, l: int) -> str:
    return f"{species}-{'spdf'[l]}"


SHELL_TABLE = Kind(
    "a table of energies", _read, lambda us, _: {k: _U.write(u, {}) for k, u in us.items()}
)
