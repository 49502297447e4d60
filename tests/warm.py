"""Inputs with a temperature, as dictionaries for `pwtd.run`."""

import numpy as np

from tests.systems import reference


def crystal(symbols, cell, positions, ecut, table="dojo", **electrons):
    """Lengths are in bohr, and `ecut`, each U and a plain `temperature` in Hartree."""
    rows = (f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, positions, strict=True))
    if isinstance(electrons.get("temperature"), float):
        electrons["temperature"] = f"{electrons['temperature']} Ha"
    if "hubbard" in electrons:
        electrons["hubbard"] = {shell: f"{u} Ha" for shell, u in electrons["hubbard"].items()}
    return {
        "structure": {"unit": "bohr", "cell": np.array(cell).tolist(), "atoms": "\n".join(rows)},
        "electrons": {"cutoff": f"{ecut} Ha", "pseudopotentials": table, **electrons},
    }


def named(name, **changes):
    return crystal(**reference(name)["system"] | changes)


def aluminium(**changes):
    """A small one."""
    return named("aluminium", **{"ecut": 5, "kpoints": [3, 3, 3], "temperature": 0.02} | changes)


def pulse(nm, volts_per_angstrom, centre_fs, fwhm_fs, direction=(1, 0, 0)):
    return {
        "kind": "laser",
        "wavelength": f"{nm} nm",
        "peak": f"{volts_per_angstrom} V/angstrom",
        "centre": f"{centre_fs} fs",
        "fwhm": f"{fwhm_fs} fs",
        "direction": list(direction),
    }


def kick(strength, direction=(1, 0, 0)):
    return {"kind": "kick", "strength": f"{strength} 1/bohr", "direction": list(direction)}


def driven(settings, field, scheme, step_fs, duration_fs, **propagation):
    step = step_fs if step_fs == "auto" else f"{step_fs} fs"
    steps = {"scheme": scheme, "step": step, "duration": f"{duration_fs} fs", **propagation}
    return settings | {"field": [field] if field else [], "propagation": steps}
