"""A start for the SCF on a dense grid: the bands of a coarse grid's density, in a reduced basis."""

import numpy as np

from pwtd.basis.reduced import ReducedBasis, ReducedSpace, from_hartley
from pwtd.basis.sphere import Sphere
from pwtd.errors import ConvergenceError, InputError
from pwtd.hamiltonian.reduced.setup import ReducedSetup
from pwtd.hamiltonian.reduced_total import ReducedHamiltonian
from pwtd.hamiltonian.setup import Ground
from pwtd.hamiltonian.sizes import Sizes
from pwtd.hamiltonian.terms import TERMS
from pwtd.kohn_sham import KohnSham
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from pwtd.reduced_kohn_sham import fillings_of, in_one_wedge, reach_of
from pwtd.scf.convergence import Convergence, Stage
from pwtd.scf.dense_bands import eigenstates
from pwtd.scf.ground_state import NeedsWholeGrid
from pwtd.scf.optimal_basis import optimal_functions
from pwtd.simulation.multistart import Seed
from pwtd.simulation.trajectory import Report

_SPACING = 0.2  # of the coarse grid, in 1 / bohr
_FEWER = 3  # times fewer blocks than a rank has of the dense grid, at the least
_RESIDUAL = 3e-4  # of its SCF
_TOLERANCE = 1e-2  # of the basis


def reduced_start(engine: KohnSham, report: Report) -> Seed | None:
    """Each rank solves the coarse grid for itself. None where that would not pay, or fails."""
    sizes = engine.sizes
    world = engine.layout.world
    alone = Layout(Comm())
    few = _coarser(sizes)
    if _FEWER * len(few.channels) > len(sizes.channels) / world.size:
        return None
    coarse = KohnSham(few, alone, engine.fft)
    try:
        found = coarse.ground_state(Convergence(Comm(), _RESIDUAL, sizes.options.max_iterations))
    except (ConvergenceError, InputError, NeedsWholeGrid):
        found = None
    if not all(world.gather_all(found is not None)) or not found:
        return None
    coarse = coarse.holding(found.bands)
    bands = max(world.gather_all(max(coarse.space.bands)))
    if found.bands:
        engine = engine.with_bands(bands)
    wedge = in_one_wedge(sizes, bands)
    at_gamma = coarse.alone(np.zeros((1, 3)), bands)
    at_gamma = at_gamma.after(ground := Ground(found.orbitals.copy, found.summary))
    single = at_gamma.hamiltonian(np.complex64)
    density = coarse.hamiltonian().density_at_rest(coarse.space.split(found.orbitals))
    density = density.like(single.grid)
    reach = reach_of(wedge, np.zeros((1, 3)))
    functions = optimal_functions(single, density, reach, _TOLERANCE, world)
    basis = ReducedBasis(at_gamma.space.blocks[0].sphere, functions)
    own = [wedge.channels[block.number] for block in engine.space.blocks]
    space = ReducedSpace(own, sizes.spins, basis, alone, None)
    setup = ReducedSetup(wedge, space, single.grid, ground, at_gamma.hamiltonian().setup, reach)
    levels_kn, c_kni, _ = eigenstates(ReducedHamiltonian(setup, TERMS).at_rest(density), bands)
    levels = np.array(engine.space.by_channel(list(levels_kn)), float)
    f = fillings_of(sizes, levels, engine.sizes.bands)[[b.number for b in engine.space.blocks]]
    psi = _in_planewaves(engine, space, np.sqrt(f)[:, :, None] * c_kni)
    counts = " x ".join(map(str, coarse.sizes.kpoints.counts))
    report(f"starting from {counts} k-points, through a reduced basis of {basis.size} functions")
    held = [bands] * len(engine.unfolded.bands) if found.bands else None
    return Seed((engine.unfolded, psi), Stage(bands=held), {})


def _coarser(sizes: Sizes) -> Sizes:
    lengths = np.linalg.norm(sizes.structure.reciprocal, axis=1)
    counts = np.minimum(sizes.kpoints.counts, np.ceil(lengths / _SPACING - 1e-6).astype(int))
    options = sizes.options.changed(kpoints=tuple(counts.tolist()), kpoint_shift=(0, 0, 0))
    same = sizes.kpoints.symmetry, sizes.fft_grid, sizes.static_field
    return Sizes(sizes.structure, sizes.pseudos, options, *same)


def _in_planewaves(engine: KohnSham, space: ReducedSpace, c_kni: np.ndarray) -> np.ndarray:
    """Each block of the `space` lies at an image of the engine's, from where it is turned back."""
    unfolded = engine.unfolded
    grid = unfolded.kpoints
    blocks = engine.space.blocks
    fractions = np.array([b.kpoint for b in space.blocks]) @ engine.structure.cell.T / (2 * np.pi)
    points = grid.numbers(fractions)
    shifts = np.rint(fractions - grid.whole[points]).astype(int)
    kept = np.array(list(unfolded.kept))[[block.number for block in blocks]]
    images = kept - kept % len(grid.whole) + points
    origins = unfolded.origins(images.tolist(), unfolded.operations())
    functions_iG = from_hartley(space.basis.functions_iG)
    psi = unfolded.zeros()
    for index, (block, psi_nG) in enumerate(zip(blocks, engine.space.split(psi), strict=True)):
        u_nG = c_kni[index, : block.bands].reshape(-1, len(functions_iG)) @ functions_iG
        wanted = unfolded.sphere(points[index]).miller() - shifts[index, :, None]
        rows = _at(space.basis.sphere, u_nG, wanted).reshape(block.bands, -1)
        rows = origins[kept[index]][1](rows) if kept[index] in origins else rows
        psi_nG[:] = rows[:, block.order]
    return psi


def _at(sphere: Sphere, u_nG: np.ndarray, miller: np.ndarray) -> np.ndarray:
    """The coefficients at these G, which are zero outside the sphere."""
    known = sphere.miller()
    places = np.full((2 * max(abs(known).max(), abs(miller).max()) + 1,) * 3, -1)
    places[tuple(known)] = np.arange(sphere.size)
    return np.pad(u_nG, ((0, 0), (0, 1)))[:, places[tuple(miller)]]
