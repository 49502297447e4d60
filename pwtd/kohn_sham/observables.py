"""What is measured on a state and its H. Measuring changes nothing."""

import numpy as np

from pwtd.basis.orbitals import OrbitalSpace
from pwtd.dynamics import State
from pwtd.hamiltonian.total import FrozenHamiltonian
from pwtd.kohn_sham.evolution import Evolution
from pwtd.kohn_sham.fermi import HALF_FILLED
from pwtd.native import real_dot
from pwtd.structure import projectile


def observe(
    evolution: Evolution, state: State, h: FrozenHamiltonian, reference: np.ndarray | None = None
) -> dict[str, float]:
    """A row of the time series. Excited electrons are counted against the `reference` orbitals."""
    space, psi, field = evolution.space, state.orbitals, evolution.field
    row = {"energy_ha": h.energies["total"] + (state.ions.kinetic_energy() if state.ions else 0)}
    if h.setup.options.kpoints:
        row |= _components("current", h.current() / h.setup.grid.volume)
    else:
        row |= _components("dipole", dipole(h))
    row |= _components("field", field.electric(state.time))
    if evolution.velocity_gauge:
        row |= _components("vector_potential", h.given.vector_potential)
    blocks = zip(space.blocks, space.split(psi), strict=True)
    row["electrons"] = float(evolution.total(sum(b.weight * real_dot(p, p) for b, p in blocks)))
    if not evolution.unitary:
        row["electrons_lost"] = h.setup.electrons - row["electrons"]
    if reference is not None:
        row["excited_electrons"] = _excited(evolution.space, reference, psi)
    if (ions := state.ions) and ions.held:
        row |= _components("projectile_force", ions.forces[projectile(ions.velocities)].sum(axis=0))
    return row


def _excited(space: OrbitalSpace, ground: np.ndarray, psi: np.ndarray) -> float:
    """The electrons that have left the ground state's levels below the Fermi level."""
    left, matrices = 0.0, (space.overlap(ground, ground), space.overlap(ground, psi))
    for block, sigma, overlap in zip(space.blocks, *matrices, strict=True):
        f = sigma.diagonal().real
        left += block.weight * (f - (abs(overlap) ** 2).sum(axis=1) / f)[f > HALF_FILLED].sum()
    return float(space.layout.world.sum(left / space.layout.pool.size))


def dipole(h: FrozenHamiltonian) -> np.ndarray:
    """Ions minus electrons, about the origin. Absorbed electrons count at the cell's centre."""
    setup = h.setup
    moment = setup.space.layout.world.sum(setup.r.moment(h.given.density.r))
    return setup.charges @ h.given.positions - moment - setup.electrons * setup.r.centre


def _components(name: str, vector: np.ndarray) -> dict[str, float]:
    return {f"{name}_{axis}_au": float(x) for axis, x in zip("xyz", vector, strict=True)}
