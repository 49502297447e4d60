"""Small crystals for the reduced basis. Their grids are far too coarse for it to save time."""

import numpy as np

SILICON = "Si 0 0 0\nSi 2.565 2.565 2.565"
PULSE = {
    "kind": "laser",
    "wavelength": "400 nm",
    "peak": "0.3 V/angstrom",
    "envelope": "sin2",
    "duration": "1.3 fs",
    "direction": [1, 0, 0],
}
KICK = {"kind": "kick", "strength": "0.005 1/bohr", "direction": [1, 0, 0]}


def crystal(atoms=SILICON, edge=10.26, cutoff=12, fields=(PULSE,), steps=(), **electrons):
    """Face-centred cubic."""
    cell = (edge / 2 * (1 - np.eye(3))).tolist()
    usual = {"scheme": "pt-cn", "step": "0.04 fs", "duration": "0.8 fs", "basis": "reduced"}
    return {
        "structure": {"unit": "bohr", "cell": cell, "atoms": atoms},
        "electrons": {"cutoff": f"{cutoff} Ha", "kpoints": [2, 2, 2]} | electrons,
        "field": list(fields),
        "propagation": usual | dict(steps),
    }


def changed(settings, **sections):
    return settings | {name: settings.get(name, {}) | keys for name, keys in sections.items()}
