"""When the harmonics are emitted.

Draw the harmonics' Gabor transform. The data go in CSV files beside the figure.
"""

import argparse

from pwtd.cli import options
from pwtd.cli.showing import save_and_show
from pwtd.units import TIME


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "gabor.png", several=False)
    text = "the window's full width at half maximum (default: a quarter of a period)"
    options.add_quantity(parser, "--width", TIME, text)
    options.add_max_energy(parser)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import gabor

    save_and_show(gabor(args.folders[0], args.width, args.max_energy), args)
