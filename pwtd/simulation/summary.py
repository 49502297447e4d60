"""The content of results.json."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from pwtd import __version__
from pwtd.errors import PwtdError
from pwtd.hamiltonian.terms import TERMS
from pwtd.io.header import Header
from pwtd.parallel.launch import mpi_library
from pwtd.simulation.system import System
from pwtd.units import in_unit
from pwtd.xc import libxc

_LIBRARIES = ("numpy", "scipy", "pyfftw", "pyscf", "pylibxc", "h5py", "mpi4py", "ase", "spglib")
_TOTALS = (
    "steps",
    "applications",
    "iterations",
    "rejected_steps",
    "divided_steps",
    "seconds",
)


def summarise(system: System, header: Header, status: str, warnings: list[str]) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "status": status,
        "input": system.settings.as_input(),
        "versions": {**_versions(), "mpi": mpi_library()},
        "warnings": list(warnings),
        "resources": system.resources | {"peak_memory_bytes": header.peak_memory},
    }
    if system.settings.electrons:
        with suppress(PwtdError):  # the run itself says that it is missing
            summary["versions"]["libxc"] = libxc.version()
    if header.ground_state:
        summary["ground_state"] = header.ground_state
    if position := header.position:
        summary["propagation"] = {
            system.time_column: in_unit(position.time, system.time_unit),
            **{name: getattr(position, name) for name in _TOTALS},
            **{name: position.parts.get(name, 0) for term in TERMS for name in term.counters},
            **position.figures,
        }
    return summary | {"seconds": header.seconds}


@cache
def _versions() -> dict[str, str]:
    versions = {"pwtd": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
