"""Settings in, results out: the Python API, which the command line uses too."""

from pwtd.simulation.api import check, run
from pwtd.simulation.pump_probe_scan import pump_probe
from pwtd.simulation.results import Result, Step

__all__ = ["Result", "Step", "check", "pump_probe", "run"]
