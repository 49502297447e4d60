"""Whether a grid of k-points that lacks some of the crystal's symmetry falsifies a result."""

from itertools import combinations_with_replacement

import numpy as np

from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.kpoints import KPoints
from pwtd.config import Doubts, Settings

_TRIAL_GRID = 4  # points: so few, with unequal counts, are not meant to stand for the crystal
_MOST_SUGGESTED = 8  # shifts


def broken_symmetry(settings: Settings) -> Doubts:
    """The key and the cause, if the run would give what the crystal's symmetry forbids."""
    electrons = settings.electrons
    steps = settings.propagation
    if not (electrons and (crystal := settings.crystal())):
        return
    grid = KPoints(electrons.kpoints, electrons.shifts, None)
    if not grid.whole.any() or (np.ptp(grid.counts) and len(grid.whole) <= _TRIAL_GRID):
        return
    whole = crystal.symmetry
    kept = grid.keeps(whole)
    centred = KPoints(grid.counts, (0, 0, 0), None).keeps(whole)
    axes = settings.total_field().axes if steps else np.zeros((1, 3))
    is_shifts_fault = len(kept.rotations) < len(centred.rotations)
    # Unequal counts are chosen knowingly, so their forces matter only if they move the ions.
    forces_matter = is_shifts_fault or (steps and steps.ions == "ehrenfest")
    if axes.any() and _allows_cross_current(kept, whole, axes):
        harm = "a false current flows across the field"
    elif (
        axes.any()
        and len(kept.rotations) < len(whole.rotations)
        and _loses_parity(kept, whole, axes)
    ):
        harm = "the current gets even harmonics, which the crystal forbids"
    elif forces_matter and _allows_forces(kept, whole):
        harm = "the atoms feel forces that the crystal's symmetry forbids"
    elif steps and whole.time_reversal and not kept.time_reversal:
        yield (
            "electrons.kpoint_shift",
            "the grid does not have -k for each k, so the electrons carry a false current: add the "
            "opposite of each shift, or take shifts of 0 and 0.5",
        )
        return
    else:
        return
    cause = (
        f"the grid keeps only {len(kept.rotations)} of the crystal's {len(whole.rotations)} "
        f"operations of symmetry, so {harm}"
    )
    if len(centred.rotations) < len(whole.rotations):
        cure = "take equal counts along the cell vectors that symmetry relates"
        yield "electrons.kpoints", f"{cause}: {cure}{', and no shift' * is_shifts_fault}"
    else:
        yield "electrons.kpoint_shift", f"{cause}: leave the key out{_suggestion(grid, whole)}"


def _allows_cross_current(kept: Symmetry, whole: Symmetry, axes: np.ndarray) -> bool:
    """Whether the current gains a direction, at any order in the field or at the first."""
    if _rank(kept.in_field(axes).vector(np.eye(3))) > _rank(whole.in_field(axes).vector(np.eye(3))):
        return True
    return any(_rank(e @ _tensors(kept)) > _rank(e @ _tensors(whole)) for e in axes)


def _loses_parity(kept: Symmetry, whole: Symmetry, axes: np.ndarray) -> bool:
    """An operation that reverses the field forbids even orders in the current along it."""

    def reverses(symmetry: Symmetry) -> bool:
        return bool((abs(axes @ symmetry.cartesian + axes).max(axis=(1, 2)) < 1e-5).any())

    return reverses(whole) and not reverses(kept)


def _allows_forces(kept: Symmetry, whole: Symmetry) -> bool:
    arbitrary = np.random.default_rng(0).normal(size=whole.structure.positions.shape)
    periodic = arbitrary[np.min(whole.copies, axis=0)]
    forces = kept.forces(periodic - periodic.mean(axis=0))
    return bool(abs(forces - whole.forces(forces)).max() > 1e-4)


def _tensors(symmetry: Symmetry) -> np.ndarray:
    """Matrices that span the conductivities that a symmetry allows."""
    pairs = combinations_with_replacement(np.eye(3), 2)
    basis = np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs])
    turns = symmetry.cartesian[:, None]
    return (turns.mT @ basis @ turns).mean(axis=0)


def _rank(rows: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(rows, tol=1e-3))


def _suggestion(grid: KPoints, whole: Symmetry) -> str:
    """The shifts together with their images, if they are few."""
    images = ((grid.shifts / grid.counts) @ whole.rotations * grid.counts).reshape(-1, 3)
    shifts = np.unique((np.vstack([images, -images]).round(8) % 1).round(6), axis=0)[::-1]
    if len(shifts) > _MOST_SUGGESTED:
        return ""
    rows = (f"[{', '.join(f'{x:g}' for x in shift)}]" for shift in shifts)
    return f", or give the shifts [{', '.join(rows)}]"
