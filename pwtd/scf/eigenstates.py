"""The lowest eigenstates of one H, by LOBPCG."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pwtd.basis.orbitals import Block, OrbitalSpace
from pwtd.errors import InputError
from pwtd.hamiltonian.total import FrozenHamiltonian, Hamiltonian
from pwtd.linalg.lobpcg import lobpcg
from pwtd.parallel.comm import Comm

MOST_EIGENSOLVER_ITERATIONS = 12


def spare_bands(bands: int, unoccupied: int) -> int:
    """Empty bands that are carried along: they give the gap, and speed up the highest filled."""
    return unoccupied + 1 + bands // 16


def improve(
    h: FrozenHamiltonian,
    orbitals: Sequence[np.ndarray],
    tolerances: Sequence[np.ndarray],
    iterations: int = MOST_EIGENSOLVER_ITERATIONS,
) -> tuple[list[np.ndarray], list[np.ndarray], int]:
    """Bring each block's lowest bands towards their tolerances, in place.

    Returns the levels, the residuals, and the number of bands that H has acted on.
    """
    pool = h.setup.space.layout.pool
    levels = []
    norms = []
    applied = []

    def apply(index: int, x_nG: np.ndarray) -> np.ndarray:
        applied.append(len(x_nG))
        return h.apply(index, x_nG, damped=False)

    for index, (x_nG, wanted) in enumerate(zip(orbitals, tolerances, strict=True)):
        precondition = partial(inverse_kinetic, pool, h.diagonal_G[index])
        wanted = np.append(wanted, [np.inf] * (len(x_nG) - len(wanted)))
        e, r = lobpcg(partial(apply, index), precondition, x_nG, pool, wanted, iterations)
        levels.append(e)
        norms.append(r)
    return levels, norms, sum(applied)


def random_orbitals(
    hamiltonian: Hamiltonian, rho_r: np.ndarray, counts: Sequence[int]
) -> list[np.ndarray]:
    """Smooth noise for each block, confined to where this density is."""
    orbitals = []
    envelope_r = hamiltonian.grid.spread(np.sqrt(abs(rho_r)))
    for index, (block, count) in enumerate(zip(hamiltonian.space.blocks, counts, strict=True)):
        x_nG = smooth_noise(block, range(count), hamiltonian.grid.complex)
        orbitals.append(hamiltonian.on_grid.multiply(index, x_nG, envelope_r))
    return orbitals


def smooth_noise(block: Block, bands: range, dtype: np.dtype) -> np.ndarray:
    x_nG = block.random(len(bands), bands.start).astype(dtype)
    block.rows(x_nG)[:] /= 1 + ((block.vectors**2).sum(axis=0) / 2).astype(x_nG.real.dtype) ** 2
    return x_nG


def inverse_kinetic(pool: Comm, kinetic_G: np.ndarray, x_nG: np.ndarray) -> np.ndarray:
    """The preconditioner: 2 / G^2 at large G, and at small G about 1 / x_n's kinetic energy."""
    own = pool.sum(np.array([np.vdot(x_G, kinetic_G * x_G).real for x_G in x_nG], np.float32))
    squares_nG = kinetic_G.astype(np.float32) ** 2 + np.maximum(own, 0.2)[:, None] ** 2
    return 1 / np.sqrt(squares_nG)


def refuse_small_basis(space: OrbitalSpace, unoccupied: int) -> None:
    for bands, planewaves in zip(space.bands, space.planewave_counts, strict=True):
        if planewaves < 3 * (bands + spare_bands(bands, unoccupied)):
            raise InputError(
                f"electrons.cutoff: {planewaves} planewaves are too few for {bands} filled "
                f"and {unoccupied} unoccupied bands"
            )
