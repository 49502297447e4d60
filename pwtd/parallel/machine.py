"""The cores and the memory that each rank may use."""

import os
import resource
import socket
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

from pwtd.parallel.comm import Comm
from pwtd.parallel.launch import lone_task

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Share:
    """What a rank has to itself: the least of all ranks, so that all plan alike."""

    cores: float
    memory: int  # bytes
    node_memory: int = field(default=0, compare=False)  # of all ranks on the node of rank 0

    def threads(self, wanted: int | None = None) -> int:
        """As many as are asked for, here or in the environment, but at most one a core."""
        asked = [wanted, *(_number(os.environ.get(name)) for name in _THREAD_VARIABLES)]
        limit = next((count for count in asked if count and count < inf), inf)
        return max(1, int(min(limit, self.cores + 1e-6)))


def share_of_machine(comm: Comm) -> Share:
    import psutil

    host = socket.gethostname()
    mine = _physical_cores()
    everyone = comm.gather_all((host, mine, psutil.Process().memory_info().rss))
    neighbours = [(cores, held) for name, cores, held in everyone if name == host]
    users = Counter(core for cores, _ in neighbours for core in cores)
    free = psutil.virtual_memory().available + sum(held for _, held in neighbours)
    limits = [(inf, free), cgroup_limits(), slurm_limits(os.environ)]
    node_cores, node_memory = (min(column) for column in zip(*limits, strict=True))
    cores = min(sum(1 / users[core] for core in mine), node_cores / len(neighbours))
    if lone_task():  # the step's other tasks on this node need cores too
        tasks = len(os.environ.get("SLURM_GTIDS", "").split(","))
        cores = min(cores, slurm_limits(os.environ)[0] / tasks)
    shares = comm.gather_all((cores, int(node_memory / len(neighbours))))
    cores, memory = (min(column) for column in zip(*shares, strict=True))
    return Share(cores, memory, comm.broadcast(memory * len(neighbours)))


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Bind BLAS and OpenMP: those already loaded directly, later ones through the environment."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(count)))
    try:
        with threadpool_limits(count):
            yield
    finally:
        for name in _THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


def peak_memory(comm: Comm) -> int:
    """The most that any rank has held, in bytes."""
    # Linux's ru_maxrss starts from the parent's, which is wrong under a large one.
    status = _read(Path("/proc/self/status")).partition("VmHWM:")[2].split()
    peak = int(status[0]) if status else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return max(comm.gather_all(peak * (1 if sys.platform == "darwin" else 1024)))


def slurm_limits(environment: Mapping[str, str]) -> tuple[float, float]:
    """The job's cores and bytes on this node."""
    cores, per_node, per_core = (
        _number(environment.get(f"SLURM_{name}"))
        for name in ("CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU")
    )
    return cores, min(per_node, per_core * cores) * 2**20


def cgroup_limits(root: Path = Path("/")) -> tuple[float, float]:
    """The cores and bytes that a container or a scheduler allows, in cgroups 1 or 2."""
    cores = memory = inf
    for folder in _cgroup_folders(root):
        quota, _, period = _read(folder / "cpu.max").partition(" ")
        if not quota:
            quota, period = (_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        if _number(quota) < inf and _number(period) < inf:
            cores = min(cores, _number(quota) / _number(period))
        for name in ("memory.max", "memory.limit_in_bytes"):
            memory = min(memory, _number(_read(folder / name)))
    return cores, memory


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """This process's groups and their ancestors, whose limits bind it too."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            yield root / "sys/fs/cgroup" / controllers / level


def _physical_cores() -> set[str]:
    """A name for each core that this process may run on. Hyperthreads count once."""
    if not hasattr(os, "sched_getaffinity"):
        return {str(cpu) for cpu in range(os.cpu_count() or 1)}
    topology = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
    return {_read(Path(topology.format(cpu))) or str(cpu) for cpu in os.sched_getaffinity(0)}


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _number(text: str | None) -> float:
    """A limit: infinite where it is absent, zero, or a word such as `max`."""
    first = (text or "").split(",")[0].strip()
    return (int(first) or inf) if first.isdecimal() else inf
