"""The output folder: the names in it, its lock, and what may be replaced."""

import fcntl
import time
from contextlib import suppress
from pathlib import Path

from pwtd.errors import InputError, OutputError
from pwtd.io.files import PARTIAL, despite_stale, is_stale, stored_json, writing
from pwtd.parallel.launch import ADVICE, lone_task
from pwtd.units import EV

RESULTS = "results.json"
TIMESERIES = "timeseries.csv"
TRAJECTORY = "trajectory.xyz"
KGRID = "kgrid.csv"
FILM = "film.csv"
CHECKPOINT = "checkpoint.h5"
PREVIOUS = "checkpoint.previous.h5"
GROUND = "checkpoint.ground.h5"
POPULATIONS = "populations.h5"
TRANSITIONS = "transitions.h5"
STATES = "transitions.states.h5"
FLUX = "flux.h5"
LOG = "run.log"
SCAN = "pump_probe.json"
LOCK = ".lock"
_CLAIM = ".task-"
_REJECTED = ".rejected"
_SAMPLES = (POPULATIONS, TRANSITIONS, STATES)
_ORBITALS = "orbital_[1-9]*.cube"
_CUBES = ("density_*fs.cube", "current_[xyz]_*fs.cube", _ORBITALS)
_INDUCED = ("induced_density_*ev.cube", "near_field_*ev.cube")
_SERIES = (TIMESERIES, TRAJECTORY, KGRID, FILM, FLUX, *_SAMPLES, *_CUBES, *_INDUCED)
_SET_ASIDE = tuple(name + _REJECTED for name in (CHECKPOINT, *_SAMPLES))
# The checkpoints go first when a folder is cleared: a kill must not leave one to be resumed.
_RESULT_PATTERNS = (PREVIOUS, CHECKPOINT, GROUND, *_SERIES, *_SET_ASIDE, RESULTS)
_LOCK_PATIENCE = 2.0  # seconds for a killed run's process to go
_CLAIM_PATIENCE = 2.0  # seconds for the other tasks of a Slurm step to show up


def induced_cube(name: str, photon_energy: float) -> str:
    return f"{name}_{photon_energy / EV:.8g}ev.cube"


def set_aside(path: Path) -> None:
    """Rename a file that a restart cannot use, since its owner may yet save something from it."""
    with writing(path), suppress(FileNotFoundError):
        path.replace(path.with_name(path.name + _REJECTED))


class Folder:
    """Creates the folder, and holds it until `close` or the end of the process.

    Several may hold it at once if all of them say that it is `shared`.
    """

    def __init__(self, path: Path, shared: bool = False) -> None:
        self.path = path
        self._mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        if path.exists() and not path.is_dir():
            raise OutputError(f"cannot write {path}: it is a file, and the output is a folder")
        with writing(path):
            despite_stale(lambda: path.mkdir(parents=True, exist_ok=True))
            if not shared and (task := lone_task()):
                self._claim(*task)
            self.locked = despite_stale(self._take_lock)

    def _claim(self, step: str, task: int) -> None:
        """Tasks that each run alone need a folder each. This works without locks too."""
        (self.path / f"{_CLAIM}{step}-{task}").touch()
        time.sleep(_CLAIM_PATIENCE)
        if len(list(self.path.glob(f"{_CLAIM}{step}-*"))) > 1:  # the claims stay, for latecomers
            raise InputError(
                f"{self.path}: srun started several tasks that would each write here as a run of "
                f"its own. For separate runs, give each its own --output. For one run: {ADVICE}"
            )

    def _take_lock(self) -> bool:
        """The kernel drops this kind of lock with its process, so none outlives its run."""
        self._lock = (self.path / LOCK).open("w+")
        deadline = time.monotonic() + _LOCK_PATIENCE
        while time.monotonic() < deadline:
            try:
                fcntl.flock(self._lock, self._mode | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
            except OSError as error:
                if not is_stale(error):
                    return False  # a file system without locks
                self._lock.close()
                raise
            else:
                return True
        self._lock.close()
        raise InputError(f"{self.path} is in use by another run: wait, or choose another --output")

    def resumes(self, restart: bool, overwrite: bool) -> bool:
        """Whether a run goes on from the checkpoint here. Refuses one that would lose results."""
        if overwrite:
            return False
        names = {path.name for path in self._results()}
        checkpoints = names & {CHECKPOINT, PREVIOUS}
        of_ground = {path.name for path in self.path.glob(_ORBITALS)}
        has_no_rows = names - checkpoints - of_ground <= {RESULTS, STATES}
        unstarted = has_no_rows and self._status() in ("running", "failed")
        if not names or unstarted or (restart and checkpoints):
            return bool(checkpoints)
        choices = "--overwrite replaces them, and --output names another folder"
        if restart:
            raise InputError(f"{self.path} holds results but no {CHECKPOINT} to resume: {choices}")
        raise InputError(f"{self.path} already holds results: --restart continues them, {choices}")

    def clear(self) -> None:
        """Delete an earlier run's files, and no others."""
        partial = [path for name in _RESULT_PATTERNS for path in self.path.glob(name + PARTIAL)]
        for path in (*self._results(), *partial, self.path / LOG):
            with writing(path):
                path.unlink(missing_ok=True)

    def close(self) -> None:
        with suppress(OSError):
            self._lock.close()
        for claim in self.path.glob(f"{_CLAIM}*"):
            with suppress(OSError):
                claim.unlink()

    def _results(self) -> list[Path]:
        return [path for pattern in _RESULT_PATTERNS for path in self.path.glob(pattern)]

    def _status(self) -> object:
        results = stored_json(self.path / RESULTS)
        versions = results.get("versions")
        return results.get("status") if isinstance(versions, dict) and "pwtd" in versions else None
