"""The arguments of `pwtd spectrum`, `pwtd stopping` and `pwtd plot`."""

import argparse
from pathlib import Path

from pwtd.cli import options


def add_commands(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    spectrum = subparsers.add_parser(
        "spectrum",
        help="absorption, dielectric function or harmonics of a run",
        description="Write a run's spectrum as a figure and as CSV files beside it. "
        "Kicks in three directions are averaged; other runs are overlaid.",
    )
    options.add_files(spectrum, "spectrum.png")
    options.add_damping(spectrum)
    spectrum.add_argument(
        "--pade", action="store_true", help="sharpen a short kick run by a Pade approximant"
    )
    options.add_max_energy(spectrum)
    spectrum.add_argument(
        "--drude-width",
        type=options.energy,
        metavar="ENERGY",
        help="the collision rate of a metal's free electrons (default: a line's width)",
    )
    spectrum.add_argument(
        "--unkicked",
        type=Path,
        metavar="DIR",
        help="the same run with no field, whose motion of the ions is subtracted",
    )
    spectrum.set_defaults(handler=_spectrum)

    stopping = subparsers.add_parser(
        "stopping",
        help="stopping power of a projectile",
        description='Fit the energy that a projectile with ions = "held" gives up along its path. '
        "Writes a figure, and a CSV file with a row for each run.",
    )
    options.add_files(stopping, "stopping.png")
    stopping.add_argument(
        "--skip",
        type=options.length,
        metavar="LENGTH",
        help='the start of the path that is left out, such as "2 angstrom" (default: a fifth)',
    )
    stopping.set_defaults(handler=_stopping)

    plot = subparsers.add_parser(
        "plot",
        help="field, response, energy and solver cost of a run",
        description="Draw runs against time, overlaid. A run may still be in progress.",
    )
    options.add_files(plot, "plot.png")
    plot.set_defaults(handler=_plot)


def _spectrum(args: argparse.Namespace) -> int:
    from pwtd.analysis import Damping, spectra
    from pwtd.analysis.report import describe, save_spectra

    damping = Damping(args.window, args.broadening, args.pade)
    correct_step = not args.no_step_correction
    choices = args.max_energy, correct_step, args.drude_width, args.unkicked
    found = spectra(args.folders, damping, *choices)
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
