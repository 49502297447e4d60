"""Kohn-Sham systems for the tests, and a short way to propagate one."""

import json
from collections import namedtuple
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pwtd.atoms.pseudo import find_pseudopotentials
from pwtd.atoms.structure import Structure
from pwtd.config import Electrons, Output
from pwtd.dynamics import Propagator
from pwtd.fields import Field, Gaussian, Laser
from pwtd.hamiltonian.setup import Ground
from pwtd.hamiltonian.sizes import Sizes
from pwtd.kohn_sham import KohnSham
from pwtd.observables.columns import observe
from pwtd.observables.snapshot import Snapshot
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from pwtd.scf.convergence import Convergence
from pwtd.tddft.evolution import TUNED_SOLVER
from pwtd.units import ANGSTROM, FS, SPEED_OF_LIGHT, VOLT_PER_ANGSTROM

Absorber = namedtuple("Absorber", ["width", "strength"])
TESTS = Path(__file__).parent
TABLES = {"psp8": TESTS / "data/pseudo/psp8"}


def reference(name):
    return json.loads((TESTS / "reference" / f"{name}.json").read_text())


def electrons(cutoff, density_cutoff=None, **keys):
    """The input's section, from values in atomic units."""
    density_cutoff = density_cutoff or 4 * cutoff
    return Electrons(cutoff="1 Ha").changed(cutoff=cutoff, density_cutoff=density_cutoff, **keys)


class System(KohnSham):
    def ground_state(self, tolerance=1e-8, max_iterations=200, unoccupied=0, start=None, **others):
        convergence = Convergence(self.layout.world, tolerance, max_iterations, **others)
        return super().ground_state(convergence, unoccupied, start)

    def sparing(self, orbitals):
        """For an absorber, which spares this ground state."""
        return self.after(Ground(lambda: orbitals, {}))


def row_of(problem, state, h):
    return observe(Snapshot(problem, state, h, Output()))


def build(symbols, cell, positions, cutoff, table="sg15", layout=None, fft="native", **options):
    cell = np.diag(np.broadcast_to(cell, 3)) if np.ndim(cell) < 2 else cell
    structure = Structure(tuple(symbols), cell, positions)
    pseudos = find_pseudopotentials(TABLES.get(table, table), symbols)
    sizes = Sizes(structure, pseudos, electrons(cutoff, **options))
    return System(sizes, layout or Layout(Comm()), fft)


def from_reference(name, **changes):
    system = reference(name)["system"]
    system["cutoff"] = system.pop("ecut")
    return build(**system | changes)


@cache
def solved(name, **changes):
    system = from_reference(name, **changes)
    return system, system.ground_state()


def hydrogen(edge=7, cutoff=4, bond=1.4, **options):
    positions = edge / 2 + np.outer([-0.5, 0.5], [0, 0, bond])
    return build("HH", edge, positions, cutoff, **options)


@cache
def solved_hydrogen():
    system = hydrogen()
    return system, system.ground_state(1e-10)


def laser(nm, volts_per_angstrom, centre_fs, fwhm_fs, direction=(1, 0, 0)):
    pulse = Laser(
        frequency=2 * np.pi * SPEED_OF_LIGHT / (10 * nm * ANGSTROM),
        peak=volts_per_angstrom * VOLT_PER_ANGSTROM,
        direction=direction,
        envelope=Gaussian(centre_fs * FS, fwhm_fs * FS),
    )
    return Field((pulse,))


def trajectory(
    system, ground, field, scheme, step_fs, duration_fs, tolerance=1e-6, accuracy=None, **options
):
    """The time series as arrays by column, with the last orbitals under "psi"."""
    implicit = not scheme.endswith("rk4")
    dtype = options.pop("dtype", np.complex64 if implicit and tolerance >= 1e-6 else complex)
    velocities = options.pop("velocities", None)
    problem = system.sparing(ground.orbitals).evolution(field, dtype, **options)
    propagator = Propagator(
        problem,
        scheme,
        problem.start(ground.orbitals, velocities),
        step_fs * FS,
        solver=replace(TUNED_SOLVER, tolerance=tolerance),
        accuracy=accuracy,
        longest_step=field.longest_step,
        orthonormalise=True,
    )
    rows = []
    while True:
        row = row_of(problem, propagator.state, propagator.h)
        row |= {"time_fs": propagator.time / FS, "applications": propagator.applications}
        ions = propagator.state.ions
        rows.append(row | ({"positions": ions.positions} if ions else {}))
        if propagator.time >= duration_fs * FS:
            return {key: np.array([r[key] for r in rows]) for key in rows[0]} | {
                "psi": propagator.psi
            }
        propagator.advance(duration_fs * FS)
