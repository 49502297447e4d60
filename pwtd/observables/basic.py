"""What is measured on a state and its H. Measuring changes nothing."""

import numpy as np

from pwtd.atoms.structure import projectile
from pwtd.dynamics import State
from pwtd.hamiltonian.terms.ewald import ewald
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.kernels import real_dot
from pwtd.scf.magnetism import atom_moments, magnetization
from pwtd.tddft.evolution import Evolution


def observe(evolution: Evolution, state: State, h: FrozenHamiltonian) -> dict[str, float]:
    """A row of the time series."""
    space, psi, field = evolution.space, state.orbitals, evolution.field
    row = {"energy_ha": h.energies["total"] + (state.ions.kinetic_energy() if state.ions else 0)}
    if h.setup.options.kpoints:
        if feedback := evolution.feedback:
            row["energy_ha"] += feedback.energy(state, h)
            row |= _components("current", feedback.current(h))
            row |= _components("polarization", feedback.polarisation(state))
        else:
            row |= _components("current", h.current() / h.setup.grid.volume)
        if field.is_triplet:
            row |= _components("spin_current", _spin_current(evolution, state, h))
    else:
        row |= _components("dipole", dipole(h))
        if field.is_triplet:
            up, down = (h.setup.r.moment([rho_r]) for rho_r in h.given.density.r)
            row |= _components("spin_dipole", evolution.total(down - up))
    if space.spinors == 2:
        row |= _components("magnetization", magnetization(h)[0], unit="")
    row |= _components("field", field.electric(state.time))
    if evolution.velocity_gauge:
        row |= _components("vector_potential", h.given.drive.vector_potential)
    blocks = zip(space.blocks, space.split(psi), strict=True)
    row["electrons"] = float(evolution.total(sum(b.weight * real_dot(p, p) for b, p in blocks)))
    if not evolution.unitary:
        row["electrons_lost"] = h.setup.electrons - row["electrons"]
    if (ions := state.ions) and ions.held:
        row |= _components("projectile_force", ions.forces[projectile(ions.velocities)].sum(axis=0))
    return row


def moment_columns(h: FrozenHamiltonian) -> dict[str, float]:
    """Each atom's spin, counted from 1."""
    row: dict[str, float] = {}
    for number, m in enumerate(atom_moments(h.setup, h.given.density, h.given.positions), 1):
        name = f"moment_{number}"
        row |= _components(name, m, unit="") if len(m) == 3 else {name: float(m[0])}
    return row


def _spin_current(evolution: Evolution, state: State, h: FrozenHamiltonian) -> np.ndarray:
    """Spin up's current density less spin down's. Each is that of its own orbitals alone."""
    space, given = evolution.space, h.given
    down: np.ndarray = state.orbitals.astype(evolution.dtype)
    for block, psi_nG in zip(space.blocks, space.split(down), strict=True):
        psi_nG *= block.spin
    same = given.positions, given.drive, given.density, given.exchange
    alone = evolution.hamiltonian.build(State(down), *same)
    return (h.current() - 2 * alone.current()) / h.setup.grid.volume


def dipole(h: FrozenHamiltonian) -> np.ndarray:
    """Ions minus electrons, about the origin. Absorbed electrons count at the cell's centre."""
    setup = h.setup
    moment = setup.space.layout.world.sum(setup.r.moment(h.given.density.r))
    return setup.charges @ h.given.positions - moment - setup.electrons * setup.r.centre


def vacuum_level(h: FrozenHamiltonian) -> float:
    """The potential far from a molecule.

    In a periodic cell the Coulomb potential's mean is 0, which raises the vacuum by 2 pi / 3 V
    times the charge's second moment. A net charge adds Madelung's potential. Source: Makov and
    Payne, Phys. Rev. B 51, 4014 (1995).
    """
    setup, grid = h.setup, h.setup.grid
    if setup.options.coulomb == "isolated":
        return 0.0
    squares_r = grid.zeros()
    for axis in np.eye(3):
        squares_r += sum(setup.r.along(axis)) ** 2
    share = sum(real_dot(rho_r, squares_r) for rho_r in h.given.density.r)
    electrons = grid.point_volume * setup.space.layout.world.sum(share)
    ions = setup.charges @ ((h.given.positions - setup.r.centre) ** 2).sum(axis=1)
    madelung = -2 * setup.options.charge * ewald(grid.cell, np.zeros((1, 3)), np.ones(1))[0]
    return float(2 * np.pi / (3 * grid.volume) * (electrons - ions) + madelung)


def _components(name: str, vector: np.ndarray, unit: str = "_au") -> dict[str, float]:
    return {f"{name}_{axis}{unit}": float(x) for axis, x in zip("xyz", vector, strict=True)}
