"""How the electrons fill the bands: the keys for spin, temperature and bands, taken together."""

from collections.abc import Container
from math import ceil
from typing import Any

import numpy as np

from pwtd.config import Settings
from pwtd.config.electrons import Electrons
from pwtd.config.refusal import Refusal


def resolve_filling(settings: Settings, typed: Container[str]) -> None:
    """Check those keys, and fill in the defaults that follow from the `typed` ones."""
    if (electrons := settings.electrons) is None:
        return
    if (count := settings.electron_count()) < 1:
        cause = f"leaves none of the {count + electrons.charge} valence electrons"
        raise Refusal("electrons.charge", f"{electrons.charge} {cause}")
    if electrons.moments and "moments" not in typed:
        electrons.moments = _within_reach(settings, electrons.moments, count)
    if electrons.moments:
        _resolve_moments(settings, electrons, electrons.moments, count)
    triplets = [index for index, kick in settings.kicks().items() if kick.triplet]
    if electrons.has_spinors:
        _check_spinors(electrons, count, triplets)
    else:
        _check_magnetization(electrons, count)
    if triplets and electrons.magnetization is None and not electrons.moments:
        electrons.magnetization = 0
    if electrons.bands:
        _resolve_bands(electrons, electrons.bands, _majority(electrons, count))


def filled_bands(settings: Settings, electrons: Electrons) -> int:
    """Those that the majority spin fills."""
    return ceil(_majority(electrons, settings.electron_count()))


def _majority(electrons: Electrons, count: int) -> float:
    return count if electrons.has_spinors else (count + (electrons.magnetization or 0)) / 2


def _sizes(moments: Any) -> np.ndarray:
    return np.linalg.norm(np.reshape(moments, (len(moments), -1)), axis=1)


def _within_reach(settings: Settings, moments: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    """A file's moments are a guess for any code, and are often set generously."""
    pseudos = settings.pseudopotentials()
    valences = np.array([pseudos[name].valence for name in settings.atoms().species])
    limited = (np.transpose(moments) * valences / np.maximum(_sizes(moments), valences)).T
    limited *= count / max(count, float(np.linalg.norm(limited.sum(axis=0))))
    return tuple(tuple(m) if isinstance(m, list) else m for m in limited.round(12).tolist())


def _resolve_moments(
    settings: Settings, electrons: Electrons, moments: tuple[Any, ...], count: int
) -> None:
    symbols, pseudos = settings.atoms().species, settings.pseudopotentials()
    if len(moments) != len(symbols):
        raise Refusal(
            "electrons.moments",
            f"has {len(moments)} entries for {len(symbols)} atoms: give one for each atom",
        )
    for number, (symbol, size) in enumerate(zip(symbols, _sizes(moments), strict=True), 1):
        if size > (valence := pseudos[symbol].valence) + 1e-9:
            cause = f"atom {number} ({symbol}) has only {valence:g} valence electrons"
            raise Refusal("electrons.moments", f"{size:g} is too large: {cause}")
    if electrons.has_spinors:
        return
    if abs(total := sum(moments)) > count + 1e-9:
        raise Refusal("electrons.moments", f"add up to {total:g}, more than the {count} electrons")
    if electrons.magnetization is None and electrons.temperature is None:
        electrons.magnetization = abs(count - 2 * round((count - abs(total)) / 2))
    if total < -1e-6 and electrons.magnetization is not None:  # the majority is called up
        electrons.moments = tuple(0 - moment for moment in moments)


def _check_spinors(electrons: Electrons, count: int, triplets: list[int]) -> None:
    if electrons.magnetization is not None:
        raise Refusal(
            "electrons.magnetization",
            "cannot be held with spinors, whose spins are free to turn: leave it out, and give "
            "the atoms' `moments` to start from",
        )
    if count % 2 and not (electrons.moments or electrons.temperature):
        raise Refusal(
            "electrons.moments",
            f"an odd number of electrons ({count}) has a spin: give the atoms' `moments` to say "
            "where it points, or change the charge. A metal needs `temperature`",
        )
    if triplets:
        cause = "pushes two spins apart, and spinors have no spin of their own: take collinear spin"
        raise Refusal(f"field.{triplets[0]}.triplet", cause)


def _check_magnetization(electrons: Electrons, count: int) -> None:
    key, spin = "electrons.magnetization", electrons.magnetization
    if spin is not None and spin > count:
        raise Refusal(key, f"{spin} is more than the {count} electrons")
    if electrons.temperature:
        return
    if spin is None and count % 2:
        raise Refusal(
            key,
            f"an odd number of electrons ({count}) cannot fill closed shells: "
            "set magnetization = 1, or change the charge. A metal needs `temperature`",
        )
    if spin is not None and spin % 1:
        raise Refusal(key, f"must be a whole number, not {spin}, unless there is a `temperature`")
    if spin is not None and (count - spin) % 2:
        raise Refusal(key, f"must be {'odd' if count % 2 else 'even'} for {count} electrons")


def _resolve_bands(electrons: Electrons, bands: int, filled: float) -> None:
    least = int(filled) + bool(electrons.temperature)  # partial filling needs room
    if bands < least:
        raise Refusal(
            "electrons.bands",
            f"{bands} is too few, since the electrons fill {filled:g}: give at least {least}, or "
            "leave the key out to get enough",
        )
    if not electrons.temperature:
        electrons.unoccupied = max(electrons.unoccupied, bands - least)
