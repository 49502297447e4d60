"""Find the cheapest settings that give an accuracy.

It varies the cutoff, the vacuum, the k-grid, the bands and the step, and writes converged.in, a
table and a figure. The same command goes on where it stopped.
"""

import argparse

from pwtd.cli import workflow
from pwtd.units import parse_number


def share(text: str) -> float:
    number = text.strip().removesuffix("%")
    try:
        value = parse_number(number.strip()) / (1 if number == text.strip() else 100)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if not 1e-4 <= value <= 0.5:
        raise argparse.ArgumentTypeError(f"{text} is not from 0.01% to 50%: write it as in 2%")
    return value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workflow.add_arguments(parser)
    text = "the error that the result may have (default: 2%%)"
    parser.add_argument("--accuracy", type=share, default=0.02, metavar="SHARE", help=text)
    parser.add_argument(
        "--result",
        type=str.lower,
        choices=["absorption", "harmonics", "energy"],
        help="default: a kick's absorption; the harmonics of a pulse far below the gap; or else "
        "the energy that is left",
    )


def main(args: argparse.Namespace) -> int:
    return workflow.carry_out(args, "converge", args.accuracy, args.result)
