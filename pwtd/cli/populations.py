"""Where the electrons went, by time and k-point.

Draw the excited electrons and holes. The data go in CSV files beside the figure.
"""

import argparse

from pwtd.cli import options
from pwtd.cli.showing import save_and_show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "populations.png", several=False)
    options.add_sample(parser)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import populations

    save_and_show(populations(args.folders[0], args.time, args.broadening), args)
