"""Projectors on the grid against those in planewaves, which another test holds to their energy."""

import numpy as np
import pytest

from pwtd.atoms.pseudo import find_pseudopotentials
from pwtd.dynamics import State
from pwtd.errors import InputError
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.sizes import confined
from pwtd.hamiltonian.terms import Hartree, KleinmanBylander
from pwtd.hamiltonian.total import Hamiltonian
from tests.basis.against_numpy import ENGINES
from tests.systems import Absorber, build, from_reference, laser, reference, trajectory

SLANTED = np.array([[7.0, 0, 0], [1, 7, 0], [0.5, -1, 8]])
SMALL = 3.4 * (1 - np.eye(3))  # an atom's sphere overlaps its own images
POSITIONS = np.array([[0.3, 6.1, 3.2], [-2.8, 3.5, 7.6]])
A = np.array([0.1, 0.05, -0.2])
CASES = {
    "d projectors, spin": (["N", "H"], SLANTED, A, {"table": "dojo", "magnetization": 2}),
    "f projectors, k-points": (["Au", "H"], SLANTED, A, {"kpoints": (1, 1, 3)}),
    "small cell": (["C", "Si"], SMALL, A, {"kpoints": (2, 1, 1)}),
    "no field": (["O", "O"], SLANTED, 0 * A, {"density_cutoff": 50}),
    "strong field": (["C", "Si"], SLANTED, 5 * A, {}),
}


def nonlocal_part(case, projectors, fft="native", dtype=complex, mixed=False):
    symbols, cell, a, options = CASES[case]
    system = build(symbols, cell, POSITIONS, 8, fft=fft, projectors=projectors, **options)
    space = system.space
    blocks = [b.random(b.bands) * np.exp(-(b.vectors**2).sum(0) / 8) for b in space.blocks]
    psi = np.concatenate([(p.T / np.linalg.norm(p, axis=1)).T.ravel() for p in blocks])
    if mixed:
        psi = space.rotate(psi, [np.diag(np.linspace(0.3, 1, b.bands)) for b in space.blocks])
    state, drive = State(psi.astype(dtype)), Drive(vector_potential=a)
    hamiltonian = Hamiltonian(system.hamiltonian(dtype).setup, [KleinmanBylander, Hartree])
    h_psi, h = hamiltonian.act(state, POSITIONS, drive)
    unused = hamiltonian.build(state, POSITIONS, drive, h.given.density)
    others = space.split(psi.conj().astype(dtype))[-1][:3]
    values = h_psi, h.apply(len(blocks) - 1, others), list(h.energies.values()), h.forces()
    return *values, h.current(), unused.current(), unused.forces()


@pytest.mark.parametrize("fft", ENGINES)
@pytest.mark.parametrize("case", CASES)
def test_operator_energy_forces_and_current_are_those_in_planewaves(case, fft):
    expected = nonlocal_part(case, "planewaves")
    for dtype, tolerance in (complex, 5e-7), (np.complex64, 1e-5):
        for ours, exact in zip(nonlocal_part(case, "grid", fft, dtype), expected, strict=True):
            assert abs(np.subtract(ours, exact)).max() < tolerance


def test_a_mixed_state_too():
    pair = (nonlocal_part("small cell", way, mixed=True) for way in ("grid", "planewaves"))
    assert max(abs(np.subtract(a, b)).max() for a, b in zip(*pair, strict=True)) < 5e-7


def test_a_trajectory_with_moving_ions_and_an_absorber_is_the_same():
    water, rows = reference("water")["system"], []
    for way in "planewaves", "grid":
        system = build(water["symbols"], 9, water["positions"], 6, projectors=way)
        steps = system.ground_state(1e-7), laser(150, 2, 0.1, 0.1), "pt-cn", 0.02, 0.2, 1e-8
        moving = {"velocities": 1e-3 * np.eye(3), "absorber": Absorber(1.5, 0.3)}
        rows.append(trajectory(system, *steps, gauge="velocity", **moving))
    for name in "energy_ha", "dipole_x_au", "positions":
        assert abs(rows[0][name] - rows[1][name]).max() < 2e-6 < 1e-3 * np.ptp(rows[0][name])


def test_the_grid_is_taken_where_it_is_cheaper():
    assert from_reference("benzene").sizes.projector_points
    assert not from_reference("silicon").sizes.projector_points
    assert from_reference("benzene", projectors="planewaves").sizes.projector_points == 0


def test_a_grid_that_is_too_coarse_is_refused():
    with pytest.raises(InputError, match=r"electrons.projectors: .* coarse for those of Si"):
        build(["Si"], 9, [[0, 0, 0]], 0.3, projectors="grid")


def test_a_vector_potential_beyond_all_reach_takes_the_widest_fit():
    silicon = find_pseudopotentials("sg15", ["Si"])["Si"]
    radii = [confined(silicon, 20 * np.eye(3), (60,) * 3, 10, room).radius for room in (0.5, 1e4)]
    assert radii[0] < radii[1]
