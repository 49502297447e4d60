"""The refusals that take several sections, or other files, to see."""

import math

import numpy as np

from pwtd.atoms.structure import LEAST_VACUUM, Structure
from pwtd.config import Settings
from pwtd.config.electrons import Electrons
from pwtd.config.refusal import Refusal, under
from pwtd.config.sections import MOST_STEPS
from pwtd.fields import STEPS_PER_TIME_SCALE
from pwtd.hamiltonian.terms.hubbard.shells import shell_name
from pwtd.io.input.filling import filled_bands
from pwtd.io.structure_files.placing import name_pair
from pwtd.units import FS
from pwtd.xc.identify import functional_ids
from pwtd.xc.names import TRAN_BLAHA, has_part
from pwtd.xc.parts import Functional

MOST_GRID_POINTS = 2048**3
_COLLISION = 0.1  # bohr
_ANY_BANDS = 10**4  # as a bound on a warm state's bands, this many need not fit in the basis
_SHORTEST_INTERVAL = 1e-9 * FS


def cross_check(settings: Settings) -> None:
    if settings.electrons is None:
        _check_model(settings)
        return
    _check_boundaries(settings, settings.electrons)
    _check_pulses(settings)
    _check_functional(settings.electrons)
    _check_basis(settings, settings.electrons, filled_bands(settings, settings.electrons))
    _check_collisions(settings)
    _check_populations(settings)
    _check_transitions(settings)
    _check_spinors(settings, settings.electrons)
    _check_hubbard(settings, settings.electrons)
    _check_meta_gga(settings, settings.electrons)
    _check_feedback(settings, settings.electrons)
    if settings.electrons.coulomb == "slab":
        _check_slab(settings, settings.electrons)


def _check_model(settings: Settings) -> None:
    steps, output = settings.propagation, settings.output
    kohn_sham_only = {
        "propagation.gauge": steps and steps.gauge != "length",
        "propagation.ions": steps and steps.ions != "fixed",
        "propagation.precision": steps and steps.precision != "double",
        "propagation.induced_field": steps and steps.induced_field,
        "propagation.lrc": steps and steps.lrc,
        "output.density_at": output.density_at,
        "output.excited_electrons": output.excited_electrons,
        "output.atom_moments": output.atom_moments,
        "output.populations": output.populations or output.populations_every,
        "output.transitions": output.transitions,
        "output.ground_state": output.ground_state,
    }
    for key, is_set in kohn_sham_only.items():
        if is_set:
            raise Refusal(key, "does not apply to a [model]")


def _check_boundaries(settings: Settings, electrons: Electrons) -> None:
    if electrons.kpoints and settings.propagation and settings.propagation.gauge == "length":
        raise Refusal("propagation.gauge", 'with kpoints r.E is not periodic: use "velocity"')
    if electrons.symmetry and settings.propagation and settings.propagation.ions != "fixed":
        raise Refusal("electrons.symmetry", "needs fixed ions, since moving ones break it")
    structure = settings.atoms()
    if electrons.coulomb == "isolated" and (spread := structure.spreads_over_widest_gap()).any():
        axis = int(spread.argmax())
        span = np.ptp(structure.rejoined() @ structure.reciprocal[axis]) / (2 * math.pi)
        length = np.linalg.norm(structure.cell[axis])
        raise Refusal(
            "electrons.coulomb",
            f"the fragments span {span * length:.1f} of the {length:.1f} bohr of cell vector "
            f'{axis + 1}, but "isolated" is right only for charges within half a cell of each '
            f"other: make that vector longer than {2 * span * length + LEAST_VACUUM:.0f} bohr, "
            "with structure.cell or structure.vacuum. If the fragments are meant to be neighbours "
            "across a face of the cell, give them side by side",
        )
    if settings.absorber:
        if electrons.kpoints:
            raise Refusal("absorber", "needs vacuum to lie in, so it cannot go with kpoints")
        room = structure.heights.min() / 2
        if settings.absorber.width > room * (1 - 1e-9):
            raise Refusal(
                "absorber.width", f"fills the whole cell: keep well below {room:.3g} bohr"
            )


def _check_pulses(settings: Settings) -> None:
    steps = settings.propagation
    for index, pulse in settings.pulses().items():
        if steps and steps.step is None:
            length = min(pulse.span[1], steps.duration) - max(pulse.span[0], 0)
            if length * STEPS_PER_TIME_SCALE > MOST_STEPS * pulse.time_scale:
                raise Refusal(
                    f"field.{index}", f"takes more steps than the limit, {MOST_STEPS:.0e}"
                )


def _check_populations(settings: Settings) -> None:
    if (every := settings.output.populations_every) and every < _SHORTEST_INTERVAL:
        raise Refusal(
            "output.populations_every",
            f"{every / FS:.3g} fs is far shorter than any step: check its unit. For a sample at "
            "every step, give the step",
        )


def _check_transitions(settings: Settings) -> None:
    steps, field = settings.propagation, settings.total_field()
    if not (steps and settings.output.transitions):
        return
    if len(field.kicks) != 1 or any(pulse.peak for pulse in field.pulses):
        raise Refusal("output.transitions", "splits a linear response: give one kick, and no pulse")
    if steps.ions != "fixed":
        raise Refusal("output.transitions", "needs fixed ions, since moving ones change the states")


def _check_spinors(settings: Settings, electrons: Electrons) -> None:
    has_spin = electrons.has_spinors or electrons.moments or electrons.magnetization is not None
    if settings.output.atom_moments and not has_spin:
        raise Refusal("output.atom_moments", "needs spin: give electrons.moments")
    if not electrons.has_spinors:
        return
    if has_part(electrons.xc, "hyb_") or has_part(electrons.xc, "mgga_"):
        raise Refusal(
            "electrons.xc",
            "spinors take an LDA or a GGA, since exact exchange and the kinetic energy density are "
            "built for one spin at a time. To open a gap, try electrons.hubbard",
        )
    if electrons.projectors == "grid":
        cause = 'those on the grid take one spin at a time, so spinors need "planewaves"'
        raise Refusal("electrons.projectors", cause)
    files = settings.pseudopotentials().values()
    if electrons.spin_orbit and not any(file.spin_orbit.any() for file in files):
        raise Refusal(
            "electrons.spin_orbit",
            'needs fully relativistic files, and these are not: set pseudopotentials = "dojo_fr"',
        )


def _check_hubbard(settings: Settings, electrons: Electrons) -> None:
    files = settings.pseudopotentials()
    for name in electrons.hubbard or ():
        key, (symbol, letter) = f"electrons.hubbard.{name}", name.split("-")
        if symbol not in files:
            raise Refusal(key, f"the structure has no {symbol}, only {', '.join(files)}")
        if not (known := [shell_name(symbol, shell.l) for shell in files[symbol].shells]):
            raise Refusal(
                key,
                f"{files[symbol].path.name} has no atomic orbitals (PP_CHI) for U to act on: take "
                'PseudoDojo\'s UPF files, with pseudopotentials = "dojo", "dojo_fr" or "dojo_lda"',
            )
        if name not in known:
            cause = f"{files[symbol].path.name} has no {letter} orbital, only {', '.join(known)}"
            raise Refusal(key, cause)


def _check_meta_gga(settings: Settings, electrons: Electrons) -> None:
    cored = [symbol for symbol, file in settings.pseudopotentials().items() if file.has_core]
    if cored and has_part(electrons.xc, "mgga_"):
        raise Refusal(
            "electrons.pseudopotentials",
            f"that of {cored[0]} has a core correction, without the core's kinetic energy density "
            'that a meta-GGA would need: take files with none, such as "sg15"',
        )
    if not has_part(electrons.xc, TRAN_BLAHA):
        if electrons.mbj_c:
            raise Refusal("electrons.mbj_c", 'applies only to xc = "tb-mbj"')
    elif set(functional_ids(electrons.xc)) != set(functional_ids("tb-mbj")):
        raise Refusal("electrons.xc", f'{TRAN_BLAHA} goes with lda_c_pw alone: write "tb-mbj"')
    elif settings.propagation and settings.propagation.ions != "fixed":
        raise Refusal("propagation.ions", "tb-mbj has no energy, and so no forces to move ions")
    elif not electrons.kpoints or settings.atoms().has_vacuum().any():
        raise Refusal(
            "electrons.xc",
            "tb-mbj is for bulk crystals with kpoints, since its potential does not die away in a "
            'vacuum: take "r2scan" or a hybrid',
        )


def _check_feedback(settings: Settings, electrons: Electrons) -> None:
    if not (steps := settings.propagation) or not (steps.induced_field or steps.lrc):
        return
    key = "propagation.induced_field" if steps.induced_field else "propagation.lrc"
    if not electrons.kpoints or electrons.coulomb == "slab":
        raise Refusal(
            key,
            "needs a bulk crystal with kpoints: the field of a molecule's or a layer's "
            "polarisation is already in its Hartree potential",
        )
    if steps.ions != "fixed":
        raise Refusal(key, "needs fixed ions, since it is made from the electrons' current alone")
    if settings.output.transitions:
        raise Refusal(key, "changes A all the time, and output.transitions needs a constant one")


def _check_slab(settings: Settings, electrons: Electrons) -> None:
    key, structure = "electrons.coulomb", settings.atoms()
    if not electrons.kpoints or electrons.kpoints[2] != 1 or electrons.shifts[:, 2].any():
        raise Refusal(key, '"slab" needs kpoints in its plane alone, such as [12, 12, 1]')
    height = structure.heights[2]
    if np.linalg.norm(structure.cell[2]) > height * (1 + 1e-10):
        raise Refusal(key, '"slab" needs a third cell vector at right angles to the other two')
    if (thickness := height - structure.vacuum_widths()[2]) > height / 2 - 2:
        raise Refusal(
            key,
            f"the atoms span {thickness:.1f} of the {height:.1f} bohr of cell vector 3, but a "
            f"slab must fit in half of it: make it {2 * (thickness + LEAST_VACUUM):.0f} bohr long",
        )
    if electrons.charge:
        raise Refusal("electrons.charge", "a charged slab's energy is infinite, so it must be 0")
    if has_part(electrons.xc, "hyb_"):
        raise Refusal(key, 'exact exchange is not cut off for a "slab": take a GGA or a meta-GGA')


def _check_collisions(settings: Settings) -> None:
    """Nothing turns a held ion aside, and the repulsion of two that meet is infinite."""
    steps, structure = settings.propagation, settings.atoms()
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


def _check_functional(electrons: Electrons) -> None:
    xc, fraction, omega = electrons.xc, electrons.exchange_fraction, electrons.exchange_range
    if xc not in ("pbe", "lda"):  # loading libxc takes time
        with under("electrons.xc"):
            Functional(xc)
    if omega is not None:
        with under("electrons.exchange_range"):
            Functional(xc, None, omega)
    if fraction is not None:
        with under("electrons.exchange_fraction"):
            Functional(xc, fraction, omega)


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
    components = 2 if electrons.has_spinors else 1
    bands = electrons.bands or 0
    for key, orbitals, each in (
        ("electrons.cutoff", occupied, 2),
        ("electrons.bands", 0 if electrons.temperature and bands <= _ANY_BANDS else bands, 2),
        ("electrons.unoccupied", occupied + electrons.unoccupied, 2),
        ("output.empty_bands", max(settings.output.bands(occupied)), 4),
    ):
        if components * planewaves < each * orbitals:
            cause = f"about {planewaves:.0f} planewaves are too few for {orbitals} orbitals"
            raise Refusal(key, cause)
