"""The harmonics of a Gaussian beam's whole focus, from a scan over intensity.

Sum the spectra of `pwtd scan --over intensity=...` over the focus, both coherently and not. The
data go in CSV files beside the figure.
"""

import argparse

from pwtd.cli import options
from pwtd.cli.showing import save_and_show
from pwtd.units import INTENSITY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "focus.png", several=False)
    text = "that in the beam's centre (default: the scan's highest)"
    options.add_quantity(parser, "--intensity", INTENSITY, text)
    options.add_max_energy(parser)


def main(args: argparse.Namespace) -> None:
    from pwtd.analysis import focus

    save_and_show(focus(args.folders[0], args.intensity, args.max_energy), args)
