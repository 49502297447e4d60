"""The electronic settings, and the sizes that follow from them."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, log, pi, prod
from typing import Any

import numpy as np

from pwtd.atoms.pseudo import Pseudopotential
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import Shape, Symmetry
from pwtd.basis.kpoints import KPoints
from pwtd.basis.orbitals import Channel
from pwtd.basis.patches import WIDTH
from pwtd.basis.sphere import Sphere, fft_shape
from pwtd.errors import InputError
from pwtd.hamiltonian.projectors.real_space import confined
from pwtd.hamiltonian.terms.hubbard.shells import shell_name
from pwtd.parallel.comm import Comm
from pwtd.scf.fermi_dirac import NEGLIGIBLE
from pwtd.xc.libxc import Hybrid
from pwtd.xc.names import TRAN_BLAHA, has_part
from pwtd.xc.parts import Functional

_FEW_BANDS = 32
_FEW_VALUES = 1e6  # of all projectors on all planewaves, which then cost next to nothing
GRID_VALUE = 2  # what a projector's value on the grid costs, where one on a planewave costs 1


@dataclass(frozen=True)
class Options:
    """The input's [electrons], in atomic units and already checked."""

    cutoff: float
    density_cutoff: float | None = None
    xc: str = "pbe"
    charge: float = 0
    coulomb: str = "periodic"
    magnetization: float | None = None
    kpoints: tuple[int, int, int] | None = None
    kpoint_shift: tuple[Any, ...] = (0, 0, 0)  # three numbers, or several such rows
    projectors: str = "auto"
    temperature: float | None = None
    bands: int | None = None
    moments: tuple[Any, ...] | None = None  # numbers, or for spinors vectors
    spin_orbit: bool = False
    hubbard: Mapping[str, float] | None = None  # by species and shell, as in Ni-d
    exchange_fraction: float | None = None
    exchange_range: float | None = None
    mbj_c: float | None = None

    @property
    def functional(self) -> tuple[str, float | None, float | None]:
        return self.xc, self.exchange_fraction, self.exchange_range

    @cached_property
    def hybrid(self) -> Hybrid | None:
        return Functional(*self.functional).hybrid if has_part(self.xc, "hyb_") else None

    @property
    def is_meta(self) -> bool:
        return has_part(self.xc, "mgga_")

    @property
    def has_energy(self) -> bool:
        return not has_part(self.xc, TRAN_BLAHA)

    @property
    def spinors(self) -> int:
        """The components of an orbital."""
        return 2 if self.spin_orbit or np.ndim(self.moments or ()) == 2 else 1

    def moment_vectors(self, atoms: int) -> np.ndarray:
        """A row for each atom. Collinear spins lie along z."""
        moments = np.array(self.moments or np.zeros(atoms), float)
        return moments if moments.ndim == 2 else np.outer(moments, [0, 0, 1])

    def spin_counts(self, electrons: float) -> list[float]:
        """The electrons of each spin. Where the magnetization is free, those at the start."""
        if self.spinors == 2 or (self.magnetization is None and not self.moments):
            return [electrons]
        excess = sum(self.moments or ()) if self.magnetization is None else self.magnetization
        return [(electrons + excess) / 2, (electrons - excess) / 2]


class Sizes:
    """Counts only: nothing here grows with the grid or the orbitals."""

    def __init__(
        self,
        structure: Structure,
        pseudos: Mapping[str, Pseudopotential],
        options: Options,
        symmetry: Symmetry | None = None,
        fft_grid: Shape | None = None,
    ) -> None:
        self.density_cutoff = options.density_cutoff or 4 * options.cutoff
        self.fft_grid = fft_grid or fft_shape(structure.cell, self.density_cutoff)
        wave, density = (
            Sphere(structure.cell, cutoff, np.zeros(3), Comm())
            for cutoff in (options.cutoff, self.density_cutoff)
        )
        self.planewaves, self.sticks = wave.total, len(wave.all_sticks)
        self.density_planewaves, self.density_sticks = density.total, len(density.all_sticks)
        atoms = [pseudos[name] for name in structure.species]
        self.projectors = sum(map(_projectors, atoms))
        self.hubbard_orbitals = sum(
            2 * shell.l + 1
            for name in structure.species
            for shell in pseudos[name].shells
            if (options.hubbard or {}).get(shell_name(name, shell.l))
        )
        self.projector_rows = sum(-(-_projectors(atom) // WIDTH) * WIDTH for atom in atoms)
        self.projector_points = self._projector_points(structure.cell, atoms, options)
        self.options = replace(
            options, projectors="grid" if self.projector_points else "planewaves"
        )
        self.electrons = sum(atom.valence for atom in atoms) - options.charge
        self.kpoints = grid = KPoints(options.kpoints or (1, 1, 1), options.kpoint_shift, symmetry)
        kpoints = grid.whole[grid.kept] @ structure.reciprocal
        self.spins = len(electrons := options.spin_counts(self.electrons))
        full = 2 / (self.spins * options.spinors)
        counts = [_bands(n / full, options.spinors * structure.volume, options) for n in electrons]
        self.channels = [
            Channel(spin, kpoint, bands, full * weight, options.spinors)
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
        return self.options.spinors * self.planewaves

    @property
    def densities(self) -> int:
        """One for each spin, or for spinors the density and the magnetization's three."""
        return self.spins * self.options.spinors**2

    @property
    def is_supercell(self) -> bool:
        return (
            bool(self.options.kpoints)
            and max(self.bands, default=0) > _FEW_BANDS * self.options.spinors
        )

    @property
    def pairs(self) -> int:
        """Of orbitals, whose product one build of exact exchange transforms."""
        images, count = np.bincount(self.kpoints.source) - 1, 0
        for bands in np.reshape(self.bands, (-1, len(images))):
            count += bands.sum() * (bands.sum() + 1) // 2 + bands.sum() * (images @ bands)
        return int(count)

    def on_whole_grid(self, values: Sequence[int]) -> list[int]:
        """From a value for each channel, one for each spin and each of all k-points."""
        by_spin = np.reshape(values, (-1, len(self.kpoints.kept)))
        return by_spin[:, self.kpoints.source].ravel().tolist()

    def holding(self, bands: Sequence[int] | None) -> "Sizes":
        """With these numbers of bands on the whole grid, which a warm ground state decides."""
        if not bands:
            return self
        counts = np.reshape(bands, (-1, len(self.kpoints.whole)))[:, self.kpoints.kept]
        other, pairs = copy(self), zip(self.channels, counts.ravel().tolist(), strict=True)
        other.channels = [replace(channel, bands=count) for channel, count in pairs]
        return other

    def _projector_points(
        self, cell: np.ndarray, atoms: list[Pseudopotential], options: Options
    ) -> float:
        """The values that all projectors have on the grid, or 0 if they stay in planewaves."""
        dense, wanted = self.projectors * self.planewaves, options.projectors == "grid"
        if not wanted and (
            options.projectors != "auto" or dense < _FEW_VALUES or options.spinors > 1
        ):
            return 0.0
        points, density = 0.0, prod(self.fft_grid) / abs(np.linalg.det(cell))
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


def _bands(filled: float, volume: float, options: Options) -> int:
    """With a temperature, a first guess: the levels that free electrons would put charge in."""
    if options.temperature is None or not (filled or options.magnetization is None):
        return round(filled)
    fermi = (6 * pi**2 * filled / volume) ** (2 / 3) / 2
    highest = min(fermi - options.temperature * log(NEGLIGIBLE), options.cutoff / 4)
    guess = ceil(max(volume * (2 * highest) ** 1.5 / (6 * pi**2), filled)) + 1
    return min(guess, options.bands or guess)


def _projectors(atom: Pseudopotential) -> int:
    return sum(2 * l + 1 for l in atom.angular_momenta)
