"""What a kick's peak is made of.

Draw the peak's Kohn-Sham transitions. The data go in CSV files beside the figure.
"""

import argparse
from functools import partial

from pwtd.cli import options
from pwtd.cli.showing import save_and_show
from pwtd.units import ENERGY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "transitions.png", several=False)
    energy = partial(options.quantity, ENERGY)
    parser.add_argument("--energy", type=energy, required=True, help='such as "7.1 eV"')
    options.add_damping(parser)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import Damping, transitions

    damping = Damping(args.window, args.broadening)
    save_and_show(transitions(args.folders[0], args.energy, damping, args.correct_step), args)
