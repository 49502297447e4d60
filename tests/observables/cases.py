"""Tiny systems of each kind, and short ways to drive them."""

import json

import numpy as np

from tests.checks.cases import molecule
from tests.helpers import run_python
from tests.warm import aluminium, crystal

FCC = 5.13 * (1 - np.eye(3))
COUNTED = {"excited_electrons": True, "populations": True}


def hydrogen(**electrons):
    return molecule(electrons=electrons)


def silicon(**electrons):
    places = [[0, 0, 0], [2.565] * 3]
    return crystal(["Si"] * 2, FCC, places, 4, "sg15", **{"kpoints": [2, 2, 2]} | electrons)


def metal(**electrons):
    return aluminium(**{"ecut": 4, "kpoints": [2, 2, 2]} | electrons)


KINDS = {"molecule": hydrogen, "crystal": silicon, "metal": metal}


def kick(strength=0.01, fs=0, direction="z", **keys):
    given = {"strength": f"{strength} 1/bohr", "time": f"{fs} fs", "direction": direction}
    return {"kind": "kick", **given, **keys}


def pulse(ev, volts_per_angstrom, fs, direction="z", **keys):
    return {
        "kind": "laser",
        "photon_energy": f"{ev} eV",
        "peak": f"{volts_per_angstrom} V/angstrom",
        "envelope": "sin2",
        "envelope_on": "vector_potential",
        "duration": f"{fs} fs",
        "direction": direction,
    } | keys


def driven(system, fields, step, duration, output=None, **propagation):
    steps = {"step": step if step == "auto" else f"{step} fs", "duration": f"{duration} fs"}
    return system | {"field": fields, "propagation": steps | propagation, "output": output or {}}


def moving(system, *velocities):
    structure = system["structure"] | {"velocities": list(velocities), "velocity_unit": "au"}
    return system | {"structure": structure}


def as_toml(settings):
    def table(heading, keys):
        return heading + "\n" + "".join(f"{key} = {json.dumps(x)}\n" for key, x in keys.items())

    fields = [table("[[field]]", entry) for entry in settings["field"]]
    return "".join([table(f"[{n}]", keys) for n, keys in settings.items() if n != "field"] + fields)


def run_on_two_ranks(settings, folder):
    call = "pwtd.run(json.loads(sys.argv[1]), output=sys.argv[2], restart=True)"
    done = run_python(["-c", f"import json, sys, pwtd; {call}", json.dumps(settings), folder], 2)
    assert done.returncode == 0, done.stderr


def signal(result, prefix=""):
    series = result.timeseries
    return series.get(f"{prefix}dipole_z_au", series.get(f"{prefix}current_z_au"))
