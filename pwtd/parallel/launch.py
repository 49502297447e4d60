"""Finding the ranks that a launcher started. A serial run loads no MPI library."""

import os
import sys
from functools import cache
from types import ModuleType

from pwtd.errors import InputError
from pwtd.parallel.comm import Comm

# The innermost launcher first: an mpirun inside a Slurm job inherits Slurm's variables.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_MPIRUNS = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # srun sets none
ADVICE = (
    "Start pwtd with the launcher of the MPI that mpi4py loads. With pwtd[mpich] that is "
    f"{os.path.join(os.path.dirname(sys.executable), 'mpirun')}; srun may need --mpi=pmi2 or pmix"
)


@cache
def world() -> Comm:
    """All ranks of this run."""
    launched = _first_number(_SIZES)
    parallel = is_launched()
    if _told_serial() or not (parallel or "mpi4py.MPI" in sys.modules):
        return Comm()
    if (mpi := _start_mpi()) is None:
        return Comm()
    comm = Comm(mpi.COMM_WORLD.Dup())  # our own, so that a script's messages never meet ours
    if parallel and comm.size == 1 and (launched or launched_rank()) and not _from_srun():
        raise InputError(
            f"the launcher started {launched or 'several'} processes, but {mpi.get_vendor()[0]} "
            f"sees each as a run of its own. {ADVICE}"
        )
    return comm


def is_launched() -> bool:
    """Whether a launcher has started this process as one of several that may work together."""
    launched = _first_number(_SIZES)
    several = launched > 1 if launched else _any_set(_RANKS)
    return several and not _told_serial() and not _in_slurm_shell()


def speaks() -> bool:
    """Whether this process is the first of its run: known also when MPI cannot start."""
    if world.cache_info().currsize:
        return world().rank == 0
    return _told_serial() or launched_rank() == 0


def launched_rank() -> int:
    return _first_number(_RANKS)


def lone_task() -> tuple[str, int] | None:
    """The name of a Slurm step of several tasks and this one's number, if it runs by itself.

    That is either a farm of separate runs, or one run that srun failed to join up.
    """
    if not _from_srun() or _in_slurm_shell() or world().size > 1:
        return None
    numbers = (_first_number((f"SLURM_{name}",)) for name in ("JOB_ID", "RESTART_COUNT", "STEP_ID"))
    return ".".join(map(str, numbers)), _first_number(("SLURM_PROCID",))


def mpi_library() -> str | None:
    """The name and version of the MPI in use."""
    if not (world().mpi and (mpi := _start_mpi())):
        return None
    name, version = mpi.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _told_serial() -> bool:
    return os.environ.get("PWTD_SERIAL", "") not in ("", "0")


def _from_srun() -> bool:
    return _first_number(("SLURM_STEP_NUM_TASKS",)) > 1 and not _any_set(_MPIRUNS)


def _in_slurm_shell() -> bool:
    """Under the shell of `srun --pty bash`, whose other tasks will never join this one."""
    if "SLURM_PTY_PORT" not in os.environ or _any_set(_MPIRUNS):
        return False
    import psutil

    # A further srun inherits the variable, but its tasks have no terminal.
    is_the_task = _first_number(("SLURM_TASK_PID",)) == os.getpid()
    return not is_the_task and psutil.Process().terminal() is not None


def _start_mpi() -> ModuleType | None:
    """mpi4py's module, or None for a task of srun that has no means to reach the others."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)  # look at the library before it can abort
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if _from_srun():
            return None
        raise InputError(
            f"started by an MPI launcher, but mpi4py finds no MPI library ({error}). "
            "Load your cluster's MPI module, or install pwtd[mpich]"
        ) from None
    if not MPI.Is_initialized():
        vendor = MPI.get_vendor()[0]
        if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor in ("MPICH", "Intel MPI", "MVAPICH"):
            raise InputError(f"started by Open MPI's mpirun, but mpi4py loads {vendor}. {ADVICE}")
        if vendor == "Open MPI" and _from_srun() and not _any_set(_RANKS):
            return None  # it would abort
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI


def _any_set(names: tuple[str, ...]) -> bool:
    return any(name in os.environ for name in names)


def _first_number(names: tuple[str, ...]) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), 0)
