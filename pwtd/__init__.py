"""Real-time TDDFT in planewaves, in the parallel transport gauge."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pwtd.errors import ConvergenceError, InputError, OutputError, PwtdError
from pwtd.parallel.ase_world import share_ranks_with_ase

if TYPE_CHECKING:
    from pwtd.calculator import Calculator as Calculator
    from pwtd.models import propagate as propagate
    from pwtd.simulation import Result as Result
    from pwtd.simulation import Step as Step
    from pwtd.simulation import pump_probe as pump_probe
    from pwtd.simulation import run as run

__version__ = "0.1.0"

share_ranks_with_ase()

# Imported on first use, so that the command line loads only what it needs.
_HOMES = {
    "run": "pwtd.simulation",
    "pump_probe": "pwtd.simulation",
    "Result": "pwtd.simulation",
    "Step": "pwtd.simulation",
    "propagate": "pwtd.models",
    "Calculator": "pwtd.calculator",
}

__all__ = ["ConvergenceError", "InputError", "OutputError", "PwtdError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pwtd' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
