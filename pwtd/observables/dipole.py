"""A molecule's dipole d = sum of Z position - integral of r rho, and that of its spin."""

from pwtd.coupling import coupling_of
from pwtd.observables.snapshot import Columns, Snapshot, components


def dipole(now: Snapshot) -> Columns:
    evolution, _, h, _ = now
    if not coupling_of(h.setup.options).is_finite:
        return {}
    row = components("dipole", h.dipole())
    if evolution.field.is_triplet:
        up, down = (h.setup.r.moment([rho_r]) for rho_r in h.given.density.r)
        row |= components("spin_dipole", evolution.total(down - up))
    return row
