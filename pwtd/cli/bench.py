"""Measure speed and memory.

Measure speed and memory beside an FFT yardstick. Use a quiet machine.
"""

import argparse
import os
from pathlib import Path

from pwtd.errors import InputError

_DEFAULT_CASES = ["methane", "benzene-15", "benzene", "silicon", "si8", "hybrid"]
_DENSE_CASES = ["dense", "dense-planewaves", "dense-mgo", "dense-bn", "dense-32", "dense-harmonics"]
_OTHER_CASES = ["steps", "magnets", "kick", "absorption", "converge", "forecast", "photoelectrons"]
_OTHER_CASES += ["nonlinear", "film"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=[*_DEFAULT_CASES, "c60", "si64", "si216", *_DENSE_CASES, *_OTHER_CASES],
        default=_DEFAULT_CASES,
        help=f"default: {' '.join(_DEFAULT_CASES)}",
    )
    parser.add_argument("--ranks", type=int, default=2, help="for the speed-up (default 2)")
    parser.add_argument(
        "--fft", choices=["native", "fftw"], default="native", help="default: native"
    )
    parser.add_argument(
        "--precision",
        choices=["auto", "single", "double"],
        default="auto",
        help="of the propagation (default: %(default)s)",
    )
    parser.add_argument("--output", type=Path, default="bench.json", help="default: bench.json")
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")


def main(args: argparse.Namespace) -> None:
    if args.ranks > 4 * (cores := os.cpu_count() or 1):
        raise InputError(f"--ranks: {args.ranks} are too many to time on {cores} core(s)")
    from pwtd.studies.bench import run_bench

    run_bench(args.cases, args.ranks, args.output, args.overwrite, args.fft, args.precision)
