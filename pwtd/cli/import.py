"""Turn an input of pw.x or SALMON into one of pwtd.

It lists what it could not carry over, on the screen and at the head of the new file.
"""

import argparse
from pathlib import Path

from pwtd.cli import options
from pwtd.errors import InputError
from pwtd.parallel.launch import speaks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="the other program's input file")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: NAME_pwtd.in, here")
    options.add_overwrite(parser, "a file of that name")


def main(args: argparse.Namespace) -> None:
    if not speaks():
        return
    from pwtd.io.foreign import imported
    from pwtd.io.input import read_settings
    from pwtd.io.input.document import write_input

    document, notes, left = imported(args.input)
    target = args.output or Path(f"{args.input.stem}_pwtd.in")
    if target.exists() and (not args.overwrite or target.samefile(args.input)):
        raise InputError(f"{target} exists: add --overwrite, or choose another --output")
    lines = ["Not as it was:"] * bool(notes) + [f"  {note}" for note in notes]
    lines += ["Not carried over:"] * bool(left) + [f"  {entry}" for entry in left]
    write_input(target, document, "\n".join([f"Imported from {args.input.name}", *lines]))
    print(*lines, f"wrote {target}", sep="\n")
    read_settings(target)  # for what must still be mended in it
