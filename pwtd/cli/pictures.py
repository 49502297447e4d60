"""`pwtd populations`, `pwtd bands`, `pwtd transitions` and `pwtd gabor`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pwtd.cli import options
from pwtd.parallel.failure import on_root
from pwtd.parallel.launch import world

if TYPE_CHECKING:
    from pwtd.analysis import Picture


def add_commands(subparsers: Any) -> None:
    def command(name: str, summary: str, make: Callable[..., "Picture"]) -> argparse.ArgumentParser:
        description = f"Draw {summary}. The data go in CSV files beside the figure."
        parser = subparsers.add_parser(name, help=summary, description=description)
        options.add_files(parser, f"{name}.png", several=False)
        parser.set_defaults(handler=partial(_draw, name, make))
        return parser

    populations = command(
        "populations", "where the electrons went, by time and k-point", _populations
    )
    bands = command("bands", "density of states and bands, with electrons and holes", _bands)
    bands.add_argument("--path", help="ASE's letters, such as LGXU,KG (default: the lattice's own)")
    for parser in (populations, bands):
        parser.add_argument(
            "--time", type=options.time, help="the sample to show (default: the last)"
        )
        parser.add_argument(
            "--broadening",
            type=options.energy,
            default="0.4 eV",
            metavar="ENERGY",
            help="a level's full width at half maximum (default: %(default)s)",
        )
    transitions = command("transitions", "what a kick's peak is made of", _transitions)
    transitions.add_argument(
        "--energy", type=options.energy, required=True, help='such as "7.1 eV"'
    )
    options.add_damping(transitions)
    gabor = command("gabor", "when the harmonics are emitted", _gabor)
    gabor.add_argument(
        "--width",
        type=options.time,
        metavar="TIME",
        help="the window's full width at half maximum (default: a quarter of a period)",
    )
    options.add_max_energy(gabor)


def show(picture: "Picture", path: Path, overwrite: bool) -> None:
    from pwtd.analysis.report import describe

    paths = picture.save(path, overwrite)
    print(describe(picture))
    print("wrote", ", ".join(map(str, paths)))


def _draw(name: str, make: Callable[..., "Picture"], args: argparse.Namespace) -> int:
    from pwtd import analysis

    (folder,) = args.folders
    picture = make(analysis, folder, args)
    on_root(world(), partial(show, picture, args.output or folder / f"{name}.png", args.overwrite))
    return 0


def _populations(analysis: Any, folder: Path, args: argparse.Namespace) -> "Picture":
    return analysis.populations(folder, args.time, args.broadening)


def _bands(analysis: Any, folder: Path, args: argparse.Namespace) -> "Picture":
    return analysis.bands(folder, args.path, args.time, args.broadening)


def _transitions(analysis: Any, folder: Path, args: argparse.Namespace) -> "Picture":
    damping = analysis.Damping(args.window, args.broadening)
    return analysis.transitions(folder, args.energy, damping, not args.no_step_correction)


def _gabor(analysis: Any, folder: Path, args: argparse.Namespace) -> "Picture":
    return analysis.gabor(folder, args.width, args.max_energy)
