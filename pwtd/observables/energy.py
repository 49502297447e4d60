"""The total energy, of the electrons, the moving ions and the induced field."""

from pwtd.observables.snapshot import Columns, Snapshot


def energy(now: Snapshot) -> Columns:
    evolution, state, h, _ = now
    of_ions = state.ions.kinetic_energy() if state.ions else 0
    of_field = evolution.induced.energy(state, h) if evolution.induced else 0
    return {"energy_ha": h.energies["total"] + of_ions + of_field}
