"""Spectra and figures, from arrays in atomic units or from the folders of runs."""

from pwtd.analysis.band_structure import bands
from pwtd.analysis.carriers import populations
from pwtd.analysis.figures import plot_runs, plot_spectra, plot_stopping
from pwtd.analysis.focal_average import focus
from pwtd.analysis.gabor_transform import gabor
from pwtd.analysis.near_fields import near_field
from pwtd.analysis.photoemission import photoelectrons
from pwtd.analysis.pump_probe import transient_absorption
from pwtd.analysis.response import drude_weight, harmonic_intensity, polarizability, susceptibility
from pwtd.analysis.results import Picture, Spectrum, Stopping
from pwtd.analysis.run import Run, read_run
from pwtd.analysis.slices import movie
from pwtd.analysis.spectrum import spectra
from pwtd.analysis.stopping import stopping_powers
from pwtd.analysis.transform import Damping
from pwtd.analysis.transition_analysis import transitions
from pwtd.analysis.vibrations import infrared

__all__ = [
    "Damping",
    "Picture",
    "Run",
    "Spectrum",
    "Stopping",
    "bands",
    "drude_weight",
    "focus",
    "gabor",
    "harmonic_intensity",
    "infrared",
    "movie",
    "near_field",
    "photoelectrons",
    "plot_runs",
    "plot_spectra",
    "plot_stopping",
    "polarizability",
    "populations",
    "read_run",
    "spectra",
    "stopping_powers",
    "susceptibility",
    "transient_absorption",
    "transitions",
]
