"""Band structure and density of states, with electrons and holes.

Draw the bands along a path. The data go in CSV files beside the figure.
"""

import argparse

from pwtd.cli import options
from pwtd.cli.showing import save_and_show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "bands.png", several=False)
    parser.add_argument(
        "--path", help="ASE's letters, such as LGXU,KG (default: the lattice's own)"
    )
    options.add_sample(parser)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import bands

    save_and_show(bands(args.folders[0], args.path, args.time, args.broadening), args)
