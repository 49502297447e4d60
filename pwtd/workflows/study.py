"""A workflow's folder: its runs, the inputs of those, and what is made of them."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pwtd.errors import InputError
from pwtd.io.files import stored_json, write_json, writing
from pwtd.io.folder import RESULTS, Folder
from pwtd.io.input.document import write_input
from pwtd.io.log import Log
from pwtd.parallel import signals
from pwtd.parallel.failure import failing_together, on_root
from pwtd.parallel.launch import world
from pwtd.simulation.run_set import RunSet, unused_name
from pwtd.workflows.recipe import Recipe


class Stopped(Exception):
    """By the walltime or a signal, with checkpoints from which the same command goes on."""


class Study:
    """Every method is collective. With `overwrite`, no earlier run is used or kept."""

    def __init__(self, folder: Path, walltime: float | None, overwrite: bool, alone: bool) -> None:
        self.folder = folder
        self.comm = world()
        self.log = Log(self.comm.rank == 0, verbose=True)
        self.runs = RunSet(folder, self.log, walltime)
        self.overwrites = overwrite
        self._alone = alone
        self._seen: set[str] = set()

    def complete(self, recipes: Mapping[str, Recipe], quietly: bool = False) -> list[Path]:
        """Run what is left of them, and give their folders. Each gets its input as `run.in`.

        `quietly` leaves their warnings and their progress to their own logs.
        """
        settings = {name: recipe.settings for name, recipe in recipes.items()}
        if self.overwrites:
            on_root(self.comm, partial(self._clear, recipes.keys() - self._seen))
        self._seen |= set(recipes)
        self.runs.log = Log(False, False) if quietly else self.log
        try:
            finished = self.runs.complete(settings, self._alone)
        finally:
            if self.comm.rank == 0:
                for name in (name for name in recipes if (self.folder / name).is_dir()):
                    write_input(self.folder / name / "run.in", recipes[name].portable())
        if not finished:
            raise Stopped
        return [self.folder / name for name in recipes]

    def complete_some(self, recipes: Mapping[str, Recipe], only: int | None) -> bool:
        """All, or just that of this number. Returns whether all have now finished."""
        if only is None:
            return bool(self.complete(recipes))
        if not 0 <= only < len(recipes):
            raise InputError(f"--only: must be a number from 0 to {len(recipes) - 1}")
        self.complete(dict([list(recipes.items())[only]]))
        left = [name for name, r in recipes.items() if not self.runs.is_done(name, r.settings)]
        if left:
            self.log.say(f"No result yet: {len(left)} of the {len(recipes)} runs have not finished")
        return not left

    def announce(self, recipe: Recipe) -> None:
        if recipe.choices:
            self.log.say("Choices, each of which --set can change")
        for choice in recipe.choices:
            self.log.say(f"  {choice}")

    def publish(
        self, name: str, products: list[str], asked: Any, make: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]:
        """On rank 0, `make` writes the `products` and gives the summary for the JSON file `name`.

        What was made for another input goes into a folder `earlier`.
        """

        def write() -> dict[str, Any]:
            before = stored_json(self.folder / name).get("input")
            old = [path for file in (name, *products) if (path := self.folder / file).exists()]
            if old and before != json.loads(json.dumps(asked)) and not self.overwrites:
                with writing(self.folder):
                    (aside := unused_name(self.folder / "earlier")).mkdir()
                    for path in old:
                        path.rename(aside / path.name)
                self.log.say(f"The results for another input are now in {aside}")
            for path in old:
                with writing(path):
                    path.unlink(missing_ok=True)
            summary = make() | {"warnings": self.log.warnings, "input": asked}
            write_json(self.folder / name, summary)
            return summary

        return on_root(self.comm, write)

    def _clear(self, names: set[str]) -> None:
        for path in (self.folder / name for name in names):
            if (path / RESULTS).exists():
                with closing(Folder(path)) as folder:
                    folder.clear()


@contextmanager
def study_in(
    folder: Path, walltime: float | None, overwrite: bool, alone: bool = False
) -> Iterator[Study]:
    """It holds the folder, which tasks that each run `alone` share."""
    comm = world()
    with failing_together(comm), signals.deferred(*signals.FROM_SCHEDULERS), ExitStack() as held:

        def hold() -> None:
            held.enter_context(closing(Folder(folder, shared=alone)))

        on_root(comm, hold)
        yield Study(folder, walltime, overwrite, alone)
