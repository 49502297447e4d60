"""From a structure to its absorption spectrum and the whole tensor of its linear response."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pwtd.analysis import Damping, spectra
from pwtd.analysis.figures import save_spectra
from pwtd.analysis.results import describe
from pwtd.analysis.spectrum import tensor_spectrum
from pwtd.atoms.tensors import fewest_directions, tensor_from
from pwtd.config import Refusal, naming
from pwtd.config.symmetry import response_symmetry
from pwtd.units import ANGSTROM, EV, FS
from pwtd.workflows import choices
from pwtd.workflows.recipe import Recipe
from pwtd.workflows.study import Study

_VACUUM = 7 * ANGSTROM
_SPACINGS = (0.045, 0.055, 0.08)  # of the k-points, in 1 / bohr
_LINEAR = "0.001 1/bohr", "for a linear response"
_FOR_DICHROISM = "0.004 1/bohr", "which lifts faint lines above the solver's error"
_PRODUCTS = ["spectrum.png", "spectrum.csv", "spectrum_peaks.csv", "spectrum_tensor.csv"]


def absorption(given: Recipe, study: Study, overrides: Sequence[str], only: int | None) -> None:
    recipe = kicked(_without_pulses(Recipe.read(given.path)).overridden(overrides), study)
    direction_is_given = any("direction" in override.partition("=")[0] for override in overrides)
    turns, tensors = response_symmetry(recipe.settings)
    directions = fewest_directions(turns, tensors)
    kicks = {"kick": recipe}
    if not direction_is_given:
        vectors = [(u / abs(u).max()).round(10) + 0.0 for u in directions]
        kicks = {
            f"kick_{n}": recipe.changed({"field.0.direction": u}) for n, u in enumerate(vectors)
        }
        shown = ", ".join(str(u.round(3).tolist()) for u in vectors)
        reason = f"as {len(turns)} operation(s) of symmetry leave {len(tensors)} unknown(s)"
        recipe = recipe.noting(f"field.direction = {shown}", reason)
    study.announce(recipe)
    if not study.complete_some(kicks, only):
        return
    folders = [study.folder / name for name in kicks]

    def make() -> dict[str, Any]:
        damping = Damping(fit=True)
        if direction_is_given:
            (found,) = spectra(folders, damping)
        else:
            found = tensor_spectrum(folders, tensor_from(directions, tensors), damping)
        study.log.say(describe(replace(found, label=str(given.path))))
        written = save_spectra([found], study.folder / _PRODUCTS[0], overwrite=True)
        study.log.say(f"wrote {', '.join(map(str, written))}, and absorption.json")
        statics = {name: t.tolist() for name, t in found.static_tensor.items()}
        return found.summary | statics | {"notes": found.notes + found.untrusted, "runs": [*kicks]}

    study.publish("absorption.json", _PRODUCTS, recipe.portable(), make)


def _without_pulses(recipe: Recipe) -> Recipe:
    if "film" in recipe.document:
        recipe = recipe.changed({"film": None}).noting(
            "[film]", "is left out, for the bulk's response"
        )
    fields, static = choices.fields_of(recipe)
    if _is_kick(fields) and len(fields) < 2:
        return recipe
    steps = dict.fromkeys(f"propagation.{key}" for key in ("scheme", "step", "duration", "ions"))
    recipe = recipe.changed(
        {"field": static or None, "photoelectrons": None, "output": None, **steps}
    )
    return recipe.noting("[[field]]", "is replaced by kicks, with steps of their own")


def kicked(recipe: Recipe, study: Study) -> Recipe:
    """The input of a kick along x, with a choice for all that the user has left open."""
    path = recipe.path
    with naming(str(path)):
        entries, static = choices.fields_of(recipe)
        entries = entries or [{}]
        if "model" in recipe.document:
            raise Refusal("model", "has no absorption spectrum")
        if not _is_kick(entries) or len(entries) > 1:
            raise Refusal("field", "must be one kick here, or be left out")
    strength, reason = _FOR_DICHROISM if recipe["output.magnetic_dipole"] else _LINEAR
    if "strength" not in entries[0]:
        recipe = recipe.noting(f'field.strength = "{strength}"', reason)
    kick = {"kind": "kick", "strength": strength, "direction": "x"}
    recipe = recipe.changed({"field": [kick | entries[0], *static]})
    recipe = choices.with_cutoff(choices.with_boundaries(recipe, _VACUUM))
    recipe = recipe.choosing("propagation.duration", "auto", "until the spectrum has settled")
    if choices.is_bare_crystal(recipe):
        recipe = choices.with_kpoints(recipe, study, _SPACINGS)
    steps = recipe.settings.propagation
    assert steps
    if steps.ions_move:
        with naming(str(path)):
            raise Refusal("propagation.ions", 'must be "fixed" here, since they keep no symmetry')
    if recipe.settings.step_choice and steps.step and steps.max_energy:
        choice = f'propagation.step = "{steps.step / FS:g} fs"'
        reason = f'of {steps.scheme}, for max_energy = "{steps.max_energy / EV:g} eV"'
        recipe = recipe.noting(choice, reason)
    return recipe


def _is_kick(entries: list[Any]) -> bool:
    """Whether none of them is anything else."""
    return all(choices.kind_of(entry) == "kick" for entry in entries)
