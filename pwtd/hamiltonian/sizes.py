"""The sizes that follow from the settings."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from math import ceil, log, pi, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwtd.atoms.pseudo import Pseudopotential
from pwtd.atoms.pseudo.confined import Confined, confine
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import Shape, Symmetry
from pwtd.basis.kpoints import KPoints
from pwtd.basis.orbitals import Channel
from pwtd.basis.patches import WIDTH
from pwtd.basis.sphere import Sphere, fft_shape
from pwtd.config import Electrons
from pwtd.errors import InputError
from pwtd.parallel.comm import Comm

NEGLIGIBLE_FILLING = 1e-8  # of a full band: one that holds less is not propagated
ROOM = 0.5  # for |A| beyond the cutoff's sphere, which projectors on the grid get in such steps
_FEW_BANDS = 32
_FEW_VALUES = 1e6  # of all projectors on all planewaves, which then cost next to nothing
GRID_VALUE = 2  # what a projector's value on the grid costs, where one on a planewave costs 1


class Sizes:
    """Counts only: nothing here grows with the grid or the orbitals."""

    def __init__(
        self,
        structure: Structure,
        pseudos: Mapping[str, Pseudopotential],
        options: Electrons,
        symmetry: Symmetry | None = None,
        fft_grid: Shape | None = None,
        static_field: ArrayLike = (0, 0, 0),
    ) -> None:
        self.static_field = np.array(static_field, float)
        self.structure = structure
        self.pseudos = pseudos
        self.options = options
        self.spinors = options.spin.spinors
        self.is_mixed = bool(options.temperature)  # each orbital carries its occupation's root
        self.fft_grid = fft_grid or fft_shape(structure.cell, options.density_cutoff)
        wave, density = (
            Sphere(structure.cell, cutoff, np.zeros(3), Comm())
            for cutoff in (options.cutoff, options.density_cutoff)
        )
        self.planewaves = wave.total
        self.sticks = len(wave.all_sticks)
        self.density_planewaves = density.total
        self.density_sticks = len(density.all_sticks)
        atoms = [pseudos[name] for name in structure.species]
        self.projectors = sum(map(_projectors, atoms))
        self.projector_rows = sum(-(-_projectors(atom) // WIDTH) * WIDTH for atom in atoms)
        self.projector_points = self._projector_points(structure.cell, atoms, options)
        self.electrons = sum(atom.valence for atom in atoms) - options.charge
        self.kpoints = grid = KPoints(options.kpoints, options.kpoint_shift, symmetry)
        kpoints = grid.whole[grid.kept] @ structure.reciprocal
        self.spins = len(electrons := options.spin.counts(self.electrons))
        full = 2 / (self.spins * self.spinors)
        counts = [_bands(n / full, self.spinors * structure.volume, options) for n in electrons]
        self.channels = [
            Channel(spin, kpoint, bands, full * weight, self.spinors)
            for spin, bands in enumerate(counts)
            for kpoint, weight in zip(kpoints, grid.weights.tolist(), strict=True)
            if bands
        ]

    @property
    def bands(self) -> tuple[int, ...]:
        return tuple(channel.bands for channel in self.channels)

    @property
    def coefficients(self) -> int:
        """Of one orbital."""
        return self.spinors * self.planewaves

    @property
    def densities(self) -> int:
        """One for each spin, or for spinors the density and the magnetization's three."""
        return self.spins * self.spinors**2

    @property
    def is_supercell(self) -> bool:
        per_component = max(self.bands, default=0) / self.spinors
        return bool(self.options.kpoints) and per_component > _FEW_BANDS

    def on_whole_grid(self, values: Sequence[int]) -> list[int]:
        """From a value for each channel, one for each spin and each of all k-points."""
        by_spin = np.reshape(values, (-1, len(self.kpoints.kept)))
        return by_spin[:, self.kpoints.source].ravel().tolist()

    def holding(self, bands: Sequence[int] | None) -> "Sizes":
        """With these numbers of bands on the whole grid, which an SCF with smearing decides."""
        if not bands:
            return self
        counts = np.reshape(bands, (-1, len(self.kpoints.whole)))[:, self.kpoints.kept]
        other = copy(self)
        pairs = zip(self.channels, counts.ravel().tolist(), strict=True)
        other.channels = [replace(channel, bands=count) for channel, count in pairs]
        return other

    def _projector_points(
        self, cell: np.ndarray, atoms: list[Pseudopotential], options: Electrons
    ) -> float:
        """The values that all projectors have on the grid, or 0 if they stay in planewaves."""
        dense = self.projectors * self.planewaves
        wanted = options.projectors == "grid"
        if not wanted and (options.projectors != "auto" or dense < _FEW_VALUES or self.spinors > 1):
            return 0.0
        points = 0.0
        density = prod(self.fft_grid) / abs(np.linalg.det(cell))
        for atom in filter(_projectors, atoms):
            if found := confined(atom, cell, self.fft_grid, options.cutoff):
                points += _projectors(atom) * density * 4 * pi / 3 * found.radius**3
            elif wanted:
                raise InputError(
                    f"electrons.projectors: this grid is too coarse for those of {atom.symbol}: "
                    'raise the cutoff, or take "planewaves"'
                )
            else:
                return 0.0
        return points if wanted or GRID_VALUE * points < dense else 0.0


class Portion(NamedTuple):
    """What the fullest rank holds in one stage of a run, from which terms estimate their memory."""

    sizes: Sizes
    band_groups: int
    planewave_groups: int
    ranks: int
    itemsize: int  # of a complex number
    columns: float  # the coefficients of one band of each of its blocks
    fft_bytes: float  # of the FFT's buffers, for each row of a batch
    moving: bool = False  # whether projectors move with the ions or A; three sets then exist
    stages: int = 0  # that an implicit step solves for
    history: int = 0  # the past steps that its predictor keeps
    absorbs_in: str | None = None  # the gauge, if there is an absorber

    @property
    def orbital_bytes(self) -> float:
        return self.itemsize * max(self.sizes.bands) * self.columns

    @property
    def grid_bytes(self) -> float:
        """Of a real function for each density, on the whole grid."""
        return self.sizes.densities * prod(self.sizes.fft_grid) * self.itemsize / 2

    @property
    def projector_bytes(self) -> float:
        """Of one projector in planewaves."""
        return self.itemsize * self.columns / self.sizes.spinors * (3 if self.moving else 1)


def _bands(filled: float, volume: float, options: Electrons) -> int:
    """With a temperature, a first guess: the levels that free electrons would put charge in."""
    if options.temperature is None or not (filled or options.magnetization is None):
        return round(filled)
    fermi = (6 * pi**2 * filled / volume) ** (2 / 3) / 2
    highest = min(fermi - options.temperature * log(NEGLIGIBLE_FILLING), options.cutoff / 4)
    guess = ceil(max(volume * (2 * highest) ** 1.5 / (6 * pi**2), filled)) + 1
    return min(guess, options.bands or guess)


def _projectors(atom: Pseudopotential) -> int:
    return sum(2 * l + 1 for l in atom.angular_momenta)


def confined(
    pseudo: Pseudopotential, cell: np.ndarray, shape: Shape, cutoff: float, room: float = ROOM
) -> Confined | None:
    """Its projectors for this grid and for |A| up to `room`, or up to as much as can be had."""
    radius = float(np.sqrt(2 * cutoff))
    period = float(2 * np.pi * min(shape / np.linalg.norm(cell, axis=1)))  # of the grid's aliases
    rooms = ROOM * np.arange(round(min(room, radius + ROOM) / ROOM), 0, -1)
    fits = (confine(pseudo, kept, period - kept) for kept in (radius + rooms).tolist())
    return next(filter(None, fits), None)
