"""Telling ASE which rank this is, so that only rank 0 writes its files and logs.

By itself ASE decides once, at its first use, by whether mpi4py has been imported. But pwtd imports
that late, and in a task farm may leave it unstarted.
"""

from importlib import import_module
from typing import Any

from pwtd.parallel.launch import is_launched, world


def share_ranks_with_ase() -> None:
    """MPI starts only when ASE or pwtd needs it. A choice that another code has made stays."""
    if is_launched():
        parallel = import_module("ase.parallel")
        is_automatic = isinstance(parallel.world, parallel.MPI)
        if is_automatic and isinstance(parallel.world.comm, parallel.DummyMPI | None):
            parallel.world.comm = _Undecided()


class _Undecided:
    def __getattr__(self, name: str) -> Any:
        parallel = import_module("ase.parallel")
        parallel.world.comm = parallel.MPI4PY() if world().size > 1 else parallel.DummyMPI()
        return getattr(parallel.world.comm, name)
