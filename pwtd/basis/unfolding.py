"""The orbitals on the whole grid of k-points, from those that symmetry keeps."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from pwtd.basis.kpoints import KPoints
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.sphere import Sphere
from pwtd.basis.spinors import COMPONENTS
from pwtd.parallel.comm import Comm
from pwtd.parallel.dealing import Piece, rounds


class Unfolded:
    """An `OrbitalSpace` as checkpoints see it, with a block for each spin and each of all k-points.

    So what is stored depends neither on the symmetry nor on the field. It is a dealing `Space`.
    """

    def __init__(self, space: OrbitalSpace, kpoints: KPoints, cell: np.ndarray, cutoff: float):
        self.space = space
        self.kpoints = kpoints
        self._basis = (cell, cutoff)
        spins = range(len(space.bands) // len(kpoints.kept))
        self.sources = [int(s * len(kpoints.kept) + n) for s, n in product(spins, kpoints.source)]
        self.bands = {block: space.bands[source] for block, source in enumerate(self.sources)}
        kept = [int(s * len(kpoints.whole) + n) for s, n in product(spins, kpoints.kept)]
        self.kept = dict(zip(kept, space.bands, strict=True))
        self._lengths = dict(zip(kept, space.planewave_counts, strict=True))

    def length(self, block: int) -> int:
        if block not in self._lengths:
            sphere = self.sphere(block % len(self.kpoints.whole))
            self._lengths[block] = self.space.spinors * sphere.total
        return self._lengths[block]

    def on_whole_grid(self, values: Sequence[Any]) -> np.ndarray:
        """From a value for each channel, an array by spin and by each of all k-points."""
        whole = np.array(values)[self.sources]
        return whole.reshape(-1, len(self.kpoints.whole), *whole.shape[1:])

    def zeros(self) -> np.ndarray:
        return self.space.zeros()

    def gather(self, psi: np.ndarray, pieces: Sequence[Piece]) -> np.ndarray:
        rows = self.space.gather(psi, self._at_sources(pieces))
        block, bands = pieces[self.space.layout.world.rank]
        return rows if block in self.kept or not bands else self.image(block)(rows)

    def image(self, block: int) -> Callable[[np.ndarray], np.ndarray]:
        """What turns whole bands of this block's source into its own."""
        kpoints = self.kpoints
        assert kpoints.symmetry
        point = block % len(kpoints.whole)
        places, phases = self._image(point)
        components = COMPONENTS[self.space.spinors]
        u = components.turn(kpoints.symmetry.spin_turns[kpoints.operation[point]]).conj().T

        def turned(rows: np.ndarray) -> np.ndarray:
            psi_nsG = u @ (rows.reshape(len(rows), len(u), -1)[..., places] * phases)
            if kpoints.sign[point] < 0:
                psi_nsG = components.reversal @ psi_nsG.conj()
            return psi_nsG.reshape(len(rows), -1)

        return turned

    def scatter(self, psi: np.ndarray, pieces: Sequence[Piece], rows: np.ndarray) -> None:
        self.space.scatter(psi, self._at_sources(pieces), rows)

    def taken_from(self, other: "Unfolded", psi: np.ndarray) -> np.ndarray:
        """The orbitals of another space, of the same crystal and grid, in this one.

        Bands that only one of the two has are dropped, or left zero.
        """
        if other.space.layout is self.space.layout and other.kept == self.kept:
            return psi
        ours = self.zeros()
        everyone = [True] * self.space.layout.world.size
        common = {block: min(count, other.bands[block]) for block, count in self.kept.items()}
        for pieces in rounds(self, common, everyone):
            self.scatter(ours, pieces, other.gather(psi, pieces))
        return ours

    def _at_sources(self, pieces: Sequence[Piece]) -> list[Piece]:
        return [(self.sources[block], bands) for block, bands in pieces]

    def sphere(self, point: int) -> Sphere:
        reciprocal = self.space.blocks[0].sphere.reciprocal
        return Sphere(*self._basis, self.kpoints.whole[point] @ reciprocal, Comm())

    def _image(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """psi(W x + w) has the coefficient c(q) exp(2 pi i q . w) at q W, where q = k + G.

        For each planewave of the image, this gives the place of its q in the source, and the phase.
        """
        kpoints = self.kpoints
        assert kpoints.symmetry
        source = kpoints.kept[kpoints.source[point]]
        operation = kpoints.operation[point]
        rotation = kpoints.sign[point] * kpoints.symmetry.rotations[operation]
        q = (kpoints.whole[point] + self.sphere(point).miller().T) @ np.linalg.inv(rotation)
        wanted = np.rint(q - kpoints.whole[source]).astype(int).T
        known = self.sphere(source).miller()
        reach = max(abs(wanted).max(), abs(known).max())
        wanted, known = (
            np.ravel_multi_index(tuple(m + reach), (2 * reach + 1,) * 3) for m in (wanted, known)
        )
        places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        phases = np.exp(2j * np.pi * q @ kpoints.symmetry.translations[operation])
        # In a cell that is only nearly symmetric, a planewave at the rim may have no partner.
        return places, phases * (known[places] == wanted)
