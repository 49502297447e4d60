"""Run an input for several values of some keys.

It gives one table and one figure. The same command goes on where it stopped, also with more values.
"""

import argparse

from pwtd.cli import workflow


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workflow.add_arguments(parser, with_parts=True)
    text = 'such as intensity="1e11, 2e11 W/cm2", angle="0:90:15 deg" or any key of --set'
    parser.add_argument(
        "--over", action="extend", nargs="+", required=True, metavar="KEY=VALUES", help=text
    )


def main(args: argparse.Namespace) -> int:
    return workflow.carry_out(args, "scan", args.over, args.only)
