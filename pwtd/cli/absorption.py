"""From a structure file to its absorption spectrum.

pwtd chooses the cell, the cutoff, the k-grid, the step, the duration and the fewest kicks that give
the whole tensor. An input file keeps its own keys. The same command goes on where it stopped.
"""

import argparse
from functools import partial

from pwtd.cli import workflow

add_arguments = partial(workflow.add_arguments, with_parts=True)


def main(args: argparse.Namespace) -> int:
    return workflow.carry_out(args, "absorption", args.set, args.only)
