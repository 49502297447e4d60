"""The number of electrons, and of those that an absorber has taken."""

from pwtd.observables.snapshot import Columns, Snapshot


def electron_count(now: Snapshot) -> Columns:
    evolution = now.evolution
    count = float(
        evolution.total(evolution.space.weighted_dot(now.state.orbitals, now.state.orbitals))
    )
    lost = {} if evolution.unitary else {"electrons_lost": evolution.setup.electrons - count}
    return {"electrons": count, **lost}
