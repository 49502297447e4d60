"""The spin of the cell and of each atom, as electrons with spin up less those with spin down."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pwtd.atoms.pseudo.form_factors import reduced_bessel
from pwtd.basis.spinors import spinor_turn
from pwtd.config import Electrons
from pwtd.hamiltonian.density import Density
from pwtd.hamiltonian.setup import Setup
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.total import FrozenHamiltonian

_WIDEST = 3.0  # bohr
_balls: WeakKeyDictionary[Setup, list[np.ndarray]] = WeakKeyDictionary()  # of each element


def magnetization(h: FrozenHamiltonian) -> tuple[np.ndarray, float]:
    """The integrals of the spin density, a vector for spinors, and of its size."""
    density = h.given.density
    m_r = density["magnetization"].r or [density.r[0] - density.r[-1]]
    sums = [f_r.sum(dtype=float) for f_r in (*m_r, np.sqrt(sum(f_r**2 for f_r in m_r)))]
    total = h.setup.grid.point_volume * h.setup.grid.layout.world.sum(np.array(sums))
    return total[:-1], float(total[-1])


def atom_moments(setup: Setup, density: Density, positions: np.ndarray) -> np.ndarray:
    """The same within a ball around each atom, in a row for each."""
    m_G = density["magnetization"].G or [density.G[0] - density.G[-1]]
    if setup not in _balls:
        g = setup.grid.wave_numbers()
        radii = ball_radii(setup)
        _balls[setup] = [4 * np.pi * r**3 * reduced_bessel(1, g * r) for r in radii]
    moments = np.zeros((len(positions), len(m_G)))
    for s, ball_G in zip(setup.species, _balls[setup], strict=True):
        within = (setup.grid.sphere.values_at(ball_G * f_G, positions[s.atoms]) for f_G in m_G)
        moments[s.atoms] = np.column_stack(list(within))
    return setup.grid.layout.world.sum(moments)


def ball_radii(setup: Setup) -> list[float]:
    """For each element, half of the least distance from one of its atoms to another atom."""
    first, distances, _ = setup.sizes.structure.neighbours(2 * _WIDEST)
    nearest = (distances[np.isin(first, s.atoms)].min(initial=2 * _WIDEST) for s in setup.species)
    return [float(distance) / 2 for distance in nearest]


def is_directed(options: Electrons) -> bool:
    """Whether spinors were given a direction, from which an SCF's early errors turn them."""
    return options.has_spinors and bool(np.any(options.moments or 0))


def turn_back(setup: Setup, density: Density) -> np.ndarray:
    """The one turn of all spinors that brings the atoms' moments nearest to the given ones."""
    products = atom_moments(setup, density, setup.first_positions).T @ np.array(
        setup.options.moments
    )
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


def magnetic_summary(h: FrozenHamiltonian) -> dict[str, Any]:
    total, size = magnetization(h)
    summary: dict[str, Any] = {"magnetization": float(total[0]), "absolute_magnetization": size}
    if h.setup.space.spinors == 2:
        summary["magnetization"] = float(np.linalg.norm(total))
        summary["magnetization_vector"] = total.tolist()
    if h.setup.options.moments:
        moments = atom_moments(h.setup, h.given.density, h.given.positions)
        summary["atom_moments"] = (moments if len(total) == 3 else moments[:, 0]).tolist()
    return summary


def magnetic_advice(sizes: Sizes) -> str:
    """What may help an SCF with spin that fails."""
    advice = ""
    if (sizes.spins > 1 or sizes.options.moments) and any(
        pseudo.has_core for pseudo in sizes.pseudos.values()
    ):
        advice += ". With spin, a core correction needs a high cutoff or density_cutoff"
    if sizes.options.spin_orbit and sizes.options.moments:
        advice += (
            ". With spin_orbit, spins take many iterations to turn to their best direction: "
            "moments along an axis of symmetry need fewer"
        )
    return advice


def open_shell_key(options: Electrons) -> str:
    """The one that would give spin to a system with none."""
    if options.magnetization is not None or options.moments:
        return ""
    return "moments" if options.has_spinors else "magnetization"
