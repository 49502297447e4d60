"""A molecule's hyperpolarizabilities, or a crystal's nonlinear susceptibilities.

pwtd chooses the directions and the strengths of the fields, and gives an error for each element.
The same command goes on where it stopped.
"""

import argparse

from pwtd.cli import options, workflow
from pwtd.errors import InputError
from pwtd.units import ELECTRIC_FIELD


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workflow.add_arguments(parser)
    text = 'such as "1.17 eV", or "0:2:0.25 eV" for the dispersion (default: a static field)'
    parser.add_argument("--photon-energy", metavar="ENERGIES", help=text)
    text = "the highest order, of which 2 takes fewer runs (default: %(default)s)"
    parser.add_argument("--order", type=int, choices=(2, 3), default=3, help=text)
    text = "the strongest field (default: from the gap, and weaker if need be)"
    options.add_quantity(parser, "--strength", ELECTRIC_FIELD, text)
    text = "take a molecule's static response from slow pulses, as a crystal's always is"
    parser.add_argument("--slow-pulses", action="store_true", help=text)


def main(args: argparse.Namespace) -> int:
    from pwtd.workflows.nonlinear import Request

    if args.strength is not None and not 0 < args.strength <= 1:
        raise InputError("--strength: must lie above 0, and be at most 1 au")
    request = Request(args.photon_energy, args.order, args.strength, args.slow_pulses)
    return workflow.carry_out(args, "nonlinear", args.set, request)
