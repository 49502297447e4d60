"""What is legal in an input but probably a mistake."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from pwtd import fields
from pwtd.atoms.structure import JOINED_UNBONDED, LEAST_VACUUM, Structure
from pwtd.checks.kpoint_symmetry import broken_symmetry
from pwtd.config import Settings
from pwtd.config.electrons import Electrons
from pwtd.config.resolution import Resolution
from pwtd.config.sections import WEAKEST_AUTOMATIC_FIELD
from pwtd.dynamics import SCHEMES
from pwtd.hamiltonian.terms.mgga.evaluators import unlifted
from pwtd.io.structure_files.placing import name_pair, short_bond
from pwtd.units import ANGSTROM, EV, FS
from pwtd.xc.completeness import shortcomings
from pwtd.xc.identify import same_functional
from pwtd.xc.names import has_part

ABSORBER_CLEARANCE = 2.0  # bohr from the outermost nucleus
LIGHT_ELEMENTS = 10  # up to neon, whose spin-orbit coupling is commonly left out
SUDDEN_START = 1e-3  # of a pulse's peak
LARGEST_OVERSHOOT = 0.1
WEAKEST_FIELD = 100  # tolerances, in atomic units: the response is then good to about 1%
_STIFF = (
    "in a vacuum, M06-L can make the kinetic energy negative. Its empty levels are then not to be "
    'trusted, and its implicit steps take 4 to 30 times the iterations: "r2scan" has no such fault'
)
_UNSTABLE = (
    "with M06-L, even silicon's ground state can be unstable near the nuclei. The response to a "
    'weak field is then not to be trusted, at any step: "r2scan" has no such fault'
)

Doubts = Iterator[tuple[str, str]]


def input_warnings(settings: Settings) -> list[str]:
    return [f"{settings.source}: {key}: {doubt}" for key, doubt in _doubts(settings)]


def _doubts(settings: Settings) -> Doubts:
    """Each as its key and its cause."""
    if settings.electrons:
        structure = settings.atoms()
        yield from _unused(settings, settings.electrons)
        yield from _bonds(structure)
        if not settings.electrons.kpoints:
            yield from _fragments(structure)
            yield from _vacuum(settings, settings.electrons, structure)
        if settings.electrons.coulomb == "slab":
            yield from _slab(structure)
        yield from broken_symmetry(settings)
        yield from _electrons(settings, settings.electrons)
    yield from _times(settings)
    yield from _unresolved(settings)
    yield from _weak_field(settings)
    for index, pulse in settings.pulses().items():
        if settings.propagation and pulse.peak:
            yield from _pulse(f"field.{index}", pulse, settings.propagation.step)
            if pulse.span[0] >= settings.propagation.duration:
                yield f"field.{index}", "the pulse starts after the run has ended"
    for index, kick in settings.kicks().items():
        if settings.propagation and kick.time > settings.propagation.duration * (1 + 1e-9):
            yield f"field.{index}.time", "the kick comes after the run has ended"


def _unused(settings: Settings, electrons: Electrons) -> Doubts:
    unused, steps = settings.unused, settings.propagation
    moving = steps and steps.ions != "fixed"
    for doubt in (
        *unused.doubts,
        *(unused.doubts_if_moving if moving else ()),
        *(unused.doubts_if_crystal if electrons.kpoints else ()),
    ):
        yield "structure", doubt
    if moving and settings.velocities()[settings.atoms().fixed].any():
        yield "structure.velocities", "are not used where an atom is fixed"
    if unused.charge is not None and not abs(unused.charge - electrons.charge) < 0.1:
        yield (
            "electrons.charge",
            f"is {electrons.charge}, but the atoms come with a charge of {unused.charge:.3g}, "
            "which is not used: set this key to the charge that you want",
        )
    if not electrons.has_spinors:
        yield from _collinear(electrons, unused.moment_vectors)


def _collinear(electrons: Electrons, vectors: list[list[float]] | None) -> Doubts:
    if vectors and np.linalg.matrix_rank(vectors, rtol=0.03) > 1:
        yield (
            "structure",
            "the magnetic moments do not lie along one axis: only that part is used, unless you "
            "give the vectors in electrons.moments",
        )
    spin, total = electrons.magnetization, sum(electrons.moments or ())
    if total and not electrons.temperature and not abs(total - (spin or 0)) < 0.1:
        yield (
            "electrons.magnetization",
            f"is held at {spin}, but the atoms' magnetic moments add up to {total:.3g}: set this "
            "key to the number of unpaired electrons that you want, or leave it out and let a "
            "temperature free it",
        )


def _bonds(structure: Structure) -> Doubts:
    if bond := short_bond(structure):
        first, second, distance = bond
        pair, apart = name_pair(structure, first, second), distance / ANGSTROM
        yield "structure", f"{pair} are only {apart:.2f} angstrom apart: is the unit right?"


def _fragments(structure: Structure) -> Doubts:
    if structure.joins_unbonded_atoms():
        yield "structure", JOINED_UNBONDED
    elif np.ptp(structure.unwrapped() - structure.rejoined(), axis=0).max() > 1e-6:
        yield (
            "structure",
            "the fragments are further apart than the cell is long, and are moved into one cell: "
            "lengthen the cell to keep them apart",
        )


def _vacuum(settings: Settings, electrons: Electrons, structure: Structure) -> Doubts:
    gaps = structure.vacuum_widths()
    is_filled = ~structure.has_vacuum()
    axis = int(np.lexsort([gaps, ~is_filled])[0])
    if is_filled.any():
        shape = ["a wire", "a slab", "a crystal"][is_filled.sum() - 1]
        needed = f"{LEAST_VACUUM:g} or more" if gaps[axis] < LEAST_VACUUM else "more than a bond"
        yield (
            "structure",
            f"too little vacuum: along cell vector {axis + 1} only {gaps[axis]:.1f} bohr separate "
            f"the atoms from their images, and a molecule needs {needed}. Without "
            "electrons.kpoints the atoms are taken for a molecule, whose dipole and response mean "
            "nothing along a direction with no vacuum. Enlarge the cell or, for "
            f"{shape}, give electrons.kpoints, "
            "such as [1, 1, 1] for the Gamma point alone",
        )
    if electrons.coulomb == "isolated":
        # A pair is nearer through an image once it spans half of any lattice vector.
        steps = np.array(
            [*np.eye(3), *(step for step in product((-1, 0, 1), repeat=3) if any(step))]
        )
        vectors = steps @ structure.cell
        filled = np.ptp(structure.unwrapped() @ vectors.T, axis=0) / (vectors**2).sum(axis=1)
        if filled[worst := int(filled.round(9).argmax())] > 0.5 + 1e-9:
            where = f"cell vector {worst + 1}" if worst < 3 else "a diagonal of the cell"
            yield (
                "electrons.coulomb",
                f'the molecule spans {filled[worst]:.0%} of {where}, but "isolated" is exact '
                "only for charges within half the cell: enlarge the cell",
            )
    if settings.absorber and settings.absorber.width > gaps[axis] / 2 - ABSORBER_CLEARANCE:
        yield (
            "absorber.width",
            f"the absorber reaches the molecule, which is {gaps[axis] / 2:.1f} bohr from the "
            "nearest face, and will remove bound electrons: enlarge the cell",
        )


def _slab(structure: Structure) -> Doubts:
    height = structure.heights[2]
    if height < (needed := 2 * (height - structure.vacuum_widths()[2] + LEAST_VACUUM)):
        yield (
            "electrons.coulomb",
            "the layer's electrons reach beyond half the cell, where their interaction is cut: "
            f"make cell vector 3 at least {needed:.0f} bohr long",
        )


def _heavy_but_scalar(settings: Settings) -> list[str]:
    atoms, files = settings.atoms(), settings.pseudopotentials()
    heavy = {s for s, z in zip(atoms.species, atoms.numbers, strict=True) if z > LIGHT_ELEMENTS}
    return sorted(s for s in heavy if not files[s].spin_orbit.any())


def _electrons(settings: Settings, electrons: Electrons) -> Doubts:
    foreign = [
        f"{symbol} ({file.functional})"
        for symbol, file in settings.pseudopotentials().items()
        if not same_functional(electrons.xc, file.functional)
    ]
    if foreign:
        yield (
            "electrons.xc",
            f"{electrons.xc} differs from the functional of the pseudopotential of "
            + ", ".join(foreign),
        )
    for shortcoming in (
        *unlifted(electrons.xc),
        *shortcomings(electrons.xc, bool(electrons.temperature)),
    ):
        yield "electrons.xc", shortcoming
    if electrons.is_stiff:
        yield "electrons.xc", _STIFF
    elif settings.propagation and has_part(electrons.xc, "x_m06_l"):
        yield "electrons.xc", _UNSTABLE
    if electrons.spin_orbit and (scalar := _heavy_but_scalar(settings)):
        yield (
            "electrons.pseudopotentials",
            f"that of {', '.join(scalar)} is not fully relativistic, so those atoms have no "
            'spin-orbit coupling: take the files of "dojo_fr"',
        )
    if electrons.charge and electrons.coulomb == "periodic" and not electrons.kpoints:
        yield (
            "electrons.charge",
            'a charged molecule feels its images at any distance: set coulomb = "isolated"',
        )


def _times(settings: Settings) -> Doubts:
    steps = settings.propagation
    if steps is None:
        if settings.field:
            yield "field", "has no effect without a [propagation] section"
    elif steps.step and steps.step > steps.duration:
        yield "propagation.step", "is longer than the whole duration"
    if steps and steps.ions == "fixed" and not settings.model and settings.velocities().any():
        yield (
            "structure.velocities",
            'have no effect without propagation.ions = "ehrenfest" or "held"',
        )
    if steps and steps.ions == "held" and not settings.velocities().any():
        yield "propagation.ions", 'is "held", but no ion moves: give structure.velocities'
    if max(settings.output.density_at, default=0) > (steps.duration if steps else 0) * (1 + 1e-9):
        yield "output.density_at", "has a time after the end of the run"


def _unresolved(settings: Settings) -> Doubts:
    steps = settings.propagation
    if steps and steps.step and steps.max_energy:
        highest = Resolution(steps.scheme, settings.total_field()).highest_energy(steps.step)
        if highest < steps.max_energy:
            yield (
                "propagation.step",
                f"resolves only {highest / EV:.3g} eV, and max_energy is "
                f"{steps.max_energy / EV:.3g} eV: leave the step out, and pwtd chooses one",
            )


def _weak_field(settings: Settings) -> Doubts:
    steps = settings.propagation
    if not (steps and settings.field) or not SCHEMES[steps.scheme].stages:
        return
    strength = settings.total_field().strength
    weakest = WEAKEST_FIELD if steps.step else WEAKEST_AUTOMATIC_FIELD
    if 0 < strength < 0.99 * weakest * steps.tolerance:
        double = ", in double precision" if steps.precision == "single" else ""
        yield (
            "propagation.tolerance",
            f"the response to so weak a field is lost in the solver's error: "
            f"set a tolerance below {strength / weakest:.0e}{double}",
        )


def _pulse(key: str, pulse: fields.Pulse, step: float | None) -> Doubts:
    if isinstance(pulse, fields.Laser):
        reached = pulse.envelope(min(-pulse.envelope.centre, 0))
    else:
        early = np.vstack([pulse.values[pulse.times <= 0], pulse.electric(0)])
        reached = np.linalg.norm(early, axis=1).max() / pulse.peak
        if pulse.overshoot() > LARGEST_OVERSHOOT:
            yield f"{key}.file", "the rows are too sparse for a smooth curve through them: add more"
    if reached > SUDDEN_START:
        yield (
            key,
            f"the field is already on at t = 0, having reached {reached:.1%} of its peak, and the "
            "sudden start excites the system: move the pulse later",
        )
    longest = pulse.time_scale / fields.STEPS_PER_TIME_SCALE
    if step and step > longest:
        is_period = math.isclose(pulse.time_scale * pulse.frequency, 2 * math.pi, rel_tol=0.2)
        yield (
            "propagation.step",
            f"{step / FS:.3g} fs is too long for the {'period' if is_period else 'envelope'} of "
            f"{key} ({pulse.time_scale / FS:.3g} fs): take at most {longest / FS:.2g} fs",
        )
