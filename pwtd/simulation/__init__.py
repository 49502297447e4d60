"""Settings in, results out: the Python API, which the command line uses too."""

from pwtd.simulation.api import check, run
from pwtd.simulation.results import Result, Step
from pwtd.simulation.scan import pump_probe

__all__ = ["Result", "Step", "check", "pump_probe", "run"]
