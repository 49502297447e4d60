"""Stopping power of a projectile.

Fit the energy that a projectile with ions = "held" gives up along its path. Writes a figure, and a
CSV file with a row for each run.
"""

import argparse

from pwtd.cli import options
from pwtd.cli.showing import show
from pwtd.units import LENGTH


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "stopping.png")
    text = 'the start of the path that is left out, such as "2 angstrom" (default: a fifth)'
    options.add_quantity(parser, "--skip", LENGTH, text)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import stopping_powers
    from pwtd.analysis.figures import save_stopping

    fits = stopping_powers(args.folders, args.skip)
    show(save_stopping(fits, options.figure_path(args), args.overwrite), *fits)
