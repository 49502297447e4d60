"""The benchmark's inputs, and one measured run: `python -m pwtd.studies.bench_cases`."""

import json
import sys
from collections import Counter
from functools import partial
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

Input = dict[str, Any]  # JSON
_WARM_UP = 2  # steps that are not timed
_APPLICATION = (
    "orbital FFTs",
    "density FFTs",
    "exchange-correlation",
    "projectors",
    "building projectors",
    "other Hamiltonian work",
)


def _molecule(name: str, edge: float) -> Input:
    from ase.build import molecule
    from ase.units import Bohr

    rows = [
        f"{a.symbol} {' '.join(map(str, a.position / Bohr + edge / 2))}" for a in molecule(name)
    ]
    return {"unit": "bohr", "cell": [edge] * 3, "atoms": "\n".join(rows)}


def _example(name: str) -> Input:
    return read_settings(data_folder("inputs") / f"{name}.in").as_input()["structure"]


def _crystal(repeats: int) -> Input:
    """Silicon's cubic cell, or a supercell of it with displaced atoms."""
    from ase.build import bulk

    atoms = bulk("Si", cubic=True, a=5.43).repeat(repeats)
    if repeats > 1:
        atoms.positions += np.random.default_rng(0).uniform(-0.05, 0.05, (len(atoms), 3))
    rows = "\n".join(f"Si {x:.6f} {y:.6f} {z:.6f}" for x, y, z in atoms.positions)
    return {"unit": "angstrom", "cell": [5.43 * repeats] * 3, "atoms": rows}


def _pulse(peak: str, duration: str) -> Input:
    laser = {"kind": "laser", "wavelength": "800 nm", "envelope": "sin2", "direction": [1, 0, 0]}
    return laser | {"peak": peak, "duration": duration}


def _input(structure: Input, electrons: Input, field: Input, steps: Input) -> Input:
    return {"structure": structure, "electrons": electrons, "field": [field], "propagation": steps}


def _steps(scheme: str, step_fs: float, count: float) -> Input:
    return {"scheme": scheme, "step": f"{step_fs} fs", "duration": f"{count * step_fs:g} fs"}


def _kicked(structure: Input, electrons: Input, steps: Input) -> Input:
    kick = {"kind": "kick", "strength": "0.001 1/bohr", "direction": [1, 0, 0]}
    return _input(structure, electrons, kick, steps) | {"parallel": {"threads": 1}}


def ladder_input(case: str) -> Input:
    """The first steps into a short 800 nm pulse."""
    long = _pulse("1 V/angstrom", "16 fs")
    short = _pulse("0.3 V/angstrom", "5.3 fs")
    shifted = {"cutoff": "16 Ha", "kpoints": [2, 2, 2], "kpoint_shift": [0.5] * 3}
    gamma = {"cutoff": "10 Ha", "kpoints": [1, 1, 1]}
    pt_cn = partial(_steps, "pt-cn", 0.05)
    return {
        "methane": lambda: _input(_molecule("CH4", 14), {"cutoff": "12 Ha"}, long, pt_cn(20)),
        "benzene-15": lambda: _input(_example("benzene"), {"cutoff": "15 Ha"}, long, pt_cn(20)),
        "benzene": lambda: _input(_example("benzene"), {"cutoff": "30 Ha"}, long, pt_cn(20)),
        "c60": lambda: _input(_molecule("C60", 24), {"cutoff": "30 Ha"}, long, pt_cn(10)),
        "si8": lambda: _input(_crystal(1), shifted, short, _steps("pt-gl4", 0.1, 40)),
        "si64": lambda: _input(_crystal(2), gamma, short, pt_cn(20)),
        "si216": lambda: _input(_crystal(3), gamma, short, pt_cn(10)),
    }[case]()


def silicon_input(scheme: str, step_fs: float) -> Input:
    """Two cycles of 800 nm."""
    electrons = {"cutoff": "20 Ha", "kpoints": [2, 2, 2]}
    steps = _steps(scheme, step_fs, 5.3 / step_fs)
    return _input(
        _example("silicon_dielectric"), electrons, _pulse("0.1 V/angstrom", "5.3 fs"), steps
    )


def dense_input(case: str) -> Input:
    """Dense k-grids through a short pulse of 1600 nm, or else the whole example of harmonics."""
    if case == "dense-harmonics":
        example = read_settings(data_folder("inputs") / "silicon_harmonics.in").as_input()
        return {key: example[key] for key in ("structure", "electrons", "field", "propagation")}
    silicon = _example("silicon_dielectric")
    cell = (3.98 * (1 - np.eye(3))).tolist()
    oxide = {"unit": "bohr", "cell": cell, "atoms": "Mg 0 0 0\nO 3.98 0 0"}
    layer = {"cutoff": "35 Ha", "kpoints": [36, 36, 1], "coulomb": "slab"}
    structure, electrons, direction = {
        "dense-32": (silicon, {"cutoff": "16 Ha", "kpoints": [32] * 3}, "x"),
        "dense-mgo": (oxide, {"cutoff": "35 Ha", "kpoints": [12] * 3}, "x"),
        "dense-bn": (_example("boron_nitride"), layer, "y"),
    }.get(case, (silicon, {"cutoff": "16 Ha", "kpoints": [16] * 3}, "x"))
    laser = {"kind": "laser", "wavelength": "1600 nm", "envelope": "sin2", "direction": direction}
    pulse = laser | {"intensity": "5e11 W/cm2", "duration": "8 fs"}
    basis = {"basis": "planewaves" if case == "dense-planewaves" else "auto"}
    return _input(structure, electrons, pulse, _steps("pt-gl4", 0.08, 100) | basis)


def hybrid_input() -> Input:
    """The example of ethylene with HSE06, whole."""
    example = read_settings(data_folder("inputs") / "ethylene_hybrid.in").as_input()
    system = {key: example[key] for key in ("structure", "electrons", "field")}
    steps = {key: example["propagation"][key] for key in ("scheme", "step", "duration")}
    return system | {"propagation": steps}


def step_inputs() -> dict[str, dict[str, Input]]:
    """Steps after a kick, for each system and variant. PBE alone comes first."""
    systems: dict[str, tuple[Input, Input]] = {
        "si2": (_example("silicon_dielectric"), {"cutoff": "8 Ha", "kpoints": [4, 4, 4]}),
        "si8": (_crystal(1), {"cutoff": "16 Ha", "kpoints": [2, 2, 2]}),
        "water": (_example("water_kick"), {"cutoff": "15 Ha", "coulomb": "isolated"}),
        "oxygen": (_molecule("O2", 14), {"cutoff": "15 Ha", "magnetization": 2}),
    }

    def variant(structure: Input, electrons: Input, name: str) -> Input:
        feedback = {"induced_field": True} if name == "induced_field" else {}
        electrons = electrons | {"xc": "pbe" if feedback else name}
        return _kicked(structure, electrons, _steps("pt-gl4", 0.02, 25) | feedback)

    names = "pbe", "r2scan", "scan", "rscan", "tpss", "revtpss"
    bulk = *names, "m06-l", "tb-mbj", "induced_field"  # these need a cell with no vacuum
    return {
        system: {
            name: variant(structure, keys, name) for name in (bulk if "kpoints" in keys else names)
        }
        for system, (structure, keys) in systems.items()
    }


def magnet_inputs() -> dict[str, dict[str, Input]]:
    """Runge-Kutta's steps, which are four applications and little else. Collinear spin is first."""
    iodide = {"unit": "bohr", "cell": [14, 14, 16], "atoms": "I 7 7 7\nH 7 7 10.04"}
    spinors: dict[str, Input] = {
        "collinear": {"magnetization": 0},
        "spinors": {"moments": [[0, 0, 0]] * 2},
        "spin_orbit": {"spin_orbit": True},
    }
    shifted = {
        "cutoff": "30 Ha",
        "kpoints": [1, 1, 2],
        "kpoint_shift": [0.5] * 3,
        "symmetry": False,
    }
    u: dict[str, Input] = {"no_u": {}, "u": {"hubbard": {"Ni": "5 eV"}}}
    systems: dict[str, tuple[Input, Input, dict[str, Input]]] = {
        "hi": (iodide, {"cutoff": "15 Ha"}, spinors),
        "gaas": (_example("gallium_arsenide"), shifted, spinors),
        "nio": (_example("nickel_oxide"), shifted | {"moments": [2, -2, 0, 0]}, u),
    }
    roughly = {"pseudopotentials": "dojo_fr", "tolerance": 1e-3}
    return {
        system: {
            name: _kicked(structure, electrons | roughly | keys, _steps("s-rk4", 0.001, 25))
            for name, keys in variants.items()
        }
        for system, (structure, electrons, variants) in systems.items()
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
        "whole_seconds": sum(summary["seconds"].values()),
        "checkpoint_seconds": summary["seconds"]["checkpoints"],
        "ground_state_seconds": ground["seconds"],
        "precision": summary["input"].get("propagation", {}).get("precision"),
        **summary["resources"],
    }
    if marks:
        began, before, done, first = marks[False]
        ended, after, applications, last = marks[True]
        count = applications - done
        spent = after - before
        result |= {
            "propagation_seconds": summary["propagation"]["seconds"],
            "builds_per_step": summary["propagation"].get("exchange_builds", 0) / last,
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
