"""Run an input file."""

import argparse
import json
from typing import TYPE_CHECKING

from pwtd.cli import options
from pwtd.errors import InputError
from pwtd.parallel import signals
from pwtd.parallel.comm import Comm
from pwtd.parallel.failure import failing_together
from pwtd.parallel.launch import world

if TYPE_CHECKING:
    from pwtd.config import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_input(parser)
    options.add_folder(parser, restart="continue from the checkpoint, if there is one")


def main(args: argparse.Namespace) -> int:
    with signals.deferred(*signals.FROM_SCHEDULERS):  # before the slow imports
        settings = read_input(args)
        from pwtd.simulation import run

        result = run(
            settings,
            output=args.output or f"{args.input.stem}.out",
            restart=args.restart,
            overwrite=args.overwrite,
            verbose=True,
            arrays=False,
        )
    return 0 if result.finished else options.STOPPED_EARLY


def read_input(args: argparse.Namespace) -> "Settings":
    comm = world()
    with failing_together(comm):
        from pwtd.io.input import read_settings

        comm.barrier()  # imports take some ranks much longer than a failure waits for them
        settings = read_settings(args.input, args.set)
        if comm.size > 1:
            _refuse_a_farm(comm, args, settings)
        return settings


def _refuse_a_farm(comm: Comm, args: argparse.Namespace, settings: "Settings") -> None:
    """Separate commands that a launcher joined would mix their systems into one wrong result."""
    command = args.input.name, *args.set, vars(args).get("output"), vars(args).get("only")
    # A node may know a folder by another path, or round differently: only both together count.
    mine = command, args.input.resolve(), json.dumps(settings.physics(), default=str)
    commands, paths, physics = (len(set(kind)) for kind in zip(*comm.gather_all(mine), strict=True))
    if commands > 1 or (paths > 1 and physics > 1):
        raise InputError(
            f"{args.input}: the {comm.size} ranks of this run were given different inputs "
            "or options. If they are meant as separate serial runs, set PWTD_SERIAL=1"
        )
