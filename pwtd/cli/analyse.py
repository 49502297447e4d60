"""The arguments of `pwtd spectrum`, `pwtd stopping` and `pwtd plot`."""

import argparse
from functools import partial
from pathlib import Path

from pwtd.units import ENERGY, LENGTH, Dimension


def add_commands(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    spectrum = subparsers.add_parser(
        "spectrum",
        help="absorption, dielectric function or harmonics of a run",
        description="Write a run's spectrum as a figure and as CSV files beside it. "
        "Kicks in three directions are averaged; other runs are overlaid.",
    )
    _add_files(spectrum, "spectrum.png")
    spectrum.add_argument(
        "--window",
        type=str.lower,
        help="gaussian (the default after a kick), exponential, "
        "cosine (the default after a laser), polynomial or none",
    )
    spectrum.add_argument(
        "--broadening",
        type=_energy,
        metavar="ENERGY",
        help='a line\'s full width at half maximum, such as "0.2 eV"',
    )
    spectrum.add_argument(
        "--pade", action="store_true", help="sharpen a short kick run by a Pade approximant"
    )
    spectrum.add_argument(
        "--max-energy", type=_energy, metavar="ENERGY", help="default: 30 eV, or 30 harmonics"
    )
    spectrum.add_argument(
        "--no-step-correction",
        action="store_true",
        help="leave in the red shift that second-order PT schemes give a kick's lines",
    )
    spectrum.add_argument(
        "--drude-width",
        type=_energy,
        metavar="ENERGY",
        help="the collision rate of a metal's free electrons (default: a line's width)",
    )
    spectrum.set_defaults(handler=_spectrum)

    stopping = subparsers.add_parser(
        "stopping",
        help="stopping power of a projectile",
        description='Fit the energy that a projectile with ions = "held" gives up along its path. '
        "Writes a figure, and a CSV file with a row for each run.",
    )
    _add_files(stopping, "stopping.png")
    stopping.add_argument(
        "--skip",
        type=partial(_quantity, LENGTH),
        metavar="LENGTH",
        help='the start of the path that is left out, such as "2 angstrom" (default: a fifth)',
    )
    stopping.set_defaults(handler=_stopping)

    plot = subparsers.add_parser(
        "plot",
        help="field, response, energy and solver cost of a run",
        description="Draw runs against time, overlaid. A run may still be in progress.",
    )
    _add_files(plot, "plot.png")
    plot.set_defaults(handler=_plot)


def _add_files(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="a run's output folder"
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FILE",
        help=f"the figure: .png, .pdf or .svg (default: {default} in the first DIR)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def _quantity(dimension: Dimension, text: str) -> float:
    try:
        return dimension.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


_energy = partial(_quantity, ENERGY)


def _spectrum(args: argparse.Namespace) -> int:
    from pwtd.analysis import Damping, spectra
    from pwtd.analysis.report import describe, save_spectra

    damping = Damping(args.window, args.broadening, args.pade)
    correct_step = not args.no_step_correction
    found = spectra(args.folders, damping, args.max_energy, correct_step, args.drude_width)
    paths = save_spectra(found, args.output or args.folders[0] / "spectrum.png", args.overwrite)
    print(*map(describe, found), sep="\n")
    print("wrote", ", ".join(map(str, paths)))
    return 0


def _stopping(args: argparse.Namespace) -> int:
    from pwtd.analysis import stopping_powers
    from pwtd.analysis.report import describe, save_stopping

    fits = stopping_powers(args.folders, args.skip)
    paths = save_stopping(fits, args.output or args.folders[0] / "stopping.png", args.overwrite)
    print(*map(describe, fits), sep="\n")
    print("wrote", ", ".join(map(str, paths)))
    return 0


def _plot(args: argparse.Namespace) -> int:
    from pwtd.analysis import plot_runs
    from pwtd.analysis.report import save_figure

    path = args.output or args.folders[0] / "plot.png"
    save_figure(plot_runs(args.folders), path, args.overwrite)
    print("wrote", path)
    return 0
