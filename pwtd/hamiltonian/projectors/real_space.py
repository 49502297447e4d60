"""The pseudopotentials' projectors on the grid, each within a sphere around its atom."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pwtd.atoms.pseudo.confined import Confined
from pwtd.basis.orbital_grid import OrbitalGrid
from pwtd.basis.patches import WIDTH, Family, Patches, Projection
from pwtd.hamiltonian.projectors.spherical_harmonics import solid_harmonics
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import confined
from pwtd.timing import timed


class GridProjectors:
    """Patches, with the coupling D and the atom of each row. `projections` takes A and the grid."""

    @timed("building projectors")
    def __init__(self, setup: Setup, positions: np.ndarray, room: np.ndarray) -> None:
        grid = setup.grid
        cutoff = setup.options.cutoff
        families = []
        couplings = []
        atoms = []
        for s in (s for s in setup.species if s.pseudo.angular_momenta):
            radial = confined(s.pseudo, grid.unstrained_cell, grid.shape, cutoff, float(room))
            assert radial
            momenta = enumerate(s.pseudo.angular_momenta)
            labels = [(i, l, m) for i, l in momenta for m in range(2 * l + 1)]
            for first in range(0, len(labels), WIDTH):
                some = labels[first : first + WIDTH]
                functions = partial(_projectors, radial, some)
                families.append(Family(positions[s.atoms], radial.radius, functions))
                d = np.pad([s.pseudo.couplings[i] for i, _, _ in some], (0, WIDTH - len(some)))
                couplings.append(np.tile(d, len(s.atoms)))
                atoms.append(np.repeat(s.atoms, WIDTH))
        self.couplings = np.concatenate(couplings)
        self._atoms = np.concatenate(atoms)
        self._shape = positions.shape
        self.projections = remembering(partial(_projections, Patches(grid, families)))

    def by_atoms(self, forces: np.ndarray) -> np.ndarray:
        total = np.zeros(self._shape)
        np.add.at(total, self._atoms, forces)
        return total


def _projections(patches: Patches, a: np.ndarray, on_grid: OrbitalGrid) -> list[Projection]:
    pairs = zip(on_grid.space.blocks, on_grid.transforms, strict=True)
    return [Projection(patches, transform, b.kpoint + a[b.spin]) for b, transform in pairs]


def _projectors(radial: Confined, labels: Sequence[tuple[int, ...]], r: np.ndarray) -> np.ndarray:
    """beta_i(|r|) Y_lm(r) for each (i, l, m)."""
    which = list(range(labels[0][0], labels[-1][0] + 1))
    beta = radial.radial(which, np.sqrt((r**2).sum(axis=0)))
    angular = {l: solid_harmonics(l, r) for l in {l for _, l, _ in labels}}
    return np.array([beta[i - which[0]] * angular[l][m] for i, l, m in labels])
