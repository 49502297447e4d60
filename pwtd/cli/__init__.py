"""The command line: parses arguments, and turns errors into messages and exit statuses.

Each command is a module with `add_arguments(parser)` and `main(args)`, whose docstring is its help.
It imports what is slow only in `main`, which gives the exit status, or None for success.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO

from pwtd import __version__
from pwtd.allocator import recycle_memory
from pwtd.io.streams import tolerant_streams
from pwtd.parallel.failure import describe, exit_status
from pwtd.parallel.launch import speaks

_COMMANDS = (
    *("run", "check", "absorption", "converge", "scan", "ensemble", "relax", "pump-probe"),
    *("nonlinear", "import", "example", "spectrum", "infrared", "stopping", "plot", "movie"),
    *("populations", "bands", "transitions", "gabor", "focus", "photoelectrons", "near-field"),
    *("study", "bench"),
)
_STATUSES = """exit status: 0 finished; 2 bad input; 3 no convergence or an unstable step;
75 stopped early at a checkpoint; 1 anything else"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pwtd",
        description="Real-time TDDFT in planewaves. `pwtd INPUT` is short for `pwtd run INPUT`.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"pwtd {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"pwtd.cli.{name.replace('-', '_')}")
        title, _, rest = (module.__doc__ or name).strip().partition("\n\n")
        summary = title[0].lower() + title[1:].removesuffix(".")
        command = subparsers.add_parser(name, help=summary, description=rest or None)
        command.set_defaults(handler=module.main)
        module.add_arguments(command)
    return parser


@tolerant_streams()
def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        parser.print_help()
        return 2
    if words[0] not in (*_COMMANDS, "-h", "--help", "--version"):
        words.insert(0, "run")
    out, err = (sys.stdout, sys.stderr) if speaks() else (StringIO(), StringIO())
    with redirect_stdout(out), redirect_stderr(err):
        arguments = parser.parse_args(words)
    recycle_memory()
    try:
        return arguments.handler(arguments) or 0
    except (Exception, KeyboardInterrupt) as error:
        if speaks():
            print(describe(error), file=sys.stderr, flush=True)
        else:
            time.sleep(0.3)  # a launcher may end rank 0 as soon as another rank has failed
        return exit_status(error)
