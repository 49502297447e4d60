"""`pwtd run` and `pwtd check`."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pwtd.cli import options
from pwtd.errors import InputError
from pwtd.parallel import signals
from pwtd.parallel.comm import Comm
from pwtd.parallel.failure import failing_together
from pwtd.parallel.launch import world

if TYPE_CHECKING:
    from pwtd.config import Settings


def add_commands(subparsers: Any) -> None:
    run = subparsers.add_parser("run", help="run an input file")
    check = subparsers.add_parser("check", help="validate an input; show its sizes and memory")
    for parser in (run, check):
        options.add_input(parser)
    run.add_argument("--output", type=Path, metavar="DIR", help="default: NAME.out, here")
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument(
        "--restart", action="store_true", help="continue from the checkpoint, if there is one"
    )
    earlier.add_argument("--overwrite", action="store_true", help="replace earlier results")
    run.set_defaults(handler=_run)
    check.add_argument("--ranks", type=int, metavar="N", help="plan for a run on N ranks")
    check.set_defaults(handler=_check)


def _run(arguments: argparse.Namespace) -> int:
    with signals.deferred(*signals.FROM_SCHEDULERS):  # before the slow imports
        settings = read_input(arguments)
        from pwtd.simulation import run

        result = run(
            settings,
            output=arguments.output or f"{arguments.input.stem}.out",
            restart=arguments.restart,
            overwrite=arguments.overwrite,
            verbose=True,
            arrays=False,
        )
    return 0 if result.finished else options.STOPPED_EARLY


def _check(arguments: argparse.Namespace) -> int:
    if arguments.ranks is not None and not 1 <= arguments.ranks <= 10**6:
        raise InputError(f"--ranks must be from 1 to a million, not {arguments.ranks}")
    settings = read_input(arguments)
    from pwtd.simulation import check

    check(settings, arguments.ranks)
    return 0


def read_input(arguments: argparse.Namespace) -> "Settings":
    comm = world()
    with failing_together(comm):
        from pwtd.io.input import read_settings

        comm.barrier()  # imports take some ranks much longer than a failure waits for them
        settings = read_settings(arguments.input, arguments.set)
        if comm.size > 1:
            _refuse_a_farm(comm, arguments, settings)
        return settings


def _refuse_a_farm(comm: Comm, arguments: argparse.Namespace, settings: "Settings") -> None:
    """Separate commands that a launcher joined would mix their systems into one wrong result."""
    command = (
        arguments.input.name,
        *arguments.set,
        *(getattr(arguments, x, None) for x in ("output", "only")),
    )
    # A node may know a folder by another path, or round differently: only both together count.
    mine = command, arguments.input.resolve(), json.dumps(settings.physics(), default=str)
    commands, paths, physics = (len(set(kind)) for kind in zip(*comm.gather_all(mine), strict=True))
    if commands > 1 or (paths > 1 and physics > 1):
        raise InputError(
            f"{arguments.input}: the {comm.size} ranks of this run were given different inputs "
            "or options. If they are meant as separate serial runs, set PWTD_SERIAL=1"
        )
