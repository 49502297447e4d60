"""A first guess at a step's stages from those of the steps before."""

from functools import cache
from math import comb

import numpy as np

from pwtd.kernels import combination, row_products
from pwtd.linalg.anderson import Total, least_squares

_MOST_GROWTH = 3.0  # of a guess over the latest steps


class Predictor:
    """Linear prediction over equal steps: Z_n = sum_k C_k Z_(n-k), with a row of Z for each stage.

    The C_k start as a polynomial's and are then fitted to the latest steps, so they follow
    whatever frequencies the system rings at, also those too fast for a polynomial. They are
    complex, since an excitation turns only one way, and each stage draws on all past stages.
    """

    def __init__(self, depth: int, stages: int, total: Total) -> None:
        self.depth = depth
        self.stages = stages
        self.total = total
        self._past = np.empty((0, 0))
        self._gram = np.zeros((depth * stages,) * 2, complex)
        self.count = 0

    def forget(self) -> None:
        self.count = 0

    def record(self, z: np.ndarray) -> None:
        if not len(self._past):
            self._past = np.empty((len(self._gram), z.shape[1]), z.dtype)
        first = self.count % self.depth * self.stages
        slot = slice(first, first + self.stages)
        self._past[slot] = z
        self.count += 1
        used = min(self.count, self.depth) * self.stages
        products = self.total(row_products(self._past[:used], z))
        self._gram[:used, slot] = products
        self._gram[slot, :used] = products.conj().T

    def guess(self) -> np.ndarray:
        steps = (self.count - 1 - np.arange(min(self.count, self.depth))) % self.depth
        newest_first = (steps[:, None] * self.stages + np.arange(self.stages)).ravel()
        fitted = _coefficients(self._gram[newest_first][:, newest_first], self.stages)
        weights = np.zeros((self.stages, len(newest_first)), complex)
        weights[:, newest_first[: len(fitted)]] = fitted.T
        return combination(weights, self._past[: len(newest_first)])


@cache
def _polynomial(terms: int, stages: int) -> np.ndarray:
    return np.kron([[(-1) ** k * comb(terms, k + 1)] for k in range(terms)], np.eye(stages))


def _coefficients(gram: np.ndarray, stages: int) -> np.ndarray:
    """A column for each stage, from the products of past stages, those of the newest step first."""
    known = len(gram) // stages
    polynomial = _polynomial(min(known, 3), stages)
    fits = max(1, known // 4)
    if known - fits < 3:
        return polynomial
    terms = (known - fits) * stages
    c = np.zeros((terms, stages), complex)
    c[: len(polynomial)] = polynomial
    windows = [slice(n * stages, (n + 1) * stages + terms) for n in range(fits)]
    sums = np.add.reduce([gram[window, window] for window in windows])
    older = sums[stages:, stages:]
    with_next = sums[stages:, :stages]
    c += least_squares(older, with_next - older @ c, ridge=1e-10)
    # A fit to nearly parallel steps can have huge coefficients, and throw the guess far off.
    sizes = (c.conj().T @ gram[:terms, :terms] @ c).diagonal().real
    wild = sizes.max() > _MOST_GROWTH**2 * gram.diagonal()[: len(polynomial)].real.max()
    return polynomial if wild else c
