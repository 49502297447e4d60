"""The refusals that take several sections, or other files, to see."""

import math

import numpy as np

from pwtd.atoms.structure import Structure
from pwtd.config import MOST_STEPS, Electrons, Refusal, Settings, under
from pwtd.config.initial_state import band_of
from pwtd.config.sections import MOST_CUBES
from pwtd.coupling import coupling_of
from pwtd.fields import STEPS_PER_TIME_SCALE
from pwtd.hamiltonian.terms import TERMS
from pwtd.io.input.filling import filled_bands
from pwtd.io.input.film import check_film
from pwtd.io.input.frozen_potential import check_frozen_potential
from pwtd.io.input.induced_density import check_induced_density
from pwtd.io.input.initial_state import check_initial_state
from pwtd.io.input.photoelectrons import check_photoelectrons
from pwtd.io.input.spinors import check_spinors
from pwtd.io.structure_files.placing import name_pair
from pwtd.units import FS
from pwtd.xc.functional import Functional
from pwtd.xc.parts import Parts

MOST_GRID_POINTS = 2048**3
_COLLISION = 0.1  # bohr
_ANY_BANDS = 10**4  # as a bound on a smeared state's bands, this many need not fit in the basis
_SHORTEST_INTERVAL = 1e-9 * FS


def cross_check(settings: Settings) -> None:
    if (electrons := settings.electrons) is None:
        _check_model(settings)
        return
    coupling_of(electrons).check(settings)
    if electrons.symmetry and settings.ions_move:
        raise Refusal("electrons.symmetry", "needs fixed ions, since moving ones break it")
    if settings.output.atom_moments and not electrons.spin.is_on:
        raise Refusal("output.atom_moments", "needs spin: give electrons.moments")
    if settings.output.stress and electrons.coulomb == "isolated":
        raise Refusal("output.stress", 'an "isolated" molecule does not feel its cell')
    if settings.output.stress and not electrons.functional.has_energy:
        raise Refusal("output.stress", f"{electrons.xc} has no energy, and so no stress")
    if settings.output.magnetic_dipole and electrons.kpoints:
        raise Refusal("output.magnetic_dipole", "is a molecule's, since r x v is not periodic")
    _check_pulses(settings)
    _check_open_end(settings)
    _check_functional(electrons.functional)
    _check_basis(settings, electrons, filled_bands(settings, electrons))
    _check_collisions(settings)
    _check_populations(settings)
    _check_transitions(settings)
    _check_cubes(settings, electrons)
    _check_intraband_current(settings, electrons)
    check_spinors(settings, electrons)
    check_initial_state(settings, electrons)
    check_photoelectrons(settings, electrons)
    check_induced_density(settings)
    check_frozen_potential(settings, electrons)
    check_film(settings)
    is_wanted = settings.propagation and settings.propagation.basis == "reduced"
    if is_wanted and (cause := against_reduced_basis(settings, electrons)):
        raise Refusal("propagation.basis", f'"reduced" {cause}: take "planewaves"')
    for term in TERMS:
        term.check(settings, electrons)


def against_reduced_basis(settings: Settings, electrons: Electrons) -> str:
    """Why this run cannot take it, if it cannot."""
    causes = {
        "is shared by many k-points, and this run has one": electrons.kpoint_count == 1,
        "holds for fixed ions only": settings.ions_move,
        "has no exact exchange": electrons.functional.is_hybrid,
        "cannot store the states of output.transitions": settings.output.transitions,
        "does not give output.current_density": settings.output.current_density,
        "does not give output.induced_density": settings.output.induced_density,
        "has no functions for a `potential`": settings.potential,
        "is made for the ground state's bands, not for an initial_state": settings.initial_state,
    }
    return next((cause for cause, applies in causes.items() if applies), "")


def _check_model(settings: Settings) -> None:
    steps = settings.propagation
    output = settings.output
    kohn_sham_only = {
        "propagation.gauge": steps and steps.gauge != "length",
        "propagation.basis": steps and steps.basis == "reduced",
        "propagation.ions": settings.ions_move,
        "propagation.precision": steps and steps.precision != "double",
        "propagation.induced_field": steps and steps.induced_field,
        "propagation.lrc": steps and steps.lrc,
        "propagation.potential": steps and steps.is_frozen,
        "output.density_at": output.density_at,
        "output.density_every": output.density_every,
        "output.orbitals": output.orbitals,
        "output.charges": output.charges,
        "output.magnetic_dipole": output.magnetic_dipole,
        "output.induced_density": output.induced_density,
        "output.excited_electrons": output.excited_electrons,
        "output.atom_moments": output.atom_moments,
        "output.populations": output.populations or output.populations_every,
        "output.transitions": output.transitions,
        "output.intraband_current": output.intraband_current,
        "output.ground_state": output.ground_state,
        "output.stress": output.stress,
    }
    for key, is_set in kohn_sham_only.items():
        if is_set:
            raise Refusal(key, "does not apply to a [model]")


def _check_pulses(settings: Settings) -> None:
    steps = settings.propagation
    for index, pulse in settings.pulses().items():
        if steps and steps.step is None:
            length = min(pulse.span[1], steps.duration) - max(pulse.span[0], 0)
            if length * STEPS_PER_TIME_SCALE > MOST_STEPS * pulse.time_scale:
                raise Refusal(
                    f"field.{index}", f"takes more steps than the limit, {MOST_STEPS:.0e}"
                )


def _check_open_end(settings: Settings) -> None:
    if not ((steps := settings.propagation) and steps.is_open_ended):
        return
    kicks = settings.total_field().kicks
    causes = {
        "needs one kick at t = 0, and no other field": (
            settings.timed_fields != 1 or len(kicks) != 1 or kicks[0].time
        ),
        "needs steps of one length, for the fit of its lines": not steps.step,
        "needs fixed ions, since moving ones shift the lines": steps.ions_move,
        "needs the ground state, whose lines all absorb": settings.initial_state,
        "may end the run before a time of output.density_at": any(settings.output.density_at),
        "leaves the number of output.density_every's files open": settings.output.density_every,
    }
    for cause, applies in causes.items():
        if applies:
            raise Refusal("propagation.duration", f'"auto" {cause}')


def _check_populations(settings: Settings) -> None:
    if (every := settings.output.populations_every) and every < _SHORTEST_INTERVAL:
        raise Refusal(
            "output.populations_every",
            f"{every / FS:.3g} fs is far shorter than any step: check its unit. For a sample at "
            "every step, give the step",
        )


def _check_cubes(settings: Settings, electrons: Electrons) -> None:
    every = settings.output.density_every
    if every and (steps := settings.propagation):
        if steps.duration > MOST_CUBES * every:
            count = f"{steps.duration / every:.2g} times"
            raise Refusal("output.density_every", f"gives {count}: the limit is {MOST_CUBES}")
        if every < (steps.step or 0) * (1 - 1e-9):
            cause = f"is shorter than a step, which is {(steps.step or 0) / FS:g} fs"
            raise Refusal("output.density_every", cause)
    if orbitals := settings.output.orbitals:
        if electrons.kpoints or electrons.has_spinors:
            cause = "a cube file holds a real function, which a Bloch wave or a spinor is not"
            raise Refusal("output.orbitals", cause)
        filled = filled_bands(settings, electrons)
        for name in (name for name in orbitals if band_of(name, filled) < 0):
            raise Refusal("output.orbitals", f"there is no {name}: {filled} are filled")


def _check_transitions(settings: Settings) -> None:
    steps = settings.propagation
    field = settings.total_field()
    if not (steps and settings.output.transitions):
        return
    if len(field.kicks) != 1 or any(pulse.peak for pulse in field.pulses):
        raise Refusal("output.transitions", "splits a linear response: give one kick, and no pulse")
    if steps.ions_move:
        raise Refusal("output.transitions", "needs fixed ions, since moving ones change the states")


def _check_intraband_current(settings: Settings, electrons: Electrons) -> None:
    causes = {
        "is a crystal's, so it needs electrons.kpoints": coupling_of(electrons).is_finite,
        "needs fixed ions, since moving ones change the bands": settings.ions_move,
        "needs a band's velocity, of which the current lacks exact exchange's part": (
            electrons.functional.is_hybrid
        ),
    }
    for cause, applies in causes.items():
        if applies and settings.output.intraband_current:
            raise Refusal("output.intraband_current", cause)


def _check_collisions(settings: Settings) -> None:
    """Nothing turns a held ion aside, and the repulsion of two that meet is infinite."""
    steps = settings.propagation
    structure = settings.atoms()
    if not steps or steps.ions != "held":
        return
    velocities = ~structure.fixed * settings.velocities()
    paths = np.linalg.norm(velocities, axis=1) * steps.duration
    meetings = (
        (*meeting, atom)
        for atom in map(int, np.flatnonzero(paths > _COLLISION))  # the rest stay too far apart
        if (meeting := _first_meeting(structure, velocities, atom, steps.duration))
    )
    if first := min(meetings, default=None):
        t, a, b = first
        raise Refusal(
            "structure.velocities",
            f"{name_pair(structure, min(a, b), max(a, b))} would collide at t = "
            f"{t / FS:.3g} fs, since held ions do not turn aside: choose a path "
            f"that stays {_COLLISION:g} bohr or more from every nucleus",
        )


def _first_meeting(
    structure: Structure, velocities: np.ndarray, atom: int, duration: float
) -> tuple[float, int] | None:
    """The time, and the other atom."""
    if not len(others := np.flatnonzero((velocities != velocities[atom]).any(axis=1))):
        return None
    start, v = (x[others] - x[atom] for x in (structure.positions, velocities))
    # Over so short a stretch, an image that is met is the nearest at its middle.
    stretch = structure.heights.min() / (2 * np.linalg.norm(v, axis=1).max())
    inverse = np.linalg.inv(structure.cell)
    for t in np.arange(0, min(duration + stretch, 1e4 * stretch), stretch):
        apart = start + t * v
        apart -= np.rint(apart @ inverse) @ structure.cell
        delay = np.clip(-np.vecdot(apart, v) / np.vecdot(v, v), -t, duration - t)
        distances = np.linalg.norm(apart + delay[:, None] * v, axis=1)
        if distances[hit := distances.argmin()] < _COLLISION:
            return t + delay[hit], others[hit]
    return None


def _check_functional(functional: Functional) -> None:
    with under("electrons.xc"):
        if functional.name not in ("pbe", "lda"):  # loading libxc takes time
            Parts(functional.name)
        if missing := functional.families - {term.family for term in TERMS}:
            raise ValueError(f"no term of the Hamiltonian evaluates a {missing.pop()}")


def _check_basis(settings: Settings, electrons: Electrons, occupied: int) -> None:
    structure = settings.atoms()
    edges = np.linalg.norm(structure.cell, axis=1)
    points = np.prod(edges * math.sqrt(2 * electrons.density_cutoff) / math.pi)
    if points > MOST_GRID_POINTS:
        key = "density_cutoff" if electrons.density_cutoff > 4 * electrons.cutoff else "cutoff"
        raise Refusal(
            f"electrons.{key}",
            f"in this cell it needs {points:.1e} grid points, and the limit is "
            f"{MOST_GRID_POINTS:.1e}: check its unit and the cell's",
        )
    planewaves = structure.volume * (2 * electrons.cutoff) ** 1.5 / (6 * math.pi**2)
    bands = electrons.bands or 0
    for key, orbitals, each in (
        ("electrons.cutoff", occupied, 2),
        ("electrons.bands", 0 if electrons.temperature and bands <= _ANY_BANDS else bands, 2),
        ("electrons.unoccupied", occupied + electrons.unoccupied, 2),
        ("output.empty_bands", max(settings.output.bands(occupied)), 4),
    ):
        if electrons.spin.spinors * planewaves < each * orbitals:
            cause = f"about {planewaves:.0f} planewaves are too few for {orbitals} orbitals"
            raise Refusal(key, cause)
