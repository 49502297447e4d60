"""A model of what ranks send each other, and of a step's time. Layouts are compared by it."""

from collections import Counter
from math import ceil, prod

import numpy as np

from pwtd.hamiltonian.sizes import GRID_VALUE
from pwtd.planning.plan import WorkPlan

_EIGH_FLOPS = 40  # what diagonalising an n by n matrix costs, over n^3
_ITERATIONS = 4  # in a typical step
# A cluster core and its share of the network. Only their ratios matter to the choice.
_FFT_SECONDS = 2e-9
_FLOP_SECONDS = 3e-11
_BYTE_SECONDS = 1e-9
_MESSAGE_SECONDS = 2e-6


def traffic(plan: WorkPlan) -> tuple[float, float]:
    """The bytes and the messages that all ranks together send in one application of a GGA."""
    sizes = plan.job.sizes
    size = plan.job.itemsize
    groups = plan.band_groups
    width = plan.planewave_groups
    ranks = plan.ranks
    blocks = len(sizes.bands)
    bands = sum(sizes.bands)
    fft = plan.orbital_fft(size)
    # Orbitals go to their band groups and back.
    sent = 2 * size * bands * sizes.coefficients * (1 - 1 / groups)
    messages = 2.0 * blocks * width * (groups - 1) * min(groups, max(sizes.bands))
    # Three transposes for each batch of orbitals.
    batches = sum(
        count * ceil(sizes.spinors * len(range(g, n, groups)) / fft.batch)
        for n, count in Counter(sizes.bands).items()
        for g in range(min(groups, n))
    )
    sent += 3 * batches * fft.sent_bytes * (width - 1)
    messages += 3 * batches * (width - 1) * min(width, fft.parts)
    # The density is summed over groups and the potential returns; each spin takes four FFTs.
    copies = ranks // width
    density = plan.density_fft
    holders = ranks if density.by_lines else min(ranks, fft.parts)
    sent += 2 * sizes.densities * (copies - 1) * fft.grid_bytes
    messages += 2 * sizes.densities * (copies - 1) * holders
    sent += 4 * sizes.densities * density.sent_bytes * (ranks - 1)
    messages += 4 * sizes.densities * (ranks - 1) * holders
    if density.by_lines:  # a second exchange, among the ranks that share a slab
        sent += 4 * sizes.densities * 2 * fft.grid_bytes * (1 - fft.parts / ranks)
        messages += 4 * sizes.densities * ranks * (ranks // fft.parts)
    # One sum of each block's projections: within each band group, if they are on the grid.
    if sizes.projector_points:
        group = width if width > 1 else 0
        holding = sum(min(groups, n) for n in sizes.bands)
        return sent + group * size * sizes.projector_rows * bands, messages + group * holding
    pool = groups * width if groups * width > 1 else 0
    return sent + pool * 16 * sizes.projectors * bands, messages + pool * blocks


def step_traffic(plan: WorkPlan, iterations: int, applications: int) -> tuple[float, float]:
    """The same for a PT-CN step, leaving out the bytes of sums of a few numbers."""
    pool = plan.band_groups * plan.planewave_groups
    pool, world = (n if n > 1 else 0 for n in (pool, plan.ranks))
    matrix = 16 * pool * sum(n**2 for n in plan.job.sizes.bands)
    sent, messages = np.multiply(applications, traffic(plan))
    # Phi* H Phi with each application, and Phi* Phi at the end.
    sent += (applications + 1) * matrix
    messages += (applications + 1) * pool * plan.kpoint_groups
    # The preconditioner's projections, then the norms and the mixer's and predictor's products.
    sent += iterations * sum(plan.mode_sets) * matrix
    messages += iterations * pool * len(plan.job.sizes.bands) * len(plan.mode_sets)
    messages += (2 * iterations + 3 + plan.job.solver.reuses_last) * world
    return float(sent), float(messages)


def seconds(plan: WorkPlan) -> float:
    """A model of a typical step's time for each application, on the busiest rank."""
    sizes = plan.job.sizes
    bands = max(plan.job.sizes.bands)
    parts = plan.orbital_fft(plan.job.itemsize).parts
    part = prod(sizes.fft_grid) / parts
    orbitals = sizes.spinors * plan.blocks * ceil(bands / plan.band_groups)
    points = 3 * orbitals * part * ceil(parts / plan.planewave_groups)
    slabs = parts / plan.ranks
    points += 20 * sizes.densities * part * (slabs if plan.density_fft.by_lines else ceil(slabs))
    values = GRID_VALUE * sizes.projector_points or sizes.projectors * sizes.coefficients
    values += (1.5 + plan.modes) * bands * sizes.coefficients
    flops = 16.0 * plan.blocks * bands * values / (plan.band_groups * plan.planewave_groups)
    # Every rank repeats the work on small matrices: the modes' cores, and a step's S^(-1/2).
    repeated = 16 * sum(n**2 for n in plan.mode_sets) + _EIGH_FLOPS / _ITERATIONS
    sent, messages = np.divide(step_traffic(plan, _ITERATIONS, _ITERATIONS), _ITERATIONS)
    network = (sent * _BYTE_SECONDS + messages * _MESSAGE_SECONDS) / plan.ranks
    shared = (points * _FFT_SECONDS + flops * _FLOP_SECONDS) * plan.job.itemsize / 8
    return shared + plan.blocks * repeated * bands**3 * _FLOP_SECONDS + network
