"""Transient absorption, for a list of delays.

The input's last kick is the probe, its other fields are the pump, and its duration is how long
each probe is followed. The same command goes on where it stopped.
"""

import argparse
import re
from pathlib import Path

from pwtd.cli import options
from pwtd.cli.run import read_input
from pwtd.cli.showing import show
from pwtd.parallel import signals
from pwtd.parallel.failure import on_root
from pwtd.parallel.launch import speaks, world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or -2fs would pass for an option
    options.add_input(parser)
    text = "from the pump's centre to the probe, as in -2fs 0fs 2fs"
    parser.add_argument("--delays", nargs="+", required=True, metavar="TIME", help=text)
    parser.add_argument(
        "--only",
        type=lambda word: int(word) if word.isdecimal() else word.lower(),
        metavar="PART",
        help="`pump`, or after that one delay's number, counted from 0",
    )
    options.add_folder(parser, restart="go on, which is the default")
    options.add_damping(parser)
    options.add_max_energy(parser)


def main(args: argparse.Namespace) -> int:
    folder = args.output or Path(f"{args.input.stem}.out")
    with signals.deferred(*signals.FROM_SCHEDULERS):  # before the slow imports
        settings = read_input(args)
        from pwtd.analysis import Damping, transient_absorption
        from pwtd.analysis.pump_probe import Unfinished
        from pwtd.simulation import pump_probe

        damping = Damping(args.window, args.broadening)
        finished = pump_probe(
            settings,
            args.delays,
            output=folder,
            only=args.only,
            overwrite=args.overwrite,
            verbose=True,
        )
        if not finished:
            if speaks():
                print("Stopped early. The same command goes on from here")
            return options.STOPPED_EARLY

    def draw() -> None:
        """Whichever part finishes last draws the figure."""
        try:
            picture = transient_absorption(folder, damping, args.max_energy, args.correct_step)
        except Unfinished as error:
            print(f"No figure yet: {error}")
        else:
            show(picture.save(folder / "transient.png", overwrite=True), picture)

    on_root(world(), draw)
    return 0
