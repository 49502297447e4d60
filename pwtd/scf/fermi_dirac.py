"""Fermi-Dirac occupations: f = 1 / (1 + exp((level - mu) / T)), with T as an energy."""

from collections.abc import Sequence

import numpy as np
from scipy.special import entr, expit

HALF_FILLED = 0.5 + 1e-6  # so that rounding does not decide about a level that is just half filled
NEARLY_WHOLE = 1e-3  # the most by which an occupation may be rounded where an SCF needs that
METALLIC_GAP = 8  # temperatures, below which a crystal counts as a metal
_SLACK = 1e-10  # of the electrons


def occupations(levels: np.ndarray, mu: float, temperature: float) -> np.ndarray:
    return expit((mu - levels) / temperature)


def fermi_level(
    levels: Sequence[np.ndarray], weights: Sequence[float], electrons: float, temperature: float
) -> float:
    """The mu at which these blocks of levels hold the electrons.

    In a gap the count hardly depends on mu. So it is found for slightly more and slightly fewer
    electrons, and the mean of the two lies where the holes balance the excited electrons.
    """
    from scipy.optimize import brentq

    e = np.concatenate(levels)
    w = np.repeat(weights, list(map(len, levels)))
    ends = e.min() - 100 * temperature, e.max() + 100 * temperature

    def holding(count: float) -> float:
        return brentq(lambda mu: w @ occupations(e, mu, temperature) - count, *ends, xtol=1e-16)

    return (holding(electrons * (1 - _SLACK)) + holding(electrons * (1 + _SLACK))) / 2


def entropy(f: np.ndarray) -> float:
    """-sum of f ln f + (1 - f) ln(1 - f), in units of Boltzmann's constant."""
    return float((entr(f) + entr(1 - f)).sum())
