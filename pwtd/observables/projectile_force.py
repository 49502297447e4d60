"""The force on a projectile that is held at its velocity, which is the stopping power."""

from pwtd.atoms.structure import projectile
from pwtd.observables.snapshot import Columns, Snapshot, components


def projectile_force(now: Snapshot) -> Columns:
    if not ((ions := now.state.ions) and ions.held):
        return {}
    return components("projectile_force", ions.forces[projectile(ions.velocities)].sum(axis=0))
