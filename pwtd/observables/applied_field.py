"""The applied field E, and in the velocity gauge the whole vector potential A."""

from pwtd.observables.snapshot import Columns, Snapshot, components


def applied_field(now: Snapshot) -> Columns:
    row = components("field", now.evolution.field.electric(now.state.time))
    if now.evolution.gauge.shifts_bands:
        row |= components("vector_potential", now.h.given.drive.vector_potential)
    return row
