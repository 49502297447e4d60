"""Relax the atoms, and perhaps the cell.

It keeps the symmetry, and writes relaxed.xyz and an input that names it.
"""

import argparse
import math

from pwtd.cli import workflow
from pwtd.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workflow.add_arguments(parser)
    parser.add_argument("--cell", action="store_true", help="relax a crystal's cell too")
    text = "the largest force that may be left, in eV/angstrom (default: %(default)s)"
    parser.add_argument("--fmax", type=float, default=0.01, metavar="FORCE", help=text)
    text = "the most steps (default: %(default)s)"
    parser.add_argument("--steps", type=int, default=200, metavar="N", help=text)


def main(args: argparse.Namespace) -> int:
    if not (0 < args.fmax < math.inf and args.steps > 0):
        raise InputError("--fmax and --steps must be positive")
    return workflow.carry_out(args, "relax", args.cell, args.fmax, args.steps)
