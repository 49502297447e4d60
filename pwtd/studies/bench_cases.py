"""The benchmark's inputs, and one measured run: `python -m pwtd.studies.bench_cases`."""

import json
import sys
from collections import Counter
from math import prod
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from pwtd import timing
from pwtd.allocator import recycle_memory
from pwtd.io.input import read_settings
from pwtd.parallel.launch import world
from pwtd.resources import data_folder
from pwtd.simulation import Step, run

Input = dict[str, Any]

CRYSTALS = {"si8": (1, 40), "si64": (2, 20), "si216": (3, 10)}  # cubic cells on an edge, and steps
_WARM_UP = 2  # steps that are not timed
_APPLICATION = (
    "orbital FFTs",
    "density FFTs",
    "exchange-correlation",
    "projectors",
    "building projectors",
    "other Hamiltonian work",
)


def _pulse(peak: str, duration: str) -> list[Input]:
    laser = {"kind": "laser", "wavelength": "800 nm", "envelope": "sin2", "direction": [1, 0, 0]}
    return [laser | {"peak": peak, "duration": duration}]


def _molecule(name: str, edge: float) -> Input:
    from ase.build import molecule
    from ase.units import Bohr

    rows = [
        f"{a.symbol} {' '.join(map(str, a.position / Bohr + edge / 2))}" for a in molecule(name)
    ]
    return {"unit": "bohr", "cell": [edge] * 3, "atoms": "\n".join(rows)}


def _example(name: str) -> Input:
    return read_settings(data_folder("inputs") / f"{name}.in").as_input()["structure"]


def ladder_input(case: str) -> Input:
    """The first steps of PT-CN into a short 800 nm pulse."""
    structure, cutoff, steps = {
        "methane": lambda: (_molecule("CH4", 14), 12, 20),
        "benzene-15": lambda: (_example("benzene"), 15, 20),
        "benzene": lambda: (_example("benzene"), 30, 20),
        "c60": lambda: (_molecule("C60", 24), 30, 10),
    }[case]()
    return {
        "structure": structure,
        "electrons": {"cutoff": f"{cutoff} Ha"},
        "field": _pulse("1 V/angstrom", "16 fs"),
        "propagation": {"scheme": "pt-cn", "step": "0.05 fs", "duration": f"{0.05 * steps:g} fs"},
    }


def silicon_input(scheme: str, step_fs: float) -> Input:
    """Two cycles of 800 nm."""
    return {
        "structure": _example("silicon_dielectric"),
        "electrons": {"cutoff": "20 Ha", "kpoints": [2, 2, 2]},
        "field": _pulse("0.1 V/angstrom", "5.3 fs"),
        "propagation": {"scheme": scheme, "step": f"{step_fs} fs", "duration": "5.3 fs"},
    }


def hybrid_input() -> Input:
    """The example of ethylene with HSE06, whole."""
    example = read_settings(data_folder("inputs") / "ethylene_hybrid.in").as_input()
    steps = {key: example["propagation"][key] for key in ("scheme", "step", "duration")}
    return {key: example[key] for key in ("structure", "electrons", "field")} | {
        "propagation": steps
    }


def step_inputs() -> dict[str, dict[str, Input]]:
    """Steps after a kick, for each system and variant. PBE alone comes first."""
    systems: dict[str, tuple[Input, Input]] = {
        "si2": (_example("silicon_dielectric"), {"cutoff": "8 Ha", "kpoints": [4, 4, 4]}),
        "si8": (crystal_input("si8")["structure"], {"cutoff": "16 Ha", "kpoints": [2, 2, 2]}),
        "water": (_example("water_kick"), {"cutoff": "15 Ha", "coulomb": "isolated"}),
        "oxygen": (_molecule("O2", 14), {"cutoff": "15 Ha", "magnetization": 2}),
    }

    def variant(structure: Input, electrons: Input, name: str) -> Input:
        feedback = {"induced_field": True} if name == "induced_field" else {}
        electrons = electrons | {"xc": "pbe" if feedback else name}
        return _kicked(structure, electrons, "pt-gl4", 0.02, **feedback)

    names = "pbe", "r2scan", "scan", "rscan", "tpss", "revtpss"
    without_vacuum = *names, "m06-l", "tb-mbj", "induced_field"
    return {
        system: {n: variant(*keys, n) for n in (without_vacuum if "kpoints" in keys[1] else names)}
        for system, keys in systems.items()
    }


def magnet_inputs() -> dict[str, dict[str, Input]]:
    """Runge-Kutta's steps, which are four applications and little else. Collinear spin is first."""
    iodide = {"unit": "bohr", "cell": [14, 14, 16], "atoms": "I 7 7 7\nH 7 7 10.04"}
    spinors: dict[str, Input] = {
        "collinear": {"magnetization": 0},
        "spinors": {"moments": [[0, 0, 0]] * 2},
        "spin_orbit": {"spin_orbit": True},
    }
    shifted = {"kpoints": [1, 1, 2], "kpoint_shift": [0.5] * 3, "symmetry": False}
    u: dict[str, Input] = {"no_u": {}, "u": {"hubbard": {"Ni": "5 eV"}}}
    systems: dict[str, tuple[Input, Input, dict[str, Input]]] = {
        "hi": (iodide, {"cutoff": "15 Ha"}, spinors),
        "gaas": (_example("gallium_arsenide"), shifted | {"cutoff": "30 Ha"}, spinors),
        "nio": (
            _example("nickel_oxide"),
            shifted | {"cutoff": "30 Ha", "moments": [2, -2, 0, 0]},
            u,
        ),
    }
    roughly = {"pseudopotentials": "dojo_fr", "tolerance": 1e-3}
    return {
        system: {
            name: _kicked(structure, electrons | roughly | keys, "s-rk4", 0.001)
            for name, keys in variants.items()
        }
        for system, (structure, electrons, variants) in systems.items()
    }


def _kicked(structure: Input, electrons: Input, scheme: str, fs: float, **keys: Any) -> Input:
    return {
        "structure": structure,
        "electrons": electrons,
        "field": [{"kind": "kick", "strength": "0.001 1/bohr", "direction": [1, 0, 0]}],
        "propagation": {"scheme": scheme, "step": f"{fs} fs", "duration": f"{25 * fs:g} fs"} | keys,
        "parallel": {"threads": 1},
    }


def crystal_input(case: str) -> Input:
    """Silicon's cubic cell with k-points, or a supercell of it with displaced atoms."""
    from ase.build import bulk

    repeats, steps = CRYSTALS[case]
    atoms = bulk("Si", cubic=True, a=5.43).repeat(repeats)
    electrons: Input = {"cutoff": "16 Ha", "kpoints": [2, 2, 2], "kpoint_shift": [0.5] * 3}
    scheme = "pt-gl4"
    step = 0.1
    if repeats > 1:
        atoms.positions += np.random.default_rng(0).uniform(-0.05, 0.05, (len(atoms), 3))
        electrons = {"cutoff": "10 Ha", "kpoints": [1, 1, 1]}
        scheme = "pt-cn"
        step = 0.05
    rows = "\n".join(f"Si {x:.6f} {y:.6f} {z:.6f}" for x, y, z in atoms.positions)
    return {
        "structure": {"unit": "angstrom", "cell": [5.43 * repeats] * 3, "atoms": rows},
        "electrons": electrons,
        "field": _pulse("0.3 V/angstrom", "5.3 fs"),
        "propagation": {"scheme": scheme, "step": f"{step} fs", "duration": f"{step * steps:g} fs"},
    }


def measure(settings: Input, output: Path) -> dict[str, Any]:
    """Run, and time the steps after the first few."""
    marks: dict[bool, tuple[float, Counter[str], float, int]] = {}

    def mark(step: Step) -> None:
        now = perf_counter(), Counter(timing.seconds), step.values["applications"], step.index
        marks[step.index > _WARM_UP] = now

    summary = run(settings, output=output, callback=mark).summary
    ground = summary["ground_state"]
    result = {
        "planewaves": ground["planewaves"],
        "grid_points": prod(ground["fft_grid"]),
        "orbitals": len(ground["eigenvalues_ha"]) * summary["resources"]["kpoints_propagated"],
        "ground_state_seconds": ground["seconds"],
        "precision": summary["input"].get("propagation", {}).get("precision"),
        **summary["resources"],
    }
    if marks:
        (began, before, done, first) = marks[False]
        (ended, after, applications, last) = marks[True]
        count = applications - done
        spent = after - before
        result |= {
            "propagation_seconds": summary["propagation"]["seconds"],
            "builds_per_step": summary["propagation"]["exchange_builds"] / last,
            "applications_per_step": count / (last - first),
            "seconds_per_application": sum(spent[name] for name in _APPLICATION) / count,
            "fft_seconds_per_application": spent["orbital FFTs"] / count,
            "whole_seconds_per_application": (ended - began) / count,
        }
    return result


if __name__ == "__main__":
    recycle_memory()  # as the command line does
    measured = measure(json.loads(sys.argv[1]), Path(sys.argv[2]))
    if world().rank == 0:
        print(json.dumps(measured))
