"""One input for several values of some keys, with a table and a figure of what it gives."""

import re
from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

from pwtd.analysis.results import save_figure
from pwtd.config import Refusal, naming
from pwtd.io.files import write_table
from pwtd.workflows.outcome import Outcome
from pwtd.workflows.recipe import Recipe
from pwtd.workflows.scan_figure import scan_figure
from pwtd.workflows.scan_keys import MOST_RUNS, Over, applied
from pwtd.workflows.study import Study

_LONGEST_NAME = 200


def scan_recipes(recipe: Recipe, texts: Sequence[str]) -> tuple[list[Over], dict[str, Recipe]]:
    """A run for each combination of the values, with the last key running fastest."""
    with naming(str(recipe.path)):
        overs = list(map(Over.parse, texts))
        keys = [over.key for over in overs]
        if len(set(keys)) < len(keys):
            raise Refusal("--over", "names a key twice")
        if (count := prod(len(over.values) for over in overs)) > MOST_RUNS:
            raise Refusal("--over", f"asks for {count} runs, and the limit is {MOST_RUNS}")
        recipes: dict[str, Recipe] = {}
        for values in product(*(over.values for over in overs)):
            point = list(zip(keys, values, strict=True))
            words = (f"{key.rpartition('.')[2]}_{value.replace(' ', '')}" for key, value in point)
            name = re.sub(r"[^\w.+-]+", "_", "_".join(words)).strip("_")[:_LONGEST_NAME]
            name += f"_{len(recipes)}" * (name in recipes)
            recipes[name] = applied(recipe, point)
    return overs, recipes


def scan(recipe: Recipe, study: Study, texts: Sequence[str], only: int | None) -> None:
    overs, recipes = scan_recipes(recipe, texts)
    study.log.say(f"{len(recipes)} runs, over {' and '.join(over.key for over in overs)}")
    if not study.complete_some(recipes, only):
        return

    def make() -> dict[str, Any]:
        outcomes = [Outcome.of(study.folder / name) for name in recipes]
        points = product(*map(_cells, overs))
        rows = [
            dict(point) | outcome.numbers | _harmonics(outcome) | {"folder": name}
            for point, outcome, name in zip(points, outcomes, recipes, strict=True)
        ]
        write_table(study.folder / "scan.csv", rows)
        save_figure(scan_figure(overs, outcomes), study.folder / "scan.png", overwrite=True)
        for line in _lines(rows):
            study.log.say(line)
        doubts = [cause for o in outcomes if o.spectrum for cause in o.spectrum.untrusted]
        for cure in dict.fromkeys(cause.partition(", since ")[2] for cause in doubts):
            study.log.say(f"  untrusted: some peaks, since {cure}")
        study.log.say(f"wrote {study.folder / 'scan.png'}, {study.folder / 'scan.csv'}")
        return {"rows": rows}

    asked = recipe.portable() | {"over": dict(overs)}
    study.publish("scan.json", ["scan.csv", "scan.png"], asked, make)


def _lines(rows: list[dict[str, Any]]) -> list[str]:
    """The table, without the harmonics, which would not fit on the screen."""
    columns = []
    for name in (name for name in rows[0] if not name.startswith(("yield", "trusted", "folder"))):
        values = [row.get(name, "") for row in rows]
        cells = [name, *(f"{x:.6g}" if isinstance(x, float) else x for x in values)]
        columns.append([cell.rjust(max(map(len, cells)) + 2) for cell in cells])
    return list(map("".join, zip(*columns, strict=True)))


def _cells(over: Over) -> list[tuple[str, float | str]]:
    """The name of its column, with each value."""
    if not (numbers := over.numbers()):
        return [(over.key, value) for value in over.values]
    unit = re.sub(r"\W+", "_", numbers[1].lower().replace("/", " per "))
    return [(f"{over.key}_{unit}".strip("_"), x) for x in numbers[0]]


def _harmonics(outcome: Outcome) -> dict[str, float]:
    if not (outcome.spectrum and outcome.spectrum.kind == "harmonics"):
        return {}
    peaks = outcome.spectrum.peaks
    columns = {}
    for n, order in enumerate(peaks["order"]):
        columns[f"yield_{order:.0f}_au"] = float(peaks["yield_au"][n])
        columns[f"trusted_{order:.0f}"] = float(peaks["trusted"][n])
    return columns
