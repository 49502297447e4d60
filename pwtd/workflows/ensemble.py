"""Runs from a molecule's vibrations, drawn at random, and the mean of what they give."""

from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from pwtd.analysis import Damping, Picture, infrared, spectra
from pwtd.analysis.results import describe, save_figure
from pwtd.analysis.run import Columns, Run, read_results, read_run
from pwtd.analysis.style import COLOURS, new_figure, style
from pwtd.atoms.sampling import Modes
from pwtd.config import Refusal, Settings, naming
from pwtd.io.files import write_table
from pwtd.units import ANGSTROM, EV, PER_CM
from pwtd.workflows import choices
from pwtd.workflows.recipe import Recipe
from pwtd.workflows.study import Study

_PUSH = 0.02  # bohr, for the force constants
_SOFTEST = 50 * PER_CM  # below which a mode is far from harmonic
_RELAXED = 0.1 * EV / ANGSTROM
_PRODUCTS = ["ensemble.png", "ensemble.csv", "ensemble_peaks.csv", "ensemble_timeseries.csv"]
_SHOWN = {"absorption": "cross_section_angstrom2", "harmonics": "intensity_au"}


class Draw(NamedTuple):
    samples: int
    temperature: float
    distribution: str
    seed: int


def ensemble(
    recipe: Recipe, study: Study, how: tuple[int, float, str, int], only: int | None
) -> None:
    draw = Draw(*how)
    settings = recipe.settings
    with naming(settings.source):
        _check(settings, draw)
    modes = _modes(recipe, study)
    recipes = {}
    for number in range(draw.samples):
        random = np.random.default_rng([draw.seed, number])  # so that more samples keep the first
        motion = modes.drawn(draw.temperature, draw.distribution == "wigner", random)
        recipes[f"sample_{number}"] = _moved(recipe, *motion)
    if not study.complete_some(recipes, only):
        return

    def make() -> dict[str, Any]:
        runs = [read_run(study.folder / name) for name in recipes]
        t = runs[0].column("time_fs")
        series = _mean("time_fs", t, [run.columns for run in runs])
        rows = (dict(zip(series, row, strict=True)) for row in zip(*series.values(), strict=True))
        write_table(study.folder / _PRODUCTS[3], list(rows))
        found = _spectrum(runs)
        written = save_figure(found.figure, study.folder / _PRODUCTS[0], True, found.tables)
        study.log.say(describe(found))
        study.log.say(f"wrote {', '.join(map(str, written))}, {_PRODUCTS[3]} and ensemble.json")
        return found.summary | {"frequencies_per_cm": (modes.frequencies / PER_CM).tolist()}

    study.publish("ensemble.json", _PRODUCTS, recipe.portable() | draw._asdict(), make)


def _check(settings: Settings, draw: Draw) -> None:
    if not (settings.electrons and settings.propagation):
        raise Refusal("propagation", "is missing, or is a model's: there is nothing to average")
    field = settings.total_field()
    steps = settings.propagation
    causes = {
        ("electrons.kpoints", "an ensemble is drawn from a molecule's vibrations"): (
            settings.electrons.kpoints
        ),
        ("electrons.xc", f"{settings.electrons.xc} has no forces, and so no vibrations"): (
            not settings.electrons.functional.has_energy
        ),
        ("field", "a static one would turn the molecule, whose vibrations are drawn here"): (
            settings.static_field().any()
        ),
        ("structure.velocities", "are drawn here, so leave them out"): settings.velocities().any(),
        ("propagation.ions", 'must be "fixed" or "ehrenfest" here'): steps.ions == "held",
        ("propagation.duration", '"auto" would give each sample lines of another width'): (
            steps.is_open_ended
        ),
        ("field", "a kick's spectrum needs fixed ions, since these move by themselves"): (
            field.kicks and not field.pulses and steps.ions_move
        ),
        ("field", "is missing, and nothing else moves: give one, or let the ions move"): not (
            field.strength or steps.ions_move or settings.initial_state
        ),
        ("--temperature", "a thermal distribution needs one"): (
            draw.distribution == "thermal" and not draw.temperature
        ),
    }
    for (key, cause), applies in causes.items():
        if applies:
            raise Refusal(key, cause)


def _modes(recipe: Recipe, study: Study) -> Modes:
    """From the forces on both sides of each coordinate."""
    atoms = recipe.settings.atoms()
    still = choices.ground_only(recipe)
    free = np.flatnonzero(~atoms.fixed.ravel())
    pushes = np.eye(atoms.positions.size).reshape(-1, *atoms.positions.shape)
    runs = {
        f"push_{n // 3 + 1}{'xyz'[n % 3]}{sign:+}": _moved(still, sign * _PUSH * pushes[n])
        for n in free
        for sign in (1, -1)
    }
    study.log.say(f"Finding the vibrations, from {len(runs)} ground states")
    grounds = (read_results(folder).ground_state or {} for folder in study.complete(runs, True))
    forces = np.array(study.comm.broadcast([ground["forces_ha_per_bohr"] for ground in grounds]))
    hessian = np.zeros((len(pushes),) * 2)
    hessian[free] = (forces[1::2] - forces[::2]).reshape(len(free), len(pushes)) / (2 * _PUSH)
    modes = Modes.of(atoms, (hessian + hessian.T) / 2)
    study.log.say("  " + " ".join(f"{w / PER_CM:.0f}" for w in modes.frequencies) + " 1/cm")
    with naming(recipe.settings.source):
        if not modes.frequencies.min(initial=np.inf) >= _SOFTEST or not len(modes.frequencies):
            cause = "needs vibrations that are all real and above 50 1/cm: `pwtd relax` may help"
            raise Refusal("structure", cause)
    mean = forces.mean(axis=0)
    left = ~atoms.fixed * (mean - mean.mean(axis=0) * (not atoms.fixed.any()))
    if (largest := np.linalg.norm(left, axis=1).max()) > _RELAXED:
        study.log.warn(
            f"{recipe.settings.source}: structure: it has forces of {largest * ANGSTROM / EV:.2g} "
            "eV/angstrom, so the samples are not drawn around a minimum: `pwtd relax` finds one"
        )
    return modes


def _moved(recipe: Recipe, shifts: np.ndarray, velocities: np.ndarray | None = None) -> Recipe:
    """In the same cell. Its digits are few, so that a restart draws the very same atoms."""
    settings = recipe.settings
    atoms = settings.atoms()
    rows = zip(atoms.species, (atoms.unwrapped() + shifts).round(5).tolist(), strict=True)
    section = settings.as_input()["structure"]
    section["atoms"] = "".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in rows)
    if velocities is not None and settings.ions_move:
        section |= {"velocities": velocities.round(8), "velocity_unit": "au"}
    return recipe.changed({"structure": section, "output.ground_state": None})


def _mean(axis: str, x: np.ndarray, tables: list[Columns]) -> Columns:
    """At these values of the column `axis`, each with its standard error."""
    mean = {axis: x}
    for name in (name for name in tables[0] if name != axis):
        values = np.array([np.interp(x, table[axis], table[name]) for table in tables])
        mean[name] = values.mean(axis=0)
        mean[f"error_of_{name}"] = values.std(axis=0, ddof=1) / np.sqrt(len(tables))
    return mean


def _spectrum(runs: list[Run]) -> Picture:
    folders = [run.folder for run in runs]
    if not runs[0].field().strength and runs[0].steps.ions_move:
        return infrared(folders)
    figure = new_figure(2.2)
    axes = figure.subplots()
    summary = {"runs": float(len(runs))}
    if not runs[0].field().strength or not (runs[0].field().pulses or _is_still(runs[0])):
        table = _mean("time_fs", runs[0].column("time_fs"), [run.columns for run in runs])
        style(axes, "Mean dipole (a.u.)", "Time (fs)")
        for axis, colour in zip("xyz", COLOURS, strict=False):
            axes.plot(table["time_fs"], table[f"dipole_{axis}_au"], color=colour, lw=1, label=axis)
        axes.legend(fontsize=8, frameon=False)
        return Picture("mean dipole", str(folders[0].parent), figure, {}, summary, [])
    found = [spectra(folder, Damping())[0] for folder in folders]
    table = _mean("energy_ev", found[0].table["energy_ev"], [each.table for each in found])
    name = _SHOWN[found[0].kind]
    x, y, error = (table[column] for column in ("energy_ev", name, f"error_of_{name}"))
    is_kick = found[0].kind == "absorption"
    style(axes, "Cross section (Å$^2$)" if is_kick else "Intensity (a.u.)", "Photon energy (eV)")
    axes.fill_between(x, y - error, y + error, color=COLOURS[0], alpha=0.3, lw=0)
    axes.plot(x, y, color=COLOURS[0], lw=1)
    axes.set(xlim=(0, x[-1]), yscale="linear" if is_kick else "log")
    summary |= {key: fmean(each.summary[key] for each in found) for key in found[0].summary}
    notes = [*dict.fromkeys(f"untrusted: {c}" for c in found[0].untrusted), *found[0].notes]
    return Picture(found[0].kind, str(folders[0].parent), figure, {"": table}, summary, notes)


def _is_still(run: Run) -> bool:
    return run.settings.starts_at_rest and len(run.field().kicks) == 1
