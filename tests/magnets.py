"""Small systems with spinors or a Hubbard U."""

import numpy as np

from tests.warm import crystal

FCC = (1 - np.eye(3)) / 2
HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1]])
THIRDS = np.array([[np.cos(a), np.sin(a), 0] for a in 2 * np.pi / 3 * np.arange(3)])


def pulse(direction=(1, 0, 0), volts=2, fs=0.24, **keys):
    laser = {"kind": "laser", "photon_energy": "14 eV", "peak": f"{volts} V/angstrom"}
    return laser | {"envelope": "sin2", "duration": f"{fs} fs", "direction": direction} | keys


def circular(**keys):
    return pulse(ellipticity=1, minor_direction="y", **keys)


def driven(system, field=None, step=0.02, fs=0.24, **propagation):
    steps = {"scheme": "pt-gl4", "step": f"{step} fs", "duration": f"{fs} fs"} | propagation
    return system | {"field": [field or pulse()], "propagation": steps}


def imidogen(table="sg15", cell=(8, 8, 9), **electrons):
    """A triplet, whose spin density changes sign at the hydrogen."""
    return crystal("NH", cell, [[4, 4, 3.5], [4.4, 4, 5.4]], 6, table, **electrons)


def hydrogen_iodide(**electrons):
    keys = {"spin_orbit": True} | electrons
    return crystal(["I", "H"], [11, 11, 13], [[0, 0, 0], [0, 0, 3.04]], 3, "dojo_fr", **keys)


def phosphinidene(moment, **electrons):
    keys = {"spin_orbit": True, "moments": [moment, [0, 0, 0]]} | electrons
    return crystal("PH", [9, 9, 10], [[0, 0, 0], [0, 0, 2.7]], 5, "dojo_fr", **keys)


def frustrated(table="sg15", **electrons):
    """Three hydrogen atoms far apart, whose spins lie at 120 degrees to each other."""
    keys = {"moments": THIRDS.tolist()} | electrons
    return crystal("HHH", HEXAGONAL * [12, 12, 9], 2.3 * THIRDS, 4, table, **keys)


def xenon_helide(**electrons):
    """In zinc blende's structure, which has no centre of inversion."""
    keys = {"spin_orbit": True, "kpoints": [2, 2, 2]} | electrons
    return crystal(["Xe", "He"], 11 * FCC, [[0, 0, 0], [2.75] * 3], 3, "dojo_fr", **keys)


def vector(series, name, unit=""):
    return np.array([series[f"{name}_{axis}{unit}"] for axis in "xyz"])
