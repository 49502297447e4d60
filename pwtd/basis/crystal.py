"""A crystal with its symmetry made exact, and the FFT grid that keeps that symmetry."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from pwtd.atoms.space_group import ROUNDING, find_space_group
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import PRECISION, Moments, Shape, Symmetry
from pwtd.basis.kpoints import KPoints
from pwtd.basis.sphere import fft_shape, next_smooth
from pwtd.units import ANGSTROM

_MOST_ATOMS_SEARCHED = 600
_FEWEST_KPOINTS = 4  # with fewer, a field leaves too little to pay for a larger grid
_MOST_GROWTH = 4 / 3  # along an axis


def is_worth_searching(structure: Structure, kpoints: KPoints) -> bool:
    """Around a defect, the time grows as the atoms' cube. At one k-point, symmetry spares none."""
    return len(kpoints.whole) > 1 or len(structure.symbols) <= _MOST_ATOMS_SEARCHED


class SymmetricCrystal:
    """`structure` has the space group of this `number` and `symbol` exactly."""

    def __init__(
        self,
        given: Structure,
        tolerance: float | None,
        density_cutoff: float,
        kpoints: KPoints,
        moments: Moments = (),
        spin_orbit: bool = False,
    ) -> None:
        self.tolerance = _usual_tolerance(given) if tolerance is None else tolerance
        self.number, self.symbol, self.structure = find_space_group(given, self.tolerance)
        self.fft_grid = fft_shape(self.structure.cell, density_cutoff)
        self._spins = moments, spin_orbit
        if len(kpoints.whole) == 1:
            return
        # Moving all atoms by s changes an operation's translation by up to 2 s.
        slack = 2 * max(self.tolerance, PRECISION)
        if len(kpoints.whole) >= _FEWEST_KPOINTS:
            self.fft_grid = _cheapest_grid(self.symmetry, kpoints, self.fft_grid, slack)
        shift = _shift_onto_grid(self.symmetry.on_grid(self.fft_grid, slack))
        if ROUNDING < np.linalg.norm(shift) <= self.tolerance:
            self.structure = replace(self.structure, positions=self.structure.positions + shift)

    @cached_property
    def symmetry(self) -> Symmetry:
        """All the operations that also keep the atoms' moments, whatever the grids."""
        return Symmetry.of(self.structure, None, *self._spins)


def _usual_tolerance(structure: Structure) -> float:
    """It covers fractions with four digits, and stays well below a deliberate 0.005 angstrom."""
    longest = np.linalg.norm(structure.cell, axis=1).max()
    return float(np.clip(1e-4 * longest, 1e-3 * ANGSTROM, 2e-3 * ANGSTROM))


def _cheapest_grid(symmetry: Symmetry, kpoints: KPoints, smallest: Shape, slack: float) -> Shape:
    """The k-points to compute are about as many times fewer as there are ways to permute them.

    A k-point's cost grows more slowly than the grid, since its planewaves stay as they are.
    """
    corners = kpoints.whole[(kpoints.grid_steps <= 1).all(axis=1)]  # their images fix the others'
    permutations = {
        rotation.tobytes(): kpoints.numbers(corners @ rotation).tobytes()
        for rotation in symmetry.rotations
        if kpoints.holds(corners @ rotation).all()
    }

    def gain(fitting: Symmetry) -> int:
        return len({permutations.get(w.tobytes()) for w in fitting.rotations} - {None})

    sizes = [{next_smooth(m) for m in range(n, 2 * n)} for n in smallest]
    grids = [g for g in product(*sizes) if (np.divide(g, smallest) <= _MOST_GROWTH).all()]
    best = smallest
    lowest = np.inf
    most = gain(symmetry)
    for a, b, c in sorted(grids, key=lambda grid: (prod(grid), grid)):
        work = (a * b * c) ** (2 / 3)
        if work / most >= lowest:
            break
        if (cost := work / gain(symmetry.on_grid((a, b, c), slack))) < lowest:
            best = (a, b, c)
            lowest = cost
    return best


def _shift_onto_grid(wanted: Symmetry) -> np.ndarray:
    """The least move of all atoms together that makes these nearly right operations exact."""
    x = wanted.structure.fractional
    offsets = wanted.rotations @ x[0] + wanted.translations
    offsets -= x[[images[0] for images in wanted.images]]
    return (offsets - np.rint(offsets)).mean(axis=0) @ wanted.structure.cell
