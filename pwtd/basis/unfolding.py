"""The orbitals on the whole grid of k-points, from those that symmetry keeps."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pwtd.basis.kpoints import KPoints
from pwtd.basis.orbitals import OrbitalSpace
from pwtd.basis.sphere import Sphere
from pwtd.basis.spinors import COMPONENTS
from pwtd.parallel.comm import Comm
from pwtd.parallel.dealing import Origin, Piece, Space, rounds


class Operation(NamedTuple):
    """x -> W x + w, which takes k to sign k W. Checkpoints hold these attributes by name."""

    rotation: np.ndarray
    translation: np.ndarray
    spin_turn: np.ndarray
    sign: np.ndarray  # -1 with time reversal


class Unfolded(Space):
    """An `OrbitalSpace` whose blocks are numbered by spin and by each of all k-points.

    So a block has the same number whatever the symmetry and the field.
    """

    def __init__(self, space: OrbitalSpace, kpoints: KPoints, cell: np.ndarray, cutoff: float):
        self.space = space
        self.kpoints = kpoints
        self._cell = cell
        self._cutoff = cutoff
        spins = range(len(space.bands) // len(kpoints.kept))
        self.sources = [int(s * len(kpoints.kept) + n) for s, n in product(spins, kpoints.source)]
        self.bands = {block: space.bands[source] for block, source in enumerate(self.sources)}
        kept = [int(s * len(kpoints.whole) + n) for s, n in product(spins, kpoints.kept)]
        self.kept = dict(zip(kept, space.bands, strict=True))

    def length(self, block: int) -> int:
        return self.space.planewave_counts[self.sources[block]]

    def on_whole_grid(self, values: Sequence[Any]) -> np.ndarray:
        """From a value for each channel, an array by spin and by each of all k-points."""
        whole = np.array(values)[self.sources]
        return whole.reshape(-1, len(self.kpoints.whole), *whole.shape[1:])

    def zeros(self) -> np.ndarray:
        return self.space.zeros()

    def gather(self, psi: np.ndarray, pieces: Sequence[Piece]) -> list[np.ndarray]:
        """Its blocks need not be kept ones."""
        found = self.space.gather(psi, self._at_sources(pieces))
        pairs = zip(pieces[self.space.layout.world.rank], found, strict=True)
        return [rows if b in self.kept else self.image(b)(rows) for (b, _), rows in pairs]

    def scatter(self, psi: np.ndarray, pieces: Sequence[Piece], rows: Sequence[np.ndarray]) -> None:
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
        for pieces, _ in rounds(common, everyone):
            self.scatter(ours, pieces, other.gather(psi, pieces))
        return ours

    def image(self, block: int) -> Callable[[np.ndarray], np.ndarray]:
        """What turns whole bands of this block's source into its own."""
        kpoints = self.kpoints
        point = block % len(kpoints.whole)
        operation = self._operation(kpoints.operation[point], kpoints.sign[point])
        return self._turning(kpoints.kept[kpoints.source[point]], point, operation)

    def operations(self) -> list[dict[str, Any]]:
        if not (symmetry := self.kpoints.symmetry):
            return []
        signs = (1, -1) if symmetry.time_reversal else (1,)
        each = (self._operation(n, sign) for sign in signs for n in range(len(symmetry.rotations)))
        return [{name: x.tolist() for name, x in one._asdict().items()} for one in each]

    def origins(self, known: Sequence[int], operations: list[dict[str, Any]]) -> dict[int, Origin]:
        kpoints = self.kpoints
        points = np.mod(known, len(kpoints.whole))
        wanted = self.kept.keys() - known
        origins: dict[int, Origin] = {}

        def turned(source: int, point: int, operation: Operation, rows: np.ndarray) -> np.ndarray:
            return self._turning(source, point, operation)(rows)

        for stored in operations if wanted else ():
            operation = Operation(**{name: np.array(x) for name, x in stored.items()})
            images = kpoints.numbers(operation.sign * kpoints.whole[points] @ operation.rotation)
            for source, point, image in zip(known, points.tolist(), images.tolist(), strict=True):
                if (block := source - point + image) in wanted and block not in origins:
                    origins[block] = source, partial(turned, point, image, operation)
        return origins

    def sphere(self, point: int) -> Sphere:
        reciprocal = 2 * np.pi * np.linalg.inv(self._cell).T
        return Sphere(self._cell, self._cutoff, self.kpoints.whole[point] @ reciprocal, Comm())

    def _at_sources(self, pieces: Sequence[Piece]) -> list[Piece]:
        return [[(self.sources[block], bands) for block, bands in piece] for piece in pieces]

    def _operation(self, number: int, sign: int) -> Operation:
        symmetry = self.kpoints.symmetry
        assert symmetry
        parts = symmetry.rotations, symmetry.translations, symmetry.spin_turns
        rotation, translation, spin_turn = (each[number] for each in parts)
        return Operation(rotation, translation, spin_turn, np.array(sign))

    def _turning(
        self, source: int, point: int, operation: Operation
    ) -> Callable[[np.ndarray], np.ndarray]:
        """psi(W x + w) has the coefficient c(q) exp(2 pi i q . w) at q W, where q = k + G."""
        whole = self.kpoints.whole
        back = np.linalg.inv(operation.sign * operation.rotation)
        q = (whole[point] + self.sphere(point).miller().T) @ back
        wanted = np.rint(q - whole[source]).astype(int).T
        known = self.sphere(source).miller()
        reach = max(abs(wanted).max(), abs(known).max())
        wanted, known = (
            np.ravel_multi_index(tuple(m + reach), (2 * reach + 1,) * 3) for m in (wanted, known)
        )
        places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        phases = np.exp(2j * np.pi * q @ operation.translation)
        # In a cell that is only nearly symmetric, a planewave at the rim may have no partner.
        phases *= known[places] == wanted
        components = COMPONENTS[self.space.spinors]
        u = components.turn(operation.spin_turn).conj().T

        def turned(rows: np.ndarray) -> np.ndarray:
            psi_nsG = u @ (rows.reshape(len(rows), len(u), -1)[..., places] * phases)
            if operation.sign < 0:
                psi_nsG = components.reversal @ psi_nsG.conj()
            return psi_nsG.reshape(len(rows), -1)

        return turned
