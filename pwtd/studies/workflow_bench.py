"""The benchmark's whole commands, timed as their user waits for them."""

import re
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import ase.io

from pwtd.analysis import Damping, spectra
from pwtd.analysis.run import read_results
from pwtd.errors import PwtdError
from pwtd.io.files import stored_json
from pwtd.io.input.document import write_input
from pwtd.resources import data_folder
from pwtd.studies import workflow_cases as cases
from pwtd.units import FS
from pwtd.workflows.ladders import ladders_of
from pwtd.workflows.outcome import Outcome
from pwtd.workflows.recipe import Recipe
from pwtd.workflows.targets import Target

Figures = dict[str, float]
_BEYOND = 3  # rungs above the chosen ones, on all ladders at once
_LONGEST_EXAMPLE = "10 min"
_SECONDS = {"s": 1, "min": 60, "h": 3600}


class Commands:
    """Of pwtd, in the folder `scratch`, behind the words of a `launcher`."""

    def __init__(self, launcher: list[str], scratch: Path) -> None:
        self.launcher = launcher
        self.scratch = scratch

    def said(self, *words: object) -> str:
        command = [*self.launcher, sys.executable, "-m", "pwtd", *map(str, words)]
        done = subprocess.run(command, cwd=self.scratch, capture_output=True, text=True)
        if done.returncode not in (0, 75):
            raise PwtdError(f"a run of the benchmark failed: {done.stderr}")
        return done.stdout

    def seconds(self, *words: object) -> float:
        began = perf_counter()
        self.said(*words)
        return perf_counter() - began


def kick_case(commands: Commands) -> Figures:
    """Methane with its step and its duration left to pwtd, against a long run in short steps."""
    long = {"scheme": "pt-cn", "step": "0.02 fs", "duration": "15 fs"}
    figures = {}
    for name, steps in ("auto", {"duration": "auto"}), ("long", long):
        write_input(commands.scratch / f"{name}.in", cases.kicked_methane(**steps))
        figures[f"{name}_seconds"] = commands.seconds(f"{name}.in", "--set=parallel.threads=1")
        (found,) = spectra(commands.scratch / f"{name}.out", Damping(fit=True))
        figures[f"{name}_first_line_ev"] = float(found.peaks["energy_ev"][0])
    return figures


def absorption_case(commands: Commands) -> Figures:
    figures = {}
    for file, atoms in cases.structures().items():
        name = Path(file).stem
        ase.io.write(commands.scratch / file, atoms, parallel=False)
        figures[f"{name}_seconds"] = commands.seconds("absorption", file)
        found = stored_json(commands.scratch / f"{name}.out" / "absorption.json")
        statics = found.keys() & {"static_polarizability_au", "dielectric_constant"}
        figures |= {f"{name}_{key}": found[key] for key in statics}
    return figures


def converge_case(commands: Commands) -> Figures:
    figures: Figures = {}
    for name, search in cases.searches().items():
        found = converged(commands, name, search)
        figures |= {f"{name}_{key}": value for key, value in found.items()}
    return figures


def converged(commands: Commands, name: str, search: cases.Search) -> Figures:
    """The search's cost, and how far its choice lies from a run that is well beyond it."""
    write_input(path := commands.scratch / f"{name}.in", search.settings)
    commands.said("converge", path, f"--accuracy={100 * search.accuracy:g}%")
    folder = path.with_suffix(".out")
    report = stored_json(folder / "convergence.json")
    recipe = Recipe.read(path)
    chosen = {row["parameter"]: row["value"] for row in report["rows"] if row["chosen"]}
    for ladder in ladders_of(recipe):
        rung = list(map(ladder.label, range(len(ladder.values)))).index(chosen[ladder.name])
        recipe = ladder.put(recipe, ladder.values[rung + _BEYOND])
    write_input(beyond := commands.scratch / f"{name}_beyond.in", recipe.portable())
    commands.said(beyond, "--restart")
    folders = folder / report["run"], beyond.with_suffix(".out")
    own, finer = (Outcome.of(each, Damping("gaussian")) for each in folders)
    target = Target.of(recipe.settings, report["input"]["result"], 0, True)
    return {
        "accuracy": search.accuracy,
        "estimated_error": report["error"],
        "error": target.difference(own, finer),
        "search_over_run": report["core_seconds"] / report["run_core_seconds"],
    }


def photoelectron_case(commands: Commands) -> Figures:
    """The example with its flux, over the same steps without it, and the time of its analysis."""
    path = data_folder("inputs") / "argon_photoelectrons.in"
    recipe = Recipe.read(path)
    steps = recipe.settings.as_input()["propagation"]
    write_input(
        commands.scratch / "plain.in",
        recipe.changed({"photoelectrons": None, "propagation": steps}).portable(),
    )
    figures = {
        f"{name}_seconds": commands.seconds(each, "--output", name, "--set=parallel.threads=1")
        for name, each in (("recorded", path), ("plain", "plain.in"))
    }
    figures["recorded_over_plain"] = figures["recorded_seconds"] / figures["plain_seconds"]
    return figures | {"analysis_seconds": commands.seconds("photoelectrons", "recorded")}


def nonlinear_case(commands: Commands) -> Figures:
    """AlP's second susceptibility, with the runs on a coarser grid that give its error."""
    path = data_folder("inputs") / "aluminium_phosphide.in"
    figures = {"seconds": commands.seconds("nonlinear", path, "--order=2", "--output=alp")}
    found = stored_json(commands.scratch / "alp" / "nonlinear.json")
    return figures | {k: found[k][0][1][2] for k in ("chi2_pm_per_v", "chi2_error_pm_per_v")}


def film_case(commands: Commands) -> Figures:
    """The example, against as many runs of the bulk in the same steps as it has cells."""
    path = data_folder("inputs") / "silicon_film.in"
    write_input(commands.scratch / "bulk.in", Recipe.read(path).changed({"film": None}).portable())
    figures = {
        f"{name}_seconds": commands.seconds(each, "--output", name)
        for name, each in (("film", path), ("bulk", "bulk.in"))
    }
    results = stored_json(commands.scratch / "film" / "results.json")
    cells = results["input"]["film"]["cells"]
    memory = results["resources"]["peak_memory_bytes"] * results["resources"]["ranks"]
    ratio = figures["film_seconds"] / (cells * figures["bulk_seconds"])
    figures |= {"cells": cells, "cells_over_runs": ratio, "memory_gb": memory / 1e9}
    (found,) = spectra(commands.scratch / "film")
    return figures | {k: float(x) for k, x in found.summary.items() if k.endswith("_share")}


def forecast_case(commands: Commands) -> Figures:
    """For each example, the time that `pwtd check` foretells over the time that it takes."""
    paths = sorted(data_folder("inputs").glob("*.in"))
    return {f"{path.stem}_foretold_over_taken": foretold(commands, path) for path in paths}


def foretold(commands: Commands, path: Path) -> float:
    """A long run is stopped, and its steps are taken to go on at the same pace."""
    (number, unit), *_ = re.findall(r"roughly ([\d.]+) (\w+)", commands.said("check", path))
    folder = commands.scratch / f"{path.stem}.out"
    commands.said(path, "--output", folder, f"--set=output.walltime={_LONGEST_EXAMPLE}")
    run = read_results(folder)
    seconds = sum(stored_json(folder / "results.json")["seconds"].values())
    if run.status != "finished" and (steps := run.propagation):
        seconds += steps["seconds"] * (run.steps.duration / FS / steps["time_fs"] - 1)
    return float(number) * _SECONDS[unit] / seconds
