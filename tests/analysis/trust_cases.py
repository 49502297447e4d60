"""Small crystals and molecules, and their spectra."""

from pwtd.analysis import spectra
from tests.checks.cases import run

WATER = "O 0 0 0.22\nH 0 1.43 -0.89\nH 0 -1.43 -0.89"


def pulse(nm, intensity, fs, direction="x", envelope_on="vector_potential"):
    return {
        "kind": "laser",
        "wavelength": f"{nm} nm",
        "intensity": f"{intensity} W/cm2",
        "envelope": "sin2",
        "envelope_on": envelope_on,
        "duration": f"{fs} fs",
        "direction": direction,
    }


def crystal(*fields, element="Si", cutoff=4, k=2, electrons=None, **steps):
    """Silicon, diamond or aluminium. Other keywords are keys of [propagation]."""
    a = {"Si": 5.13, "C": 3.37, "Al": 3.825}[element]
    atoms = "Al 0 0 0" if element == "Al" else f"{element} 0 0 0\n{element} .25 .25 .25"
    keys = {"cutoff": f"{cutoff} Ha", "kpoints": [k] * 3}
    if element == "Al":
        keys |= {"pseudopotentials": "dojo", "temperature": "0.02 Ha"}
    cell = [[0, a, a], [a, 0, a], [a, a, 0]]
    sections = {
        "structure": {"unit": "bohr", "cell": cell, "coordinates": "fractional", "atoms": atoms},
        "electrons": keys | (electrons or {}),
        "field": list(fields),
        "propagation": steps,
    }
    return {name: keys for name, keys in sections.items() if keys}


def with_steps(settings, **steps):
    return settings | {"propagation": settings["propagation"] | steps}


def spectrum_of(settings, folder, **options):
    run(settings, output=folder)
    return spectra(folder, **options)[0]
