"""The frozen potential and the scissor, against sums over the eigenstates of dense matrices."""

from functools import cache

import numpy as np
import pytest

from pwtd.analysis import Damping, bands, spectra
from pwtd.dynamics import State
from pwtd.hamiltonian.ingredients import Drive
from pwtd.units import EV
from tests.checks.cases import kick, laser, molecule, run
from tests.reduced_cases import KICK, PULSE, changed, crystal
from tests.systems import build

slow = pytest.mark.validation
EDGE = 10.26
SHIFT = [[0.5, 0.5, 0.5], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]


@cache
def transitions(cutoff, count):
    """Silicon's energies of transition, and each one's share of epsilon - 1 along x."""
    cell, positions = EDGE / 2 * (1 - np.eye(3)), np.array([[0, 0, 0], [EDGE / 4] * 3])
    system = build(["Si"] * 2, cell, positions, cutoff, kpoints=(count,) * 3, kpoint_shift=SHIFT)
    state = State(system.ground_state().orbitals)
    hamiltonian = system.hamiltonian()
    density = hamiltonian.build(state, positions).given.density
    drives = (Drive(vector_potential=np.array([a, 0, 0])) for a in (0, 1e-4, -1e-4))
    at = [hamiltonian.build(state, positions, drive, density) for drive in drives]
    energies, shares = [], []
    for index, block in enumerate(system.space.blocks):
        h, above, below = (each.apply(index, np.eye(block.width, dtype=complex)).T for each in at)
        levels, u = np.linalg.eigh(h)
        velocities = u[:, 4:].conj().T @ (above - below) @ u[:, :4] / 2e-4
        energies.append(w := levels[4:, None] - levels[:4])
        shares.append(8 * np.pi * block.weight * abs(velocities) ** 2 / w**3)
    return np.concatenate(energies, None), np.concatenate(shares, None) / system.structure.volume


def kicked(folder, cutoff, count, fs, scissor, **steps):
    keys = {"scheme": "pt-gl4", "step": "0.06 fs", "duration": f"{fs} fs", "potential": "frozen"}
    field = KICK | {"strength": "0.002 1/bohr"}
    electrons = {"kpoints": [count] * 3, "kpoint_shift": SHIFT, "scissor": f"{scissor} eV"}
    result = run(
        crystal(cutoff=cutoff, fields=[field], steps=keys | steps, **electrons), output=folder
    )
    (found,) = spectra(folder, Damping(), max_energy=10 * EV)
    return result, found


@pytest.mark.parametrize(
    ("basis", "cutoff", "count", "fs"),
    [
        ("planewaves", 4, 1, 8),
        pytest.param("planewaves", 12, 2, 14, marks=slow),
        pytest.param("reduced", 12, 2, 14, marks=slow),
    ],
)
def test_the_scissor_moves_the_edge_and_gives_the_sum_over_states(
    basis, cutoff, count, fs, tmp_path
):
    w, shares = transitions(cutoff, count)
    edges, gaps = [], []
    for scissor in 0, 1:
        result, found = kicked(tmp_path / str(scissor), cutoff, count, fs, scissor, basis=basis)
        exact = 1 + shares @ (w / (w + scissor * EV))
        x, y = found.table["energy_ev"], found.table["epsilon_imag"]
        rising = slice(np.searchsorted(x, 1 + scissor), np.argmax(y > 0.6 * y.max()))
        edges.append(np.interp(y.max() / 2, np.maximum.accumulate(y[rising]), x[rising]))
        gaps.append(result.ground_state["gap_ha"] / EV)
        print(found.summary["dielectric_constant"], exact, edges, result.summary["warnings"])
        assert found.summary["dielectric_constant"] == pytest.approx(exact, rel=0.01)
    assert np.diff(edges) == pytest.approx(1, abs=0.02) and np.diff(gaps) == pytest.approx(1)


def test_the_bands_have_the_scissor(tmp_path):
    levels = []
    for scissor in "0 eV", "0.7 eV":
        settings = crystal(cutoff=4, scissor=scissor, fields=()) | {"propagation": None}
        run({k: x for k, x in settings.items() if x}, output=tmp_path / scissor)
        table = bands(tmp_path / scissor, "GX").tables[""]
        levels.append(table["energy_ev"])
    assert levels[1] - levels[0] == pytest.approx(0.7 * (table["band"] > 4), abs=2e-3)


@slow
def test_spinors_and_two_spins_have_the_closed_shells_scissor():
    steps = {"basis": "planewaves", "scheme": "pt-gl4", "duration": "0.4 fs"}
    plain = crystal(cutoff=3, fields=[PULSE], steps=steps, scissor="2 eV", kpoints=[2, 1, 1])
    others = {}, {"magnetization": 0}, {"moments": [[0, 0, 0], [0, 0, 0]]}, {"scissor": "0 eV"}
    own, spins, spinors, without = (
        run(changed(plain, electrons=keys)).timeseries["current_x_au"] for keys in others
    )
    assert abs(np.array([spins, spinors]) - own).max() < 1e-3 * np.ptp(own)
    assert abs(without - own).max() > 0.01 * np.ptp(own)


def test_a_frozen_molecule_rings_at_its_gap_and_keeps_its_energy(tmp_path):
    steps = {"scheme": "pt-gl4", "step": "0.03 fs", "duration": "3 fs", "potential": "frozen"}
    result = run(molecule(kick(), electrons={"unoccupied": 3}, **steps), output=tmp_path)
    ground = result.ground_state
    lines = (np.array(ground["unoccupied_eigenvalues_ha"]) - ground["homo_ha"]) / EV
    (found,) = spectra(tmp_path, Damping(fit=True))
    assert abs(found.peaks["energy_ev"][0] - lines).min() < 0.01
    energy = result.timeseries["energy_ha"]
    assert energy == pytest.approx(ground["total_energy_ha"] + 1e-6, abs=2e-6)


def test_a_frozen_potential_gains_the_fields_work():
    steps = {"scheme": "pt-gl4", "step": "0.01 fs", "duration": "0.5 fs", "potential": "frozen"}
    figures = run(molecule(laser(120, 2, 0.5), **steps)).summary["propagation"]
    assert (
        figures["field_work_ha"] > 1e-3 > figures["energy_mismatch_ha"] / figures["field_work_ha"]
    )
