"""Arguments that several commands share."""

import argparse
import re
from functools import partial
from pathlib import Path

from pwtd.units import ENERGY, LENGTH, TIME, Dimension

STOPPED_EARLY = 75


def _quantity(dimension: Dimension, text: str) -> float:
    try:
        return dimension.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


energy, length, time = (partial(_quantity, dimension) for dimension in (ENERGY, LENGTH, TIME))


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="the input file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help='replace a value of the input, as in propagation.step="0.02 fs"',
    )


def allow_negative_quantities(parser: argparse.ArgumentParser) -> None:
    """By itself argparse takes -2fs for an option."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def add_files(parser: argparse.ArgumentParser, default: str, several: bool = True) -> None:
    parser.add_argument(
        "folders",
        nargs="+" if several else 1,
        type=Path,
        metavar="DIR",
        help="a run's output folder",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FILE",
        help=f"the figure: .png, .pdf or .svg (default: {default} in {'the first ' * several}DIR)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_damping(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--window",
        type=str.lower,
        help="gaussian (the default after a kick), exponential, "
        "cosine (the default after a laser), polynomial or none",
    )
    parser.add_argument(
        "--broadening",
        type=energy,
        metavar="ENERGY",
        help='a line\'s full width at half maximum, such as "0.2 eV"',
    )
    parser.add_argument(
        "--no-step-correction",
        action="store_true",
        help="leave in the red shift that second-order PT schemes give a kick's lines",
    )


def add_max_energy(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-energy", type=energy, metavar="ENERGY", help="default: 30 eV, or 30 harmonics"
    )
