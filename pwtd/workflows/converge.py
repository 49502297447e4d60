"""The cheapest input at which a result holds to an accuracy, with the evidence for it."""

from typing import TYPE_CHECKING, Any

from pwtd.analysis.results import save_figure
from pwtd.analysis.run import read_results
from pwtd.analysis.style import COLOURS, FONT_SIZE, new_figure, style
from pwtd.config import Refusal, Resolution, naming
from pwtd.errors import ConvergenceError
from pwtd.io.files import write_table
from pwtd.io.input.document import write_input
from pwtd.io.log import clock
from pwtd.io.structure_files.read import is_structure_file
from pwtd.units import FS
from pwtd.workflows.absorption import kicked
from pwtd.workflows.ladders import ladders_of
from pwtd.workflows.recipe import Recipe
from pwtd.workflows.search import OutOfReach, Point, Search
from pwtd.workflows.study import Stopped, Study
from pwtd.workflows.targets import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRODUCTS = ["converged.in", "convergence.csv", "convergence.png"]


def converge(recipe: Recipe, study: Study, accuracy: float, result: str | None) -> None:
    if is_structure_file(recipe.path):
        recipe = kicked(recipe, study)
    settings = recipe.settings
    with naming(settings.source):
        if not (settings.electrons and settings.propagation):
            raise Refusal(
                "propagation", "is missing, or is a model's: there is nothing to converge"
            )
        if settings.photoelectrons:
            cause = "their spectrum is no result that it converges: take `pwtd scan`"
            raise Refusal("photoelectrons", cause)
        Target.of(settings, result, 0, False)  # for its refusals, before any run
    recipe = recipe.changed({"output.ground_state": None})
    search = Search(_shortened(recipe, result), ladders_of(recipe), study)
    study.log.say(f"Converging {', '.join(ladder.name for ladder in search.ladders)}")
    first = search.start()
    if settings.propagation.is_open_ended:  # runs of other lengths would have other widths
        steps = read_results(study.folder / search.name(search.base)).propagation or {}
        recipe = recipe.changed({"propagation.duration": f"{steps['time_fs']:.10g} fs"})
        search.recipe = _shortened(recipe, result)
    is_top_given = recipe["propagation.max_energy"] is not None
    with naming(settings.source):
        search.target = Target.of(settings, result, first.numbers["gap_ev"], is_top_given)
    study.log.say(f"The result to hold within {100 * accuracy:g}%: {search.target.describe(first)}")
    chosen = None
    short: Exception | None = None
    try:
        chosen = search.cheapest(accuracy)
    except (OutOfReach, Stopped) as error:
        short = error
    asked = recipe.portable() | {"accuracy": accuracy, "result": search.target.kind}
    if chosen is not None:
        for doubt in search.outcomes[chosen].warnings:
            study.log.warn(doubt)
    study.publish(
        "convergence.json", _PRODUCTS, asked, lambda: _report(search, recipe, chosen, accuracy)
    )
    if short is None:
        return
    worst = max(range(len(search.ladders)), key=search.least_error)
    cause = f"{100 * accuracy:g}% is not reached: {str(short) or search.shortfall(worst)}"
    if isinstance(short, OutOfReach) and not short.for_time:
        raise ConvergenceError(f"{settings.source}: {cause}")
    study.log.say(cause)
    raise Stopped


def _shortened(recipe: Recipe, result: str | None) -> Recipe:
    """With no further output. The energy that is left no longer changes after the pulses."""
    settings = recipe.settings
    steps = settings.propagation
    assert steps
    end = Resolution(steps.scheme, settings.total_field()).end
    recipe = recipe.changed({"output": None})
    is_still = not (
        settings.absorber or settings.kicks() or settings.has_feedback or steps.ions_move
    )
    if result == "energy" and is_still and 0 < 1.05 * end < steps.duration:
        return recipe.changed({"propagation.duration": f"{1.02 * end / FS:.4g} fs"})
    return recipe


def _report(
    search: Search, recipe: Recipe, chosen: Point | None, accuracy: float
) -> dict[str, Any]:
    folder = search.study.folder
    say = search.study.log.say
    rows = []
    say(f"{'parameter':<10}{'value':>20}{'result':>14}{'error':>10}{'core time':>12}")
    for n, ladder in enumerate(search.ladders):
        errors = search.errors(n)
        for rung, outcome in search.climbed(n).items():
            is_chosen = chosen is not None and chosen[n] == rung
            label = ladder.label(rung)
            row: dict[str, Any] = {"parameter": ladder.name, "value": label, "unit": ladder.unit}
            row |= {"result": search.target.value(outcome), "error": errors.get(rung, "")}
            row |= {"chosen": int(is_chosen), "core_seconds": outcome.core_seconds}
            rows.append(row | {"folder": search.name(search.at(n, rung))})
            error = f"{errors[rung]:.2%}" if rung in errors else ""
            say(
                f"{ladder.name:<10}{f'{label} {ladder.unit}'.strip():>20}{row['result']:14.6g}"
                f"{error:>10}{clock(outcome.core_seconds):>12}{'  chosen' * is_chosen}"
            )
    write_table(folder / "convergence.csv", rows)
    save_figure(_figure(search, chosen, accuracy), folder / "convergence.png", overwrite=True)
    spent = sum(outcome.core_seconds for outcome in search.outcomes.values())
    summary = {"converged": chosen is not None, "core_seconds": spent, "rows": rows}
    if chosen is None:
        return summary
    outcome = search.outcomes[chosen]
    total = sum(search.errors(n)[rung] for n, rung in enumerate(chosen))
    what = search.target.describe(outcome)
    heading = (
        f"Converged by pwtd to {100 * accuracy:g}% in {what}.\nThe errors add up to {total:.2%}."
    )
    write_input(folder / "converged.in", search.recipe_at(chosen, recipe).portable(), heading)
    say(heading.replace("\n", " "))
    say(f"Its run took {clock(outcome.core_seconds)} of core time, and the search {clock(spent)}")
    say(f"wrote {folder / 'converged.in'}, convergence.csv, convergence.png and convergence.json")
    return summary | {
        "result": search.target.value(outcome),
        "error": total,
        "run": search.name(chosen),
        "run_core_seconds": outcome.core_seconds,
    }


def _figure(search: Search, chosen: Point | None, accuracy: float) -> "Figure":
    """For each parameter, how far each run lies from the finest."""
    figure = new_figure(2.1, 1.0 + 1.9 * len(search.ladders))
    row = figure.subplots(1, len(search.ladders), sharey=True, squeeze=False)[0]
    for n, (axes, ladder) in enumerate(zip(row, search.ladders, strict=True)):
        climbed = search.climbed(n)
        *rungs, last = climbed
        changes = [100 * search.target.difference(climbed[r], climbed[last]) for r in rungs]
        name = ladder.name + f" ({ladder.unit})" * bool(ladder.unit)
        style(axes, "" if n else "Difference from the finest (%)", name)
        axes.plot(rungs, changes, "o-", color=COLOURS[0], ms=3, lw=1)
        axes.axhline(100 * accuracy, color="0.5", linestyle="--", lw=0.8)
        if chosen is not None:
            axes.plot(
                chosen[n], changes[rungs.index(chosen[n])], "o", ms=8, mfc="none", c=COLOURS[1]
            )
        labels = list(map(ladder.label, climbed))
        axes.set_xticks(list(climbed), labels, fontsize=FONT_SIZE - 1, rotation=45)
    row[0].set_yscale("log")
    return figure
