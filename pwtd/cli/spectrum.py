"""Absorption, dielectric function or harmonics of a run.

Write a run's spectrum as a figure and as CSV files beside it. Kicks in three directions are
averaged; other runs are overlaid.
"""

import argparse
from pathlib import Path

from pwtd.cli import options
from pwtd.cli.showing import show
from pwtd.units import ENERGY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "spectrum.png")
    options.add_damping(parser)
    parser.add_argument(
        "--pade", action="store_true", help="sharpen a short kick run by a Pade approximant"
    )
    text = 'fit a molecule\'s lines, as is the default after duration = "auto"'
    parser.add_argument("--fit", action="store_true", help=text)
    options.add_max_energy(parser)
    text = "the collision rate of a metal's free electrons (default: a line's width)"
    options.add_quantity(parser, "--drude-width", ENERGY, text)
    text = "the same run with no field, whose motion of the ions is subtracted"
    parser.add_argument("--unkicked", type=Path, metavar="DIR", help=text)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import Damping, spectra
    from pwtd.analysis.figures import save_spectra

    damping = Damping(args.window, args.broadening, args.pade, args.fit)
    found = spectra(
        args.folders, damping, args.max_energy, args.correct_step, args.drude_width, args.unkicked
    )
    show(save_spectra(found, options.figure_path(args), args.overwrite), *found)
