from functools import partial
from itertools import product

import numpy as np
from scipy.special import erfc

from pwtd.basis.sphere import Sphere
from pwtd.hamiltonian.coulomb import REACH, slab_factor
from pwtd.hamiltonian.remembering import remembering
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.term import Contribution, Term
from pwtd.parallel.comm import Comm

_BALANCE = 4.0  # sqrt(pi) would give both sums as many terms, but a wave costs less than a pair
_SAME_PLACE = 1e-9  # bohr: an atom and itself, up to rounding
_ALONE = Comm()


class Ewald(Term):
    """The ions' repulsion: E = (1/2) sum over pairs of Z Z' / distance, with their images or not.

    It has no operator, and `positions` are (atoms, 3). Source: Ewald, Ann. Phys. 369, 253 (1921).
    """

    name = "ewald"
    needs = ("positions",)

    def __init__(self, setup: Setup) -> None:
        periodic = partial(ewald, setup.grid.cell, slab=setup.options.coulomb == "slab")
        pairs = direct_sum if setup.options.coulomb == "isolated" else periodic
        world = setup.grid.layout.world
        self._sum = remembering(lambda positions: pairs(positions, setup.charges, world))

    def contribution(self, positions: np.ndarray) -> Contribution:
        return Contribution(
            [], energy=lambda: self._sum(positions)[0], forces=lambda: self._sum(positions)[1]
        )


def ewald(
    cell: np.ndarray,
    positions: np.ndarray,
    charges: np.ndarray,
    comm: Comm = _ALONE,
    slab: bool = False,
) -> tuple[float, np.ndarray]:
    """This rank's share for point charges in a periodic cell with a neutralising background.

    A `slab`, whose atoms must be in one piece, has no images along the third cell vector.
    """
    volume = abs(np.linalg.det(cell))
    alpha = _BALANCE * (len(charges) / volume**2) ** (1 / 6)
    if slab:  # the Gaussians must end before the cut
        height = np.linalg.norm(cell[2])
        alpha = max(alpha, REACH / max(height / 2 - np.ptp(positions @ cell[2]) / height, 2))
    sphere = Sphere(cell, 2 * (alpha * REACH) ** 2, np.zeros(3), comm)

    cutoff = REACH / alpha
    fractions = positions @ np.linalg.inv(cell) % 1
    atoms, images = _images_within(cutoff / sphere.heights, fractions)
    sources = images @ cell, charges[atoms]
    energy, forces = _screened(fractions @ cell, charges, *sources, alpha, cutoff, comm)
    energy -= alpha / np.sqrt(np.pi) * charges @ charges / comm.size

    squared_G = (sphere.vectors() ** 2).sum(axis=0)
    kernel_G = np.full(sphere.size, -np.pi / alpha**2)  # at G = 0, for the background
    gaussian_G = np.exp(-squared_G / (4 * alpha**2))
    np.divide(4 * np.pi * gaussian_G, squared_G, out=kernel_G, where=squared_G > 0)
    if slab:
        kernel_G *= slab_factor(sphere)
    charge_G = sphere.structure_factor(positions, charges)
    potential_G = kernel_G * charge_G / volume
    energy += np.vdot(charge_G, potential_G).real / 2
    forces -= charges[:, None] * sphere.gradients(potential_G.conj(), positions)
    return float(energy), forces


def direct_sum(positions: np.ndarray, charges: np.ndarray, comm: Comm) -> tuple[float, np.ndarray]:
    """This rank's share for point charges with nothing around them."""
    return _screened(positions, charges, positions, charges, 0, np.inf, comm)


def _images_within(margins: np.ndarray, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The atom and the fractional coordinates of each image within `margins` of the cell."""
    shifts = list(product(*(range(-n, n + 1) for n in np.ceil(margins).astype(int))))
    images = fractions[:, None] + shifts
    near = (abs(images - 0.5) <= 0.5 + margins).all(axis=-1)
    return near.nonzero()[0], images[near]


def _screened(
    positions: np.ndarray,
    charges: np.ndarray,
    sources: np.ndarray,
    source_charges: np.ndarray,
    alpha: float,
    cutoff: float,
    comm: Comm,
) -> tuple[float, np.ndarray]:
    """Half the sum of Z Z' erfc(alpha r) / r from this rank's atoms, and the forces on them."""
    mine = np.arange(comm.rank, len(charges), comm.size)
    squares = (positions[mine] ** 2).sum(axis=1)[:, None] + (sources**2).sum(axis=1)
    near, source = np.nonzero(squares - 2 * positions[mine] @ sources.T < cutoff**2)
    atom = mine[near]
    apart = positions[atom] - sources[source]
    r = np.linalg.norm(apart, axis=1)
    both = charges[atom] * source_charges[source] * (r > _SAME_PLACE)
    r = np.maximum(r, _SAME_PLACE)
    energies = both * erfc(alpha * r) / r
    push = (energies + both * 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))) / r**2
    forces = np.zeros(positions.shape)
    np.add.at(forces, atom, push[:, None] * apart)
    return float(energies.sum() / 2), forces


def madelung_potential(cell: np.ndarray, charge: float) -> float:
    """By which the images and the background of a net charge shift all levels."""
    return -2 * charge * ewald(cell, np.zeros((1, 3)), np.ones(1))[0]
