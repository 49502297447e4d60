"""All that H is built from, as one value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from pwtd.basis.grid import Functions, Grid, Rows


@dataclass(frozen=True)
class Density:
    """`functions` has each spin's "density", in electrons per volume, and whatever else the local
    operator makes, such as a "magnetization". `numbers` has what terms add, alike on every rank.
    """

    functions: Mapping[str, Functions]
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def r(self) -> Rows:
        return self.functions["density"].r

    @property
    def G(self) -> Rows:
        return self.functions["density"].G

    @property
    def total_G(self) -> np.ndarray:
        return self.G[0] if len(self.G) == 1 else self.G[0] + self.G[1]

    def __getitem__(self, name: str) -> Functions:
        """No functions, where it has none of that name."""
        return self.functions.get(name) or Functions(self._grid, [])

    def packed(self) -> np.ndarray:
        """This rank's part, as one vector."""
        rows_G = [f_G for each in self.functions.values() for f_G in each.G]
        return np.concatenate([*rows_G, *self.numbers.values()], dtype=self._grid.complex)

    def unpacked(self, vector: np.ndarray) -> "Density":
        """One of this shape, whose arrays are views of the vector."""
        grid = self._grid
        functions = {}
        for name, each in self.functions.items():
            *rows_G, vector = np.split(vector, grid.sphere.size * (1 + np.arange(len(each.G))))
            functions[name] = Functions(grid, G=rows_G)
        parts = np.split(vector, np.cumsum([len(x) for x in self.numbers.values()], dtype=int))
        return Density(functions, dict(zip(self.numbers, parts, strict=False)))

    def on(self, alone: Grid) -> "Density":
        """On a grid that each rank has whole. All ranks call it together."""
        grid = self._grid
        functions = {}
        for name, each in self.functions.items():
            whole_G = np.zeros((len(each.G), grid.sphere.total), alone.complex)
            for row_G, f_G in zip(whole_G, each.G, strict=True):
                row_G[grid.sphere.order()] = f_G
            functions[name] = Functions(alone, G=list(grid.layout.world.sum(whole_G)))
        return Density(functions, self.numbers)

    def like(self, grid: Grid) -> "Density":
        """On a grid of another precision or layout, whose ranks hold the same planewaves."""
        functions = {
            name: Functions(grid, G=[f_G.astype(grid.complex) for f_G in each.G])
            for name, each in self.functions.items()
        }
        return Density(functions, self.numbers)

    def metric(self) -> np.ndarray:
        """A weight for each entry of `packed`.

        Long waves weigh more, as they do in the Hartree potential. A number weighs about as much as
        the density that it makes.
        """
        grid = self._grid
        weight_G = np.sqrt(1 + 1 / np.maximum(grid.wave_numbers(), 0.1) ** 2)
        weight = 0.5 / sqrt(grid.volume * grid.layout.world.size)
        weights = [np.tile(weight_G, len(each.G)) for each in self.functions.values()]
        weights += [np.full(len(x), weight) for x in self.numbers.values()]
        return np.concatenate(weights, dtype=np.float32)

    @property
    def _grid(self) -> Grid:
        return self.functions["density"].grid
