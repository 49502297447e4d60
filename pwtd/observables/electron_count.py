"""The number of electrons, and of those that an absorber has taken."""

from pwtd.kernels import real_dot
from pwtd.observables.snapshot import Columns, Snapshot


def electron_count(now: Snapshot) -> Columns:
    evolution = now.evolution
    blocks = zip(evolution.space.blocks, evolution.space.split(now.state.orbitals), strict=True)
    count = float(evolution.total(sum(b.weight * real_dot(psi, psi) for b, psi in blocks)))
    lost = {} if evolution.unitary else {"electrons_lost": evolution.setup.electrons - count}
    return {"electrons": count, **lost}
