"""List the example inputs, or write one here."""

import argparse
from pathlib import Path

from pwtd.cli import options
from pwtd.errors import InputError
from pwtd.io.files import writing
from pwtd.parallel.launch import speaks
from pwtd.resources import data_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="the example to write, as NAME.in")
    options.add_overwrite(parser, "a file of that name")


def main(args: argparse.Namespace) -> None:
    if not speaks():
        return
    examples = {path.stem: path for path in sorted(data_folder("inputs").glob("*.in"))}
    if args.name is None:
        for name, path in examples.items():
            title = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            print(f"{name:<20}{title}")
        return
    name = args.name.lower().removesuffix(".in")
    if name not in examples:
        raise InputError(f"there is no example {name!r}: choose from {', '.join(examples)}")
    target = Path(f"{name}.in")
    text = examples[name].read_bytes()
    with writing(target):
        if target.exists() and target.read_bytes() != text and not args.overwrite:
            raise InputError(f"{target} exists, and differs: --overwrite replaces it")
        target.write_bytes(text)
    print(f"Wrote {target}. Run it with: pwtd {target}")
