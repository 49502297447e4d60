"""Field, response, energy and solver cost of a run.

Draw runs against time, overlaid. A run may still be in progress.
"""

import argparse

from pwtd.cli import options
from pwtd.cli.showing import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "plot.png")


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import plot_runs
    from pwtd.analysis.results import save_figure

    show(save_figure(plot_runs(args.folders), options.figure_path(args), args.overwrite))
