"""Spectra and figures, from arrays in atomic units or from the folders of runs."""

from pwtd.analysis.figures import plot_runs, plot_spectra, plot_stopping
from pwtd.analysis.response import drude_weight, harmonic_intensity, polarizability, susceptibility
from pwtd.analysis.run import Run, read_run
from pwtd.analysis.spectrum import Spectrum, spectra
from pwtd.analysis.stopping import Stopping, stopping_powers
from pwtd.analysis.transform import Damping

__all__ = [
    "Damping",
    "Run",
    "Spectrum",
    "Stopping",
    "drude_weight",
    "harmonic_intensity",
    "plot_runs",
    "plot_spectra",
    "plot_stopping",
    "polarizability",
    "read_run",
    "spectra",
    "stopping_powers",
    "susceptibility",
]
