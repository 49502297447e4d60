"""What `--over KEY=VALUES` asks for."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pwtd.config import Refusal, under
from pwtd.config.field_sections import FIELD_KINDS
from pwtd.fields import unit_vector
from pwtd.io.input.document import as_toml, typed_value
from pwtd.units import ANGLE, parse_number, split_number
from pwtd.workflows.recipe import Recipe

MOST_RUNS = 1000
_FIELD_KEYS = {"angle", *(key for kind in FIELD_KINDS.values() for key in kind.model_fields)}


class Over(NamedTuple):
    """A key as it was typed, and its values in the form of `--set`."""

    key: str
    values: list[str]

    @classmethod
    def parse(cls, text: str) -> "Over":
        key, _, given = (part.strip() for part in text.partition("="))
        with under(f"--over {key}"):
            if not (key and given):
                raise ValueError('must read KEY=VALUES, as in intensity="1e11, 2e11 W/cm2"')
            return cls(key.lower(), values_of(given))

    def numbers(self) -> tuple[list[float], str] | None:
        """With their unit, if all values are numbers with the same one."""
        try:
            numbers, units = zip(*map(split_number, self.values), strict=True)
        except ValueError:
            return None
        return (list(numbers), units[0]) if len(set(units)) == 1 else None


def values_of(text: str) -> list[str]:
    """A list, or a range."""
    values = _range(text) or _listed(text)
    if len(set(values)) < len(values):
        raise ValueError("has a value twice")
    return values


def applied(recipe: Recipe, point: Sequence[tuple[str, str]]) -> Recipe:
    """A short key, such as `phase`, belongs to the input's only laser. Angles are turned last."""
    for key, value in sorted(point, key=lambda pair: pair[0].endswith("angle")):
        with under(f"--over {key}"):
            *place, name = key.split(".")
            if name not in _FIELD_KEYS or place[:1] not in ([], ["field"]):
                recipe = recipe.overridden([f"{key}={value}"])
                continue
            index = int(place[1]) if len(place) > 1 and place[1].isdecimal() else _only(recipe)
            if name in ("angle", "ellipticity"):
                angle = ANGLE.parse(value) if name == "angle" else 0.0
                recipe = _turned(recipe, index, angle)
            if name != "angle":
                recipe = recipe.overridden([f"field.{index}.{name}={value}"])
    return recipe


def _only(recipe: Recipe) -> int:
    entries = recipe.settings.field
    lasers = [n for n, entry in enumerate(entries) if entry.kind == "laser"] or range(len(entries))
    if len(lasers) != 1:
        cause = "there are several fields: say which, as in field.0.phase"
        raise ValueError(cause if lasers else "the input has no [[field]]")
    return lasers[0]


def _turned(recipe: Recipe, index: int, angle: float) -> Recipe:
    """From `direction` towards `minor_direction`, or else about z, or about y if it is along z."""
    entries = recipe.settings.field
    entry: Any = entries[index] if index < len(entries) else None
    if not hasattr(entry, "direction"):
        raise Refusal("", f"field.{index} has no direction")
    major = unit_vector(entry.direction)
    upright = [0, 0, 1] if abs(major[2]) < 0.999 else [0, 1, 0]
    minor = getattr(entry, "minor_direction", None) or np.cross(upright, major)
    normal = unit_vector(np.cross(major, minor))
    turn = Rotation.from_rotvec(angle * normal)
    axes = {"direction": major}
    axes |= {"minor_direction": np.cross(normal, major)} if entry.kind == "laser" else {}
    return recipe.changed(
        {f"field.{index}.{k}": turn.apply(v).round(12) + 0 for k, v in axes.items()}
    )


def _range(text: str) -> list[str]:
    """FROM:TO:STEP UNIT, with both ends."""
    if not (match := re.fullmatch(r"([^:,\[]+):([^:,]+):([^:,]+)", text)):
        return []
    (first, last, step), units = zip(*map(split_number, match.groups()), strict=True)
    if len(set(units) - {""}) > 1:
        raise ValueError("a range takes one unit, as in 0:90:15 deg")
    if not (step and 0 <= (steps := (last - first) / step) < MOST_RUNS):
        raise ValueError(f"FROM:TO:STEP must give from 1 to {MOST_RUNS} values")
    return [f"{first + n * step:z.10g} {max(units)}".strip() for n in range(int(steps + 1e-9) + 1)]


def _listed(text: str) -> list[str]:
    """Between commas or semicolons. Numbers with no unit take that of the last."""
    whole = typed_value(text)
    if isinstance(whole, list):
        values = [item if isinstance(item, str) else as_toml(item) for item in whole]
    else:
        values = [item.strip().strip("\"'") for item in re.split(r"[,;](?![^\[]*\])", text)]
    if not all(values) or not values:
        raise ValueError("has an empty value")
    try:
        unit = split_number(values[-1])[1]
    except ValueError:
        return values
    return [f"{value} {unit}".strip() if _is_bare(value) else value for value in values]


def _is_bare(value: str) -> bool:
    try:
        parse_number(value)
    except ValueError:
        return False
    return True
