"""`pwtd bench`: costs in FFT units, each run in a process of its own between two yardsticks."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp
from threading import Barrier, BrokenBarrierError, Lock
from time import thread_time
from timeit import repeat
from typing import Any

import numpy as np

from pwtd import __version__
from pwtd.analysis import read_run
from pwtd.errors import InputError, PwtdError
from pwtd.io.files import write_json
from pwtd.parallel.launch import world
from pwtd.parallel.machine import share_of_machine
from pwtd.simulation import Step, run
from pwtd.studies import bench_cases as inputs
from pwtd.studies import workflow_bench
from pwtd.studies.bench_cases import Input
from pwtd.studies.workflow_bench import Commands

Figures = dict[str, Any]  # JSON
_UNTIMED = 3  # the first rows of runs that take turns


@cache
def _yardstick() -> Callable[[], None]:
    import pyfftw

    array = pyfftw.empty_aligned((100, 100, 100), complex)
    plan = pyfftw.FFTW(array, array, axes=(0, 1, 2), flags=("FFTW_MEASURE",), threads=1)
    array[:] = 0
    return plan.execute


def fft_unit() -> float:
    """The seconds of one in-place 100^3 complex128 FFTW transform on one core."""
    return median(repeat(_yardstick(), number=1, repeat=21))


def _launcher() -> str | None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return shutil.which("mpirun", path=path)


def _on(ranks: int) -> list[str]:
    return [_launcher() or "mpirun", "-n", str(ranks)] if ranks > 1 else []


def _with(settings: Input, keys: Input) -> Input:
    return settings | {name: settings.get(name, {}) | section for name, section in keys.items()}


def _measured(settings: Input, scratch: Path, ranks: int = 1, copies: int = 1) -> Figures:
    """The first of `copies` simultaneous runs, with the yardstick before and after."""
    settings = _with(settings, {"parallel": {"threads": 1}})
    command = [*_on(ranks), sys.executable, "-m", "pwtd.studies.bench_cases", json.dumps(settings)]
    folders = [mkdtemp(dir=scratch) for _ in range(copies)]
    before = fft_unit()
    with ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen([*command, folder], stdout=subprocess.PIPE))
            for folder in folders
        ]
        outputs = [process.communicate()[0] for process in processes]
    if any(process.returncode for process in processes):
        raise PwtdError("a run of the benchmark failed: its message is above")
    figures = json.loads(outputs[0].splitlines()[-1])
    # A disturbed yardstick would flatter the run, so the faster one counts.
    return figures | {"fft_unit_seconds": min(before, fft_unit()), "folder": folders[0]}


def _ground_state(settings: Input, scratch: Path) -> tuple[Figures, Input]:
    """Its figures, and the section that lets other runs start from it."""
    sections = {key: settings[key] for key in ("structure", "electrons", "parallel")}
    ground = _measured(sections, scratch)
    return ground, {"output": {"ground_state": ground["folder"]}}


def _units(figures: Figures, name: str) -> float:
    return figures[name] / figures["fft_unit_seconds"]


def _memory(ground: Figures, serial: Figures) -> Figures:
    """The estimate is for a whole run, so the peak counts the ground state too."""
    return {
        "peak_memory_gb": max(ground["peak_memory_bytes"], serial["peak_memory_bytes"]) / 1e9,
        "estimated_memory_gb": serial["estimated_memory_bytes"] / 1e9,
    }


def _ladder_case(case: str, ranks: int, choices: Input, scratch: Path) -> Figures:
    settings = _with(inputs.ladder_input(case), choices)
    ground, seed = _ground_state(settings, scratch)
    serial = _measured(settings | seed, scratch)
    whole = "whole_seconds_per_application"
    fft_units = _units(serial, "fft_seconds_per_application")
    names = "fft", "precision", "orbitals", "planewaves", "grid_points"
    figures = {name: serial[name] for name in names} | {
        "fft_unit_seconds": serial["fft_unit_seconds"],
        "ground_state_units": _units(ground, "ground_state_seconds"),
        "propagation_units": _units(serial, "propagation_seconds"),
        "units_per_application": _units(serial, "seconds_per_application"),
        "units_per_application_with_solver": _units(serial, whole),
        "fft_units_per_orbital_and_million_points": (
            1e6 * fft_units / (serial["orbitals"] * serial["grid_points"])
        ),
        "applications_per_step": serial["applications_per_step"],
        **_memory(ground, serial),
    }
    if ranks > 1:
        parallel = _measured(settings | seed, scratch, ranks=ranks)
        by_planewaves = _with(settings, {"parallel": {"band_groups": 1}})
        split = _measured(by_planewaves | seed, scratch, ranks=ranks)
        figures["ranks"] = ranks
        for suffix, layout in (("", parallel), ("_by_planewaves", split)):
            memory = ranks * layout["peak_memory_bytes"] / 1e9
            figures[f"speed_up{suffix}"] = serial[whole] / layout[whole]
            figures[f"peak_memory_of_all_ranks{suffix}_gb"] = memory
        if ranks * serial["peak_memory_bytes"] < 0.8 * share_of_machine(world()).memory:
            separate = _measured(settings | seed, scratch, copies=ranks)
            figures["speed_up_of_separate_runs"] = ranks * serial[whole] / separate[whole]
    return figures


def _hybrid_case(ranks: int, choices: Input, scratch: Path) -> Figures:
    """The steps' time with HSE06, against PBE and against several ranks."""
    hybrid = _with(inputs.hybrid_input(), choices)
    semilocal = _with(hybrid, {"electrons": {"xc": "pbe"}})
    ground, seed = _ground_state(hybrid, scratch)
    hybrid = hybrid | seed
    semilocal = semilocal | _ground_state(semilocal, scratch)[1]
    serial = _measured(hybrid, scratch)
    seconds = "propagation_seconds"
    figures = {
        "builds_per_step": serial["builds_per_step"],
        "propagation_units": _units(serial, seconds),
        "time_over_pbe": serial[seconds] / _measured(semilocal, scratch)[seconds],
        **_memory(ground, serial),
    }
    if ranks > 1:
        figures["speed_up"] = serial[seconds] / _measured(hybrid, scratch, ranks)[seconds]
    return figures


def _dense_case(case: str, ranks: int, choices: Input, scratch: Path) -> Figures:
    """The whole run, with its ground state and its checkpoints. The long one takes all ranks."""
    settings = _with(inputs.dense_input(case), choices)
    whole = _measured(settings, scratch, ranks if case == "dense-harmonics" else 1)
    names = "kpoints_propagated", "basis_functions", "fft_unit_seconds", "whole_seconds"
    figures = {name: whole[name] for name in names if name in whole} | {
        "whole_units": _units(whole, "whole_seconds"),
        "ground_state_units": _units(whole, "ground_state_seconds"),
        "propagation_units": _units(whole, "propagation_seconds"),
        "checkpoints_seconds": whole["checkpoint_seconds"],
        **_memory(whole, whole),
    }
    if ranks > 1 and case == "dense":
        parallel = _measured(settings, scratch, ranks)
        separate = _measured(settings, scratch, copies=ranks)
        seconds = whole["whole_seconds"]
        figures["speed_up"] = seconds / parallel["whole_seconds"]
        figures["speed_up_of_separate_runs"] = ranks * seconds / separate["whole_seconds"]
    return figures


def seconds_in_turn(runs: list[Input]) -> np.ndarray:
    """Of the processor, for each run and step. They take turns, so that a load slows all alike."""
    turn = Lock()
    everyone = Barrier(len(runs))

    def timed_run(settings: Input) -> np.ndarray:
        marks = [thread_time()]

        def wait(_: Step) -> None:
            marks.append(thread_time())
            turn.release()
            with suppress(BrokenBarrierError):  # another run has ended
                everyone.wait()
            turn.acquire()
            marks.append(thread_time())

        with turn:
            try:
                run(settings, callback=wait)
            finally:
                everyone.abort()
        return np.diff(marks)[2 * _UNTIMED :: 2]

    with ThreadPoolExecutor(len(runs)) as pool:
        return np.array(list(pool.map(timed_run, runs)))


def _steps_case(systems: dict[str, dict[str, Input]], choices: Input) -> Figures:
    """The steps' time in each variant of a system, against the first."""
    figures = {}
    for system, variants in systems.items():
        plain, *names = (name.replace("-", "_") for name in variants)
        first, *others = seconds_in_turn([_with(each, choices) for each in variants.values()])
        for name, seconds in zip(names, others, strict=True):
            figures[f"{system}_{name}_over_{plain}"] = seconds.sum() / first.sum()
    return figures


def _silicon_case(choices: Input, scratch: Path) -> Figures:
    """PT-CN against S-RK4 at its largest stable step, which pwtd's refusal of a long one names."""
    stable = 0.05
    first = _with(inputs.silicon_input("s-rk4", stable), choices)
    _, seed = _ground_state(first, scratch)
    try:
        run(first | seed)
    except InputError as refusal:
        stable = float(re.findall(r"largest stable step is ([\d.e-]+) fs", str(refusal))[0])
    rk4, pt = (
        read_run(_measured(_with(settings, choices) | seed, scratch)["folder"])
        for settings in (inputs.silicon_input("s-rk4", stable), inputs.silicon_input("pt-cn", 0.05))
    )
    current = np.interp(pt.times, rk4.times, rk4.column("current_x_au"))
    counts = [float(series.column("applications")[-1]) for series in (rk4, pt)]
    return {
        "s_rk4_step_fs": stable,
        "s_rk4_applications": counts[0],
        "pt_cn_applications": counts[1],
        "times_fewer_applications": counts[0] / counts[1],
        "current_error": float(abs(pt.column("current_x_au") - current).max() / abs(current).max()),
    }


def _whole_commands(case: Callable[[Commands], Figures], ranks: int, scratch: Path) -> Figures:
    before = fft_unit()
    figures = case(Commands(_on(ranks), scratch))
    return figures | {"fft_unit_seconds": min(before, fft_unit())}


def run_bench(
    cases: Sequence[str], ranks: int, output: Path, overwrite: bool, fft: str, precision: str
) -> None:
    """Write `output` again after each case."""
    if world().size > 1:
        raise InputError("start pwtd bench without mpirun: it starts its own ranks (--ranks)")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists: pass --overwrite, or another --output")
    if ranks > 1 and not _launcher():
        print("There is no mpirun, so nothing is measured in parallel")
        ranks = 1
    machine = {"platform": platform.platform(), "cpus": os.cpu_count()}
    choices = {"parallel": {"fft": fft}, "propagation": {"precision": precision}}
    heading = {"pwtd": __version__, "machine": machine, "fft": fft, "precision": precision}
    report: Figures = heading | {"cases": {}}
    write_json(output, report)
    measurements: dict[str, Callable[[Path], Figures]] = {
        "silicon": partial(_silicon_case, choices),
        "hybrid": partial(_hybrid_case, ranks, choices),
        "steps": lambda _: _steps_case(inputs.step_inputs(), choices),
        "magnets": lambda _: _steps_case(inputs.magnet_inputs(), choices),
        "kick": partial(_whole_commands, workflow_bench.kick_case, 1),
        "absorption": partial(_whole_commands, workflow_bench.absorption_case, ranks),
        "converge": partial(_whole_commands, workflow_bench.converge_case, ranks),
        "photoelectrons": partial(_whole_commands, workflow_bench.photoelectron_case, 1),
        "nonlinear": partial(_whole_commands, workflow_bench.nonlinear_case, ranks),
        "film": partial(_whole_commands, workflow_bench.film_case, ranks),
        "forecast": partial(_whole_commands, workflow_bench.forecast_case, ranks),
    }
    for case in cases:
        print(case, flush=True)
        usual = _dense_case if case.startswith("dense") else _ladder_case
        measure = measurements.get(case, partial(usual, case, ranks, choices))
        with TemporaryDirectory() as scratch:
            figures = measure(Path(scratch))
        for name, value in figures.items():
            form = "" if isinstance(value, str) else ".0f" if value >= 1000 else ".3g"
            print(f"  {name:44}{value:>10{form}}")
        report["cases"][case] = figures
        write_json(output, report)
    print(f"wrote {output}")
