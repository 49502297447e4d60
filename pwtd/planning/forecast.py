"""How long a run will take, and how much disk it needs.

One application of H is timed, on a few bands and k-points. How many the run takes is a guess.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import ceil, prod
from time import perf_counter
from typing import NamedTuple

import numpy as np

from pwtd.basis.kpoints import KPoints
from pwtd.config import Settings
from pwtd.coupling import coupling_of
from pwtd.dynamics import SCHEMES, State
from pwtd.hamiltonian.ingredients import Drive
from pwtd.hamiltonian.setup import Ground
from pwtd.hamiltonian.sizes import Sizes
from pwtd.kohn_sham import KohnSham
from pwtd.parallel.comm import Comm
from pwtd.parallel.layout import Layout
from pwtd.planning.basis import starts_in_reduced_basis
from pwtd.planning.job import Job
from pwtd.planning.plan import WorkPlan
from pwtd.planning.work import disk_line, expected_duration, expected_steps, rows_bytes, time_line
from pwtd.scf.bands import orthonormal
from pwtd.scf.eigenstates import random_orbitals

_MOST_BANDS = 16
_MOST_BLOCKS = 32
_MOST_POINTS = 8e6  # of a grid, or of all the bands' and projectors' planewaves over 10
_SOLVER = 1.4  # the time of an application with the solver's work, over that without
_OVERLAPS = 8  # products of all bands with all, beside each
_SCALING = 0.85  # the power of the ranks by which a run gains
_STRONG = 0.03  # a field that takes a molecule far from its ground state
_SCF = 70  # applications that take as long
_SCF_FROM_REDUCED = 10
_FALSE_CURRENT = 200
_BUILDS = 1.5  # of a lagged term, in a step
_SCF_BUILDS = 30
_PRODUCT = 7  # entries of a reduced basis's matrix that take as long as a point of a band's FFTs


class Costs(NamedTuple):
    """Seconds on one rank: in each application, and in each build of a lagged term."""

    grid: float
    band: float
    lagged: float


def forecast(settings: Settings, plan: WorkPlan, ground: Sizes) -> list[str]:
    """Lines of the log. The `ground` state may have fewer k-points than the steps."""
    disk = disk_line(disk_bytes(settings, plan.job, ground))
    if (seconds := run_seconds(settings, plan, ground)) is None:
        return ["time         unknown, since the system is too large to be timed here", disk]
    steps = settings.propagation
    guess = ", if it settles as usual" if steps and steps.is_open_ended else ""
    return [time_line(seconds) + guess, disk]


def run_seconds(settings: Settings, plan: WorkPlan, ground: Sizes) -> float | None:
    job = plan.job
    sizes = job.sizes
    values = sizes.coefficients * (_MOST_BANDS + sizes.projectors * (not sizes.projector_points))
    if max(prod(sizes.fft_grid), values / 10) > _MOST_POINTS:
        return None
    steps = settings.propagation
    costs = _timed(job, bool(steps and (settings.pulses() or steps.induced_key or steps.ions_move)))
    bands = sum(sizes.bands)
    application = costs.grid + bands * costs.band
    scf = _SCF_FROM_REDUCED if starts_in_reduced_basis(ground) else _SCF
    seconds = scf * (costs.grid + sum(ground.bands) * costs.band) + _SCF_BUILDS * costs.lagged
    if steps:
        is_crystal = not coupling_of(sizes.options).is_finite
        count = expected_steps(settings)
        applications = count * _in_a_step(settings, sizes, expected_duration(settings) / count)
        applications *= settings.cells
        applications += _FALSE_CURRENT * (is_crystal and bool(settings.pulses()))
        if job.functions:
            products = bands * job.functions**2 / (_PRODUCT * prod(sizes.fft_grid))
            application = costs.grid + (job.functions / 2 + products) * costs.band
        seconds += applications * application + count * _BUILDS * costs.lagged
    return seconds / plan.ranks**_SCALING


def _in_a_step(settings: Settings, sizes: Sizes, step: float) -> float:
    """Applications. An implicit step's are a fit to the examples."""
    assert settings.propagation
    if not (stages := SCHEMES[settings.propagation.scheme].stages):
        return 4
    options = sizes.options
    is_stirred = not settings.starts_at_rest or settings.total_field().strength > _STRONG
    is_kicked_hard = settings.output.magnetic_dipole  # for its faint lines
    kind = 1.6 if options.kpoints or is_kicked_hard else 2.2 if is_stirred else 0.9
    if options.temperature:  # the fainter a band is, the worse it is preconditioned
        kind = 0.85 * max(sizes.bands) ** 0.5
    return stages * max(kind * (step * options.cutoff) ** (1 / 3), 2)


def disk_bytes(settings: Settings, job: Job, ground: Sizes) -> float:
    """The ground state and two checkpoints, the time series, the records and the cube files."""
    sizes = job.sizes
    first = 16 * sum(ground.bands) * sizes.coefficients
    files = (2 + 3 * settings.output.current_density) * len(settings.cube_times())
    files += 3 * job.induced
    cubes = 13 * prod(sizes.fft_grid) * (files + len(settings.output.orbitals or ()))
    if not settings.propagation:
        return first + cubes
    state = 16 * sum(sizes.bands) * sizes.spinors * (job.functions or sizes.planewaves)
    state *= job.cells
    state += 8 * prod(sizes.fft_grid) * (job.induced + bool(job.induced))
    rows = rows_bytes(expected_steps(settings) * (1 + job.cells // 3))
    return first + 2 * state + rows + sum(job.records.values()) / 2 + cubes


def _timed(job: Job, is_changing: bool) -> Costs:
    """Only a field or ions that are changing need the projectors anew."""
    sizes = job.sizes
    engine = KohnSham(_sample(sizes), Layout(Comm()), job.fft)
    if job.scheme and sizes.options.self_interaction == "adsic":  # whose steps may have fewer terms
        engine = engine.after(Ground(engine.space.zeros, {}))
    hamiltonian = engine.hamiltonian(job.dtype if job.scheme else np.complex64)
    space = engine.space
    positions = hamiltonian.setup.first_positions
    guess = np.sum(hamiltonian.guess(positions).r, axis=0)
    blocks = orthonormal(space.layout.pool, random_orbitals(hamiltonian, guess, space.bands))
    psi = np.concatenate([x_nG.ravel() for x_nG in blocks], dtype=hamiltonian.grid.complex)
    state = State(psi)
    began = perf_counter()
    lagged = hamiltonian.lagged(space.split(psi))
    building = (perf_counter() - began) * bool(lagged)
    density = hamiltonian.build(state, positions, lagged=lagged).given.density
    shift = 1e-3 * (job.moving and is_changing)
    drives = (Drive(vector_potential=np.full(3, n * shift)) for n in range(10**6))
    grid = _fastest(lambda: hamiltonian.build(state, positions, density=density, lagged=lagged))
    whole = _fastest(lambda: hamiltonian.act(state, positions, next(drives), lagged))
    overlap = _fastest(lambda: space.overlap(psi, psi)) * max(sizes.bands) / max(space.bands)
    solver = _SOLVER if job.scheme and SCHEMES[job.scheme].stages else 1.1
    band = (solver * max(whole - grid, whole / 10) + _OVERLAPS * overlap) / sum(space.bands)
    pairs = (sum(sizes.bands) / sum(space.bands)) ** 2 * len(sizes.kpoints.whole)
    return Costs(solver * grid, band, building * pairs / len(sizes.kpoints.kept))


def _sample(sizes: Sizes) -> Sizes:
    """Small blocks go through the kernels together, so several are timed."""
    other = copy(sizes)
    other.kpoints = KPoints(None, np.zeros(3), None)
    bands = min(max(sizes.bands), _MOST_BANDS)
    count = min(ceil(_MOST_POINTS / (bands * prod(sizes.fft_grid))), _MOST_BLOCKS)
    channels = sizes.channels
    if sizes.options.functional.is_hybrid:  # its k-points must be the whole of a grid
        count = 1
        channels = [replace(channel, kpoint=np.zeros(3)) for channel in channels]
    kept = len(sizes.kpoints.kept)
    other.channels = [
        replace(
            channel,
            bands=min(channel.bands, bands),
            weight=channel.weight * kept / min(count, kept),
        )
        for n, channel in enumerate(channels)
        if n % kept < count
    ]
    return other


def _fastest(action: Callable[[], object]) -> float:
    times: list[float] = []
    while len(times) < 2 or (len(times) < 5 and sum(times) < 0.5):
        began = perf_counter()
        action()
        times.append(perf_counter() - began)
    return min(times)
