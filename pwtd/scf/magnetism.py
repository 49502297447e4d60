"""The spin of the cell and of each atom, as electrons with spin up less those with spin down."""

from weakref import WeakKeyDictionary

import numpy as np

from pwtd.atoms.pseudo.form_factors import reduced_bessel
from pwtd.basis.spinors import spinor_turn
from pwtd.hamiltonian.ingredients import Density
from pwtd.hamiltonian.sizes import Options
from pwtd.hamiltonian.term import Setup
from pwtd.hamiltonian.total import FrozenHamiltonian

_WIDEST = 3.0  # bohr
_balls: WeakKeyDictionary[Setup, list[np.ndarray]] = WeakKeyDictionary()  # of each element


def magnetization(h: FrozenHamiltonian) -> tuple[np.ndarray, float]:
    """The integrals of the spin density, a vector for spinors, and of its size."""
    density, grid = h.given.density, h.setup.grid
    m_r = density.m_r or [density.r[0] - density.r[-1]]
    sums = [f_r.sum(dtype=float) for f_r in (*m_r, np.sqrt(sum(f_r**2 for f_r in m_r)))]
    total = grid.point_volume * grid.layout.world.sum(np.array(sums))
    return total[:-1], float(total[-1])


def atom_moments(setup: Setup, density: Density, positions: np.ndarray) -> np.ndarray:
    """The same within a ball around each atom, in a row for each."""
    m_G = density.m_G or [density.G[0] - density.G[-1]]
    if setup not in _balls:
        g, radii = setup.grid.wave_numbers(), ball_radii(setup)
        _balls[setup] = [4 * np.pi * r**3 * reduced_bessel(1, g * r) for r in radii]
    moments = np.zeros((len(positions), len(m_G)))
    for s, ball_G in zip(setup.species, _balls[setup], strict=True):
        within = (setup.grid.sphere.values_at(ball_G * f_G, positions[s.atoms]) for f_G in m_G)
        moments[s.atoms] = np.column_stack(list(within))
    return setup.grid.layout.world.sum(moments)


def ball_radii(setup: Setup) -> list[float]:
    """For each element, half of the least distance from one of its atoms to another atom."""
    from ase import Atoms
    from ase.neighborlist import neighbor_list

    atoms = Atoms(positions=setup.first_positions, cell=setup.grid.cell, pbc=True)
    first, distances = neighbor_list("id", atoms, 2 * _WIDEST)
    nearest = (distances[np.isin(first, s.atoms)].min(initial=2 * _WIDEST) for s in setup.species)
    return [float(distance) / 2 for distance in nearest]


def is_directed(options: Options) -> bool:
    """Whether spinors were given a direction, from which a search's early errors turn them."""
    return options.spinors == 2 and bool(np.any(options.moments or 0))


def turn_back(setup: Setup, density: Density) -> np.ndarray:
    """The one turn of all spinors that brings the atoms' moments nearest to the given ones."""
    products = atom_moments(setup, density, setup.first_positions).T @ setup.options.moments
    # A turn about the moments' own axis gains nothing, and spin-orbit coupling would feel it.
    bias = (1e-3 if setup.options.spin_orbit else 1e-9) * np.linalg.norm(products) + 1e-12
    left, _, right = np.linalg.svd(products + bias * np.eye(3))
    left[:, 2] *= np.linalg.det(left @ right)  # a rotation, and no mirror
    return spinor_turn(left @ right).astype(setup.grid.complex)


def as_given(h: FrozenHamiltonian) -> np.ndarray | None:
    """H's spinors turned back, where that costs no energy."""
    if h.setup.options.spin_orbit or not is_directed(h.setup.options):
        return None
    turn = turn_back(h.setup, h.given.density)
    return np.concatenate([(turn @ psi_nsG).ravel() for psi_nsG in h.given.orbitals])
