"""Reproduce one of the paper's numerical studies.

Write a study's figures, the numbers behind them, and a table of its claims.
"""

import argparse
from pathlib import Path

from pwtd.cli.options import STOPPED_EARLY, add_overwrite
from pwtd.errors import InputError
from pwtd.parallel.launch import world

_MODEL_STUDIES = {
    "toy": "errors of the schemes on a two-level crossing",
    "nlse": "errors and cost on a nonlinear Schroedinger equation",
}
_BENZENE_ROWS = [
    *(f"800:{row}" for row in ("pt-cn:0.05", "pt-cn:0.05:1e-8", "s-rk4:0.0005")),
    *(f"250:pt-gl4:{step}" for step in (0.04, 0.05, "auto")),
    *(f"250:pt-cn:{step}" for step in (0.02, 0.01, 0.0075, 0.0065, 0.005)),
    "250:s-rk4:0.0005",
]


def add_arguments(study: argparse.ArgumentParser) -> None:
    studies = study.add_subparsers(dest="study", required=True)
    for name, summary in _MODEL_STUDIES.items():
        parser = studies.add_parser(name, help=summary, description=f"Study the {summary}.")
        text = "a trial of some seconds, not at the paper's values"
        parser.add_argument("--quick", action="store_true", help=text)
        _add_options(parser, name)
    parser = studies.add_parser("benzene", help="the two laser pulses; resumes, and takes hours")
    parser.add_argument(
        "--rows",
        nargs="+",
        default=_BENZENE_ROWS,
        metavar="NM:SCHEME:STEP[:TOLERANCE]",
        help="steps in fs, or auto (default: %(default)s)",
    )
    parser.add_argument("--cutoff", type=float, default=30, metavar="HA", help="default: 30")
    parser.add_argument("--box", type=float, default=20, metavar="BOHR", help="default: 20")
    parser.add_argument("--bonds", type=float, nargs=2, metavar=("CC", "CH"), help="in angstrom")
    parser.add_argument("--duration", type=float, default=30, metavar="FS", help="default: 30")
    _add_options(parser, "benzene")


def _add_options(parser: argparse.ArgumentParser, name: str) -> None:
    folder = Path(f"{name}-study.out")
    parser.add_argument(
        "--output", type=Path, default=folder, metavar="DIR", help=f"default: {folder}"
    )
    add_overwrite(parser)


def main(args: argparse.Namespace) -> int:
    if args.study == "benzene":
        return _benzene_study(args)
    from pwtd.studies.claims import run_study

    if world().size > 1:
        raise InputError(f"pwtd study {args.study} is serial: start it without mpirun")
    print(run_study(args.study, args.output, args.quick, args.overwrite))
    print("wrote", args.output)
    return 0


def _benzene_study(args: argparse.Namespace) -> int:
    from pwtd.studies.benzene import Benzene, run_study
    from pwtd.studies.benzene_report import Row

    system = Benzene(args.cutoff, args.box, args.bonds, args.duration)
    table = run_study(system, list(map(Row.parse, args.rows)), args.output, args.overwrite)
    if table and world().rank == 0:
        print(f"{table}wrote {args.output}")
    return 0 if table else STOPPED_EARLY
