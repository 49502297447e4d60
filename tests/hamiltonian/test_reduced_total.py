"""On the functions that it holds, the reduced basis gives what the same planewaves give."""

from dataclasses import replace

import numpy as np
import pytest

from pwtd.basis.reduced import ReducedBasis, ReducedSpace, compact_images, from_hartley
from pwtd.dynamics import State
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.reduced.setup import Reach, ReducedSetup
from pwtd.hamiltonian.reduced_total import ReducedHamiltonian
from pwtd.hamiltonian.terms import TERMS
from pwtd.kohn_sham import KohnSham
from tests.helpers import needs
from tests.systems import build, from_reference

CELL = np.array([[6.0, 0, 0], [1, 6, 0], [0.5, -1, 6.5]])
POSITIONS = np.array([[3.0, 3.1, 3.2], [4.2, 3.5, 4.6]])
DRIVE = Drive(vector_potential=np.array([0.1, 0.05, -0.2]), splitting=np.array([0, 0.01, 0]))
TURNED = ((1, 0, 0), (0, 1, 0))
CASES = [
    ("NH", {}),
    ("NH", {"table": "dojo", "magnetization": 0, "xc": "lda"}),
    ("IH", {"table": "dojo_fr", "spin_orbit": True, "moments": TURNED}),
    pytest.param("NH", {"xc": "r2scan", "magnetization": 0}, marks=needs("mgga")),
    pytest.param("NH", {"xc": "tb-mbj", "mbj_c": 1.1}, marks=needs("mgga")),
    pytest.param(
        "NH", {"table": "dojo", "hubbard": {"N-p": 0.2}, "moments": TURNED}, marks=needs("hubbard")
    ),
]


def both(symbols, options, dtype):
    """The two Hamiltonians, a mixed state in each, and the way from the one to the other."""
    system = build(symbols, CELL, POSITIONS, 2, kpoints=(1, 1, 3), **options)
    sizes, layout = system.sizes, system.layout
    sizes.channels = [replace(channel, at_gamma=True) for channel in sizes.channels]
    planewaves = KohnSham(sizes, layout).hamiltonian(dtype)
    gamma = system.alone(np.zeros((1, 3)), 1).hamiltonian().setup
    sphere, random = gamma.space.blocks[0].sphere, np.random.default_rng(0)
    functions = np.linalg.qr(random.normal(size=(sphere.total, sphere.total // 8 * 8)))[0].T
    basis = ReducedBasis(sphere, functions)
    space = ReducedSpace(sizes.channels, sizes.spins, basis, layout, None)
    kpoints = np.array([channel.kpoint for channel in sizes.channels])
    reach = Reach(kpoints, DRIVE.spin_potentials, 0.02 * np.eye(3))
    setup = ReducedSetup(sizes, space, planewaves.grid, None, gamma, reach)
    smooth = [b.rows(b.random(b.bands)) * np.exp(-basis.kinetic_G) for b in planewaves.space.blocks]
    c = basis.coefficients(np.vstack(smooth))
    c /= np.linalg.norm(c, axis=1, keepdims=True) * space.spinors**0.5
    states = (State(x.ravel().astype(dtype)) for x in (from_hartley(c @ functions), c))
    return planewaves, ReducedHamiltonian(setup, TERMS), *states, basis


@pytest.mark.parametrize("symbols, options", CASES)
@pytest.mark.parametrize("dtype, tolerance", [(complex, 1e-4), (np.complex64, 2e-4)])
def test_h_its_energy_and_its_current_are_those_in_planewaves(symbols, options, dtype, tolerance):
    """The projectors' polynomials set the tolerance."""
    planewaves, reduced, psi, c, basis = both(symbols, options, dtype)
    positions = planewaves.setup.first_positions
    h_psi, exact = planewaves.act(psi, positions, DRIVE)
    h_c, h = reduced.act(c, positions, DRIVE)
    expected = basis.coefficients(h_psi.reshape(-1, basis.sphere.total)).ravel()
    assert np.linalg.norm(h_c - expected) < tolerance * np.linalg.norm(expected)
    assert h.energies == pytest.approx(exact.energies | {"basis": 0}, abs=tolerance)
    assert h.block_currents == pytest.approx(exact.block_currents, abs=10 * tolerance)
    assert h.given.density.packed() == pytest.approx(exact.given.density.packed(), abs=1e-6)
    last = len(reduced.space.blocks) - 1
    by_matrix = reduced.space.split(c.orbitals)[last] @ h.matrix(last).T
    assert by_matrix == pytest.approx(reduced.space.split(h_c)[last], abs=1e-5)


def test_k_points_move_to_images_within_the_first_zone():
    structure = from_reference("silicon").structure
    fractions = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 3))
    images = compact_images(fractions @ structure.reciprocal, structure.reciprocal, None)
    moves = images @ np.linalg.inv(structure.reciprocal) - fractions
    assert moves == pytest.approx(np.rint(moves), abs=1e-12) and moves.round().any()
    corner = 5**0.5 * np.pi / (4 * structure.volume) ** (1 / 3)  # the point W
    assert 0.9 * corner < np.linalg.norm(images, axis=1).max() <= corner


def test_a_density_matrix_that_rounding_has_made_negative_gives_its_density():
    reduced = both("NH", {}, np.complex64)[1]
    on_grid, random = reduced.on_grid, np.random.default_rng(1)
    size = reduced.space.basis.size
    for _ in range(200):
        rows = (random.normal(size=(size - 5, size)) * np.geomspace(1, 1e-6, size - 5)[:, None]) / 9
        rows = rows.astype(np.float32)
        exact_r = on_grid.squares(rows @ on_grid.functions_iG)
        ours_r = on_grid.function((rows.T @ rows).astype(float))
        assert abs(ours_r - exact_r).max() < 3e-6 * exact_r.max()
