"""The command line: parses arguments, and turns errors into messages and exit statuses."""

import argparse
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

from pwtd import __version__
from pwtd.allocator import recycle_memory
from pwtd.cli import analyse, bench, example, pictures, pump_probe, run, study
from pwtd.io.streams import tolerant_streams
from pwtd.parallel.failure import describe, exit_status
from pwtd.parallel.launch import speaks

_COMMANDS = (run, pump_probe, example, analyse, pictures, study, bench)
_STATUSES = """exit status: 0 finished; 2 bad input; 3 no convergence or an unstable step;
75 stopped early at a checkpoint; 1 anything else"""


@tolerant_streams()
def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pwtd",
        description="Real-time TDDFT in planewaves. `pwtd INPUT` is short for `pwtd run INPUT`.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"pwtd {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(subparsers)
    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        parser.print_help()
        return 2
    if words[0] not in (*subparsers.choices, "-h", "--help", "--version"):
        words.insert(0, "run")
    out, err = (sys.stdout, sys.stderr) if speaks() else (StringIO(), StringIO())
    with redirect_stdout(out), redirect_stderr(err):
        arguments = parser.parse_args(words)
    recycle_memory()
    try:
        return arguments.handler(arguments)
    except (Exception, KeyboardInterrupt) as error:
        if speaks():
            print(describe(error), file=sys.stderr, flush=True)
        else:
            time.sleep(0.3)  # a launcher may end rank 0 as soon as another rank has failed
        return exit_status(error)
