"""`pwtd pump-probe`."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pwtd.cli import options
from pwtd.cli.pictures import show
from pwtd.cli.run import read_input
from pwtd.parallel import signals
from pwtd.parallel.failure import on_root
from pwtd.parallel.launch import speaks, world

if TYPE_CHECKING:
    from pwtd.analysis import Damping


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "pump-probe",
        help="transient absorption, for a list of delays",
        description="The input's last kick is the probe, its other fields are the pump, and its "
        "duration is how long each probe is followed. The same command goes on where it stopped.",
    )
    options.add_input(parser)
    options.allow_negative_quantities(parser)
    parser.add_argument(
        "--delays",
        nargs="+",
        required=True,
        metavar="TIME",
        help="from the pump's centre to the probe, as in -2fs 0fs 2fs",
    )
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: NAME.out, here")
    parser.add_argument(
        "--only",
        type=lambda word: int(word) if word.isdecimal() else word.lower(),
        metavar="PART",
        help="`pump`, or after that one delay's number, counted from 0",
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--restart", action="store_true", help="go on, which is the default")
    earlier.add_argument("--overwrite", action="store_true", help="replace earlier results")
    options.add_damping(parser)
    options.add_max_energy(parser)
    parser.set_defaults(handler=_pump_probe)


def _pump_probe(args: argparse.Namespace) -> int:
    folder = args.output or Path(f"{args.input.stem}.out")
    with signals.deferred(*signals.FROM_SCHEDULERS):  # before the slow imports
        settings = read_input(args)
        from pwtd.analysis import Damping
        from pwtd.simulation import pump_probe

        damping = Damping(args.window, args.broadening)
        choices = {"only": args.only, "overwrite": args.overwrite}
        if not pump_probe(settings, args.delays, output=folder, verbose=True, **choices):
            if speaks():
                print("Stopped early. The same command goes on from here")
            return options.STOPPED_EARLY
    on_root(world(), partial(_draw, folder, damping, args))
    return 0


def _draw(folder: Path, damping: "Damping", args: argparse.Namespace) -> None:
    """Whichever part finishes last draws the figure."""
    from pwtd.analysis import transient_absorption
    from pwtd.analysis.transient import Unfinished

    try:
        picture = transient_absorption(
            folder, damping, args.max_energy, not args.no_step_correction
        )
    except Unfinished as error:
        print(f"No figure yet: {error}")
    else:
        show(picture, folder / "transient.png", overwrite=True)
