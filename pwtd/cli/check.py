"""Validate an input; show its sizes, memory and time."""

import argparse

from pwtd.cli import options
from pwtd.cli.run import read_input
from pwtd.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_input(parser)
    parser.add_argument("--ranks", type=int, metavar="N", help="plan for a run on N ranks")


def main(args: argparse.Namespace) -> None:
    if args.ranks is not None and not 1 <= args.ranks <= 10**6:
        raise InputError(f"--ranks must be from 1 to a million, not {args.ranks}")
    settings = read_input(args)
    from pwtd.simulation import check

    check(settings, args.ranks)
