"""What the commands of several runs share."""

import argparse
from importlib import import_module
from pathlib import Path

from pwtd.cli import options
from pwtd.errors import InputError
from pwtd.parallel import signals
from pwtd.parallel.failure import failing_together
from pwtd.parallel.launch import world


def add_arguments(parser: argparse.ArgumentParser, with_parts: bool = False) -> None:
    options.add_input(parser, "an input file, or a structure file")
    options.add_folder(parser, restart="go on, which is the default")
    text = 'stop with checkpoints after this long, as in "2 h"'
    parser.add_argument("--walltime", metavar="TIME", help=text)
    if with_parts:
        text = "take just this run, counted from 0, as a task of a job array does"
        parser.add_argument("--only", type=int, metavar="N", help=text)


def carry_out(args: argparse.Namespace, name: str, *arguments: object) -> int:
    """The workflow of this name takes the input, its folder and the `arguments`."""
    comm = world()
    with signals.deferred(*signals.FROM_SCHEDULERS), failing_together(comm):
        from pwtd.config import naming, under
        from pwtd.config.values import CLOCK_TIME
        from pwtd.workflows.recipe import Recipe
        from pwtd.workflows.study import Stopped, study_in

        job = getattr(import_module(f"pwtd.workflows.{name}"), name)
        comm.barrier()  # imports take some ranks much longer than a failure waits for them
        if len(set(comm.gather_all(repr(vars(args) | {"handler": None})))) > 1:
            raise InputError(
                f"{args.input}: the {comm.size} ranks were given different inputs or options. "
                "If they are meant as separate serial jobs, set PWTD_SERIAL=1"
            )
        recipe = Recipe.read(args.input).overridden(args.set)
        with naming(str(args.input)), under("--walltime" if args.walltime else "output.walltime"):
            limit = args.walltime or recipe["output.walltime"]
            walltime = CLOCK_TIME.read(limit, {}) if limit else None
        alone = vars(args).get("only") is not None
        if alone and args.overwrite:
            raise InputError("--overwrite starts all runs anew, so it cannot go with --only")
        folder = args.output or Path(args.input.name.removesuffix(".gz")).with_suffix(".out")
        with study_in(folder, walltime, args.overwrite, alone) as study:
            try:
                job(recipe, study, *arguments)
            except Stopped:
                study.log.say("Stopped early. The same command goes on from here")
                return options.STOPPED_EARLY
    return 0
