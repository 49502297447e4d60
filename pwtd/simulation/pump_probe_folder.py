"""The folder of a pump-probe scan: which of its runs can go on, and replacing the others.

The pump's response cancels only between runs that share their ground state and all their steps.
"""

import shutil
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pwtd.config import Settings
from pwtd.io import checkpoint
from pwtd.io.files import replacing, writing
from pwtd.io.folder import CHECKPOINT, LOCK, POPULATIONS, PREVIOUS, SCAN, TIMESERIES, Folder
from pwtd.parallel.comm import Comm
from pwtd.parallel.failure import on_root
from pwtd.simulation.run_set import Begun
from pwtd.units import FS

PUMP = "pump"
PROBE = "probe"
STILL = "still"
SLIVER = 1e-6  # of a step, which the propagator does not take by itself
_RUNS = (PUMP, PROBE, STILL, "delay_*fs", "delay_*fs_unprobed")
_MADE_OF_THEM = (SCAN, "transient.png", "transient.csv")


def step_ends(settings: Settings, times: ArrayLike) -> np.ndarray:
    """Where the steps end that reach these times. They begin anew at each kick."""
    assert settings.propagation and settings.propagation.step
    step = settings.propagation.step
    kicks = np.array([0.0, *settings.total_field().kick_times, np.inf])
    last = np.searchsorted(kicks, np.asarray(times), side="right") - 1
    steps = np.ceil((times - kicks[last]) / step - SLIVER)
    return np.minimum(kicks[last] + steps * step, kicks[last + 1])


def has_work(run: Begun | None, settings: Settings) -> bool:
    assert settings.propagation
    return not run or run.time < settings.propagation.duration * (1 - 1e-9)


def is_out_of_step(comm: Comm, run: Begun, settings: Settings) -> bool:
    """Whether it has ended between two steps, and then has gone on or is to go on."""

    def look() -> bool:
        assert settings.propagation and settings.propagation.step
        rows = b"".join(checkpoint.read_file(run.path, TIMESERIES)).splitlines()[1:]
        times = FS * np.array([float(row.partition(b",")[0]) for row in rows])
        if not has_work(run, settings):
            times = times[:-1]
        misses = abs(step_ends(settings, times) - times)
        return bool((misses > 2 * SLIVER * settings.propagation.step).any())

    return run.time > 0 and on_root(comm, look)


def share_ground_state(a: Begun, b: Begun) -> bool:
    """Even the seconds that an SCF took are handed on with its result."""
    ours = a.header.ground_state
    theirs = b.header.ground_state
    return all(ours.get(key) == theirs.get(key) for key in ("total_energy_ha", "seconds"))


def clear(scan: Path) -> None:
    """Delete all runs, whichever delays they had, or else none of them."""
    folders = [path for pattern in _RUNS for path in scan.glob(pattern) if path.is_dir()]
    for folder in folders:
        Folder(folder, shared=True).close()  # it refuses one that is in use
    for path in (scan / name for name in _MADE_OF_THEM):
        with writing(path):
            path.unlink(missing_ok=True)
    for folder in folders:
        with closing(Folder(folder, shared=True)) as taken:
            taken.clear()
        with suppress(OSError):  # it stays if it has the user's own files
            (folder / LOCK).unlink()
            folder.rmdir()


def branch(scan: Path, names: Iterable[str]) -> None:
    """Give these runs the pump's checkpoint, unless they have begun."""
    for folder in (scan / name for name in names):
        if (folder / CHECKPOINT).exists() or (folder / PREVIOUS).exists():
            continue
        with writing(folder):
            folder.mkdir(exist_ok=True)
        for path in (scan / PUMP / file for file in (POPULATIONS, CHECKPOINT)):
            if path.exists():
                with replacing(folder / path.name) as copy:
                    shutil.copyfile(path, copy)
