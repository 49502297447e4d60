"""`pwtd example`."""

import argparse
from pathlib import Path
from typing import Any

from pwtd.errors import InputError
from pwtd.io.files import cannot_write
from pwtd.parallel.launch import speaks
from pwtd.resources import data_folder


def add_commands(subparsers: Any) -> None:
    parser = subparsers.add_parser("example", help="list the example inputs, or write one here")
    parser.add_argument("name", nargs="?", help="the example to write, as NAME.in")
    parser.add_argument("--overwrite", action="store_true", help="replace a file of that name")
    parser.set_defaults(handler=_example)


def _example(arguments: argparse.Namespace) -> int:
    if not speaks():
        return 0
    examples = {path.stem: path for path in sorted(data_folder("inputs").glob("*.in"))}
    if arguments.name is None:
        for name, path in examples.items():
            title = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            print(f"{name:<20}{title}")
        return 0
    name = arguments.name.lower().removesuffix(".in")
    if name not in examples:
        raise InputError(f"there is no example {name!r}: choose from {', '.join(examples)}")
    target = Path(f"{name}.in")
    text = examples[name].read_bytes()
    try:
        if target.exists() and target.read_bytes() != text and not arguments.overwrite:
            raise InputError(f"{target} exists, and differs: --overwrite replaces it")
        target.write_bytes(text)
    except OSError as error:
        raise cannot_write(target, error) from None
    print(f"Wrote {target}. Run it with: pwtd {target}")
    return 0
