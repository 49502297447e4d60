"""How a command hands over what it has found."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from pwtd.cli.options import figure_path
from pwtd.parallel.failure import on_root
from pwtd.parallel.launch import world

if TYPE_CHECKING:
    from pwtd.analysis import Picture, Spectrum, Stopping


def show(paths: list[Path], *results: "Picture | Spectrum | Stopping") -> None:
    from pwtd.analysis.results import describe

    for result in results:
        print(describe(result))
    print("wrote", ", ".join(map(str, paths)))


def save_and_show(picture: "Picture", args: argparse.Namespace) -> None:
    on_root(world(), lambda: show(picture.save(figure_path(args), args.overwrite), picture))
