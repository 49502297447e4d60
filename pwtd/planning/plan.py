"""Choosing the rank layout and the solver's history, from models of memory and communication."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, prod
from typing import Any

import numpy as np

from pwtd.basis.fft.interface import Footprint, engine, pairs_at_once
from pwtd.basis.pairs import PASSING, held_bands
from pwtd.dynamics import SCHEMES, Solver
from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import GRID_VALUE, Sizes
from pwtd.linalg.eigensolver import group_size
from pwtd.scf.mixing import SelfConsistency, spare_bands
from pwtd.scf.smeared_mixing import WarmSelfConsistency
from pwtd.tddft.preconditioner import mode_cutoff, mode_groups

_LIBRARIES = 130e6  # bytes of Python, NumPy, SciPy, MPI and the xc table
_HISTORIES = ((8, 12), (4, 8), (3, 6), (3, 3), (3, 1))  # Anderson's, the predictor's
_SUPERCELL_HISTORY = 3, 6  # a third of the memory, for about 10% more iterations
_EIGH_FLOPS = 40  # what diagonalising an n by n matrix costs, over n^3
_SHIFTS = 8  # of the preconditioner, for filled levels that span 0.7 Ha
_ITERATIONS = 4  # in a typical step
# A cluster core and its share of the network. Only their ratios matter to the choice.
_FFT_SECONDS, _FLOP_SECONDS, _BYTE_SECONDS, _MESSAGE_SECONDS = 2e-9, 3e-11, 1e-9, 2e-6
_MOST_PAIRS = 5e7  # for each rank, in a build of exact exchange: half an hour on a small grid
_MOST_LAYOUTS = 120  # that are compared
_ANY_RANKS = 4096  # up to this many may share even the smallest run


@dataclass(frozen=True)
class Extras:
    """What the input asks for besides the orbitals and their steps."""

    unoccupied: int = 0
    absorbs_in: str | None = None  # the gauge, if there is an absorber
    records: Mapping[str, float] = field(default_factory=dict)  # bytes on rank 0, by their key
    node_memory: float = 0  # if the records may have what the node's other ranks leave free


@dataclass(frozen=True)
class WorkPlan:
    sizes: Sizes
    kpoint_groups: int
    band_groups: int
    planewave_groups: int
    scheme: str | None
    dtype: np.dtype
    solver: Solver
    moving_projectors: bool = False  # with the ions or with A; three sets then exist at once
    fft: str = "native"
    followed: int = 0  # bands whose populations or transitions are taken
    extras: Extras = Extras()

    @property
    def ranks(self) -> int:
        return self.kpoint_groups * self.band_groups * self.planewave_groups

    @property
    def memory(self) -> int:
        """The bytes of the fullest rank, at its peak."""
        return int(self.shared_memory + sum(self.extras.records.values()))

    def fits(self, memory: float) -> bool:
        spare = max(self.extras.node_memory / memory, 1) * (memory - self.shared_memory)
        return spare >= sum(self.extras.records.values())

    @cached_property
    def shared_memory(self) -> float:
        """The same without the records, which only rank 0 holds."""
        sizes, bands = self.sizes, max(self.sizes.bands)
        columns = self._blocks * sizes.coefficients / (self.band_groups * self.planewave_groups)
        filled, carried = bands * columns, bands + spare_bands(bands, self.extras.unoccupied)
        exchanged = 1.5 if self.band_groups > 1 else 0  # copies on their way to the band groups
        eigensolver = (carried + max(carried, 8.5 * group_size(carried))) / self._blocks
        # A warm state mixes densities to the end, and so in double precision.
        scf, size = (WarmSelfConsistency, 16) if sizes.options.temperature else (SelfConsistency, 8)
        densities = (
            (2 * scf.mixing_depth + 6) * sizes.densities * sizes.density_planewaves / self.ranks
        )
        stages = [
            size * ((bands + carried + eigensolver) * columns + densities)
            + self._hamiltonian_bytes(size, columns),
            16 * (5 + exchanged) * filled + self._hamiltonian_bytes(16, columns),
        ]
        if self.scheme:
            unknowns, solver, size = SCHEMES[self.scheme].stages, self.solver, self.dtype.itemsize
            for_each_stage = 2 * solver.depth + solver.predictor_depth + 4
            kept = 1 + 2 * (solver.reuses_last and unknowns == 1) + self._modes
            if sizes.options.hybrid:  # its defects, and the operator of each stage and of the start
                for_each_stage, kept = for_each_stage + solver.predictor_depth + 2, kept + 1
            copies = unknowns * for_each_stage + kept if unknowns else 7
            hamiltonian = self._hamiltonian_bytes(size, columns, self.moving_projectors)
            hamiltonian += self._core_bytes if unknowns else 0
            stages.append((3 * 16 + (copies + exchanged) * size) * filled + hamiltonian)
            if gauge := self.extras.absorbs_in:  # it keeps the ground state, to spare it
                stages[-1] += (2 * size if gauge == "length" else 4 * size + 16) * filled
            if followed := self.followed:  # the ground state, their states, and the eigensolver
                work = size * max(followed, 8.5 * group_size(followed)) / self._blocks
                stages[-1] += 16 * filled + ((16 + size) * followed + work) * columns
        # Every rank holds whole matrices of bands by bands: each block's, and LAPACK's work space.
        matrices = 16 * (3 * self._blocks + 6) * bands**2
        return self.libraries + max(stages) + matrices + 80 * self._blocks * sizes.planewaves

    @property
    def libraries(self) -> float:
        return _LIBRARIES + engine(self.fft).library_bytes

    def traffic(self) -> tuple[float, float]:
        """The bytes and the messages that all ranks together send in one application of a GGA."""
        sizes, size = self.sizes, self.dtype.itemsize
        groups, width, ranks = self.band_groups, self.planewave_groups, self.ranks
        blocks, bands, fft = len(sizes.bands), sum(sizes.bands), self._orbital_fft(size)
        # Orbitals go to their band groups and back.
        sent = 2 * size * bands * sizes.coefficients * (1 - 1 / groups)
        messages = 2.0 * blocks * width * (groups - 1) * min(groups, max(sizes.bands))
        # Three transposes for each batch of orbitals.
        batches = sum(
            count * ceil(sizes.options.spinors * len(range(g, n, groups)) / fft.batch)
            for n, count in Counter(sizes.bands).items()
            for g in range(min(groups, n))
        )
        sent += 3 * batches * fft.sent_bytes * (width - 1)
        messages += 3 * batches * (width - 1) * min(width, fft.parts)
        # The density is summed over groups and the potential returns; each spin takes four FFTs.
        copies, density = ranks // width, self._density_fft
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

    def step_traffic(self, iterations: int, applications: int) -> tuple[float, float]:
        """The same for a PT-CN step, leaving out the bytes of sums of a few numbers."""
        pool = self.band_groups * self.planewave_groups
        pool, world = (n if n > 1 else 0 for n in (pool, self.ranks))
        matrix = 16 * pool * sum(n**2 for n in self.sizes.bands)
        sent, messages = np.multiply(applications, self.traffic())
        # Phi* H Phi with each application, and Phi* Phi at the end.
        sent += (applications + 1) * matrix
        messages += (applications + 1) * pool * self.kpoint_groups
        # The preconditioner's projections, then the norms and the mixer's and predictor's products.
        sent += iterations * sum(self._mode_sets) * matrix
        messages += iterations * pool * len(self.sizes.bands) * len(self._mode_sets)
        messages += (2 * iterations + 3 + self.solver.reuses_last) * world
        return float(sent), float(messages)

    def seconds(self) -> float:
        """A model of a typical step's time for each application, on the busiest rank."""
        sizes, bands = self.sizes, max(self.sizes.bands)
        parts = self._orbital_fft(self.dtype.itemsize).parts
        part = prod(sizes.fft_grid) / parts
        orbitals = sizes.options.spinors * self._blocks * ceil(bands / self.band_groups)
        points = 3 * orbitals * part * ceil(parts / self.planewave_groups)
        slabs = parts / self.ranks
        points += (
            20 * sizes.densities * part * (slabs if self._density_fft.by_lines else ceil(slabs))
        )
        values = GRID_VALUE * sizes.projector_points or sizes.projectors * sizes.coefficients
        values += (1.5 + self._modes) * bands * sizes.coefficients
        flops = 16.0 * self._blocks * bands * values / (self.band_groups * self.planewave_groups)
        # Every rank repeats the work on small matrices: the modes' cores, and a step's S^(-1/2).
        repeated = 16 * sum(n**2 for n in self._mode_sets) + _EIGH_FLOPS / _ITERATIONS
        sent, messages = np.divide(self.step_traffic(_ITERATIONS, _ITERATIONS), _ITERATIONS)
        network = (sent * _BYTE_SECONDS + messages * _MESSAGE_SECONDS) / self.ranks
        shared = (points * _FFT_SECONDS + flops * _FLOP_SECONDS) * self.dtype.itemsize / 8
        return shared + self._blocks * repeated * bands**3 * _FLOP_SECONDS + network

    def applications_in_a_build(self) -> float:
        """What building exact exchange costs, in applications of the rest of H."""
        return self.sizes.pairs / (sum(self.sizes.bands) / 2 + 4 * self.sizes.spins)

    @property
    def _mode_sets(self) -> list[int]:
        """For each group of the preconditioner's modes, how many it has for each band."""
        return [] if self.sizes.is_supercell else list(map(len, mode_groups(max(self.sizes.bands))))

    @property
    def _modes(self) -> float:
        """Their size, in copies of the orbitals."""
        cutoff = self.sizes.options.cutoff
        return sum(self._mode_sets) * (mode_cutoff(cutoff) / cutoff) ** 1.5

    @property
    def _core_bytes(self) -> float:
        """The preconditioner's small matrices, which every rank holds for each z and shift."""
        bands = max(self.sizes.bands)
        squares = sum((n * bands) ** 2 for n in self._mode_sets)
        return 16 * 3 * min(bands, _SHIFTS) * self._blocks * squares

    @property
    def _blocks(self) -> int:
        return ceil(len(self.sizes.bands) / self.kpoint_groups)

    @property
    def _density_fft(self) -> Footprint:
        sizes, size = self.sizes, self.dtype.itemsize
        return Footprint(
            engine(self.fft), sizes.fft_grid, size, sizes.density_sticks, self.ranks, 1
        )

    def _orbital_fft(self, size: int) -> Footprint:
        sizes, width = self.sizes, self.planewave_groups
        rows = sizes.options.spinors * ceil(max(sizes.bands) / self.band_groups)
        return Footprint(engine(self.fft), sizes.fft_grid, size, sizes.sticks, width, rows)

    def _hamiltonian_bytes(self, size: int, columns: float, moving: bool = False) -> float:
        sizes = self.sizes
        grids = sizes.densities * prod(sizes.fft_grid) * size / 2
        own = (9 * grids + 10 * size * sizes.density_planewaves) / self.ranks
        a_row = size * columns / sizes.options.spinors * (3 if moving else 1)
        projectors = sizes.projectors * a_row
        if sizes.projector_points:  # real, and padded to whole slabs
            tables = 0.75 * size * sizes.projector_points / self.planewave_groups
            numbers = (4 * size + 32) * sizes.projector_rows * max(sizes.bands) / self.band_groups
            projectors = tables * (2 if moving else 1) + numbers
        buffers = (2 - 1 / self.planewave_groups) * self._orbital_fft(size).sent_bytes
        if sizes.options.is_meta:  # tau, j and what acts on them; four rows of a band at once
            own += 10 * grids / self.ranks + 10 * grids / self.planewave_groups
            own += 4 * buffers / self._orbital_fft(size).batch
        shared = own + 3 * grids / self.planewave_groups + projectors + buffers
        shared += sizes.hubbard_orbitals * a_row
        return shared + (self._exchange_bytes(size, columns) if sizes.options.hybrid else 0)

    def _exchange_bytes(self, size: int, columns: float) -> float:
        sizes = self.sizes
        share = ceil(sum(sizes.bands) / sizes.spins / self.ranks)
        held, points = min(share, held_bands(sizes.fft_grid, size)), prod(sizes.fft_grid)
        passing = min(PASSING, sum(sizes.bands) - held)
        grids = 2 * (held + passing) + 0.8 * min(pairs_at_once(0.8 * size * points), sizes.pairs)
        return size * (grids * points + 2 * max(sizes.bands) * columns)


def make_plan(
    sizes: Sizes,
    ranks: int,
    memory: float,
    scheme: str | None = None,
    dtype: Any = complex,
    solver: Solver | None = None,
    band_groups: int | None = None,
    kpoint_groups: int | None = None,
    moving_projectors: bool = False,
    fft: str = "native",
    followed: int = 0,
    extras: Extras | None = None,
) -> WorkPlan:
    """The fastest layout, with the longest history, that fits in `memory` bytes a rank."""
    _refuse_mismatch(sizes, ranks)
    solver = solver or Solver()
    if sizes.is_supercell and solver.keep_pairs:  # the paper's solver stays the paper's
        solver = _shortened(solver, *_SUPERCELL_HISTORY)
    whole = len(sizes.bands) * len(sizes.kpoints.whole) // len(sizes.kpoints.kept)
    choices = scheme, np.dtype(dtype), solver, moving_projectors, fft, followed, extras or Extras()
    layouts = _layouts(ranks, len(sizes.bands), whole, band_groups, kpoint_groups)
    if len(layouts) > _MOST_LAYOUTS:  # keep those with no idle band group that send the least
        bands = max(sizes.bands)
        layouts = sorted(layouts, key=lambda kb: (kb[1] > bands, -kb[0]))[:_MOST_LAYOUTS]
    plans = [WorkPlan(sizes, k, b, ranks // (k * b), *choices) for k, b in layouts]
    plans.sort(key=WorkPlan.seconds)
    shorter = [_shortened(solver, *history) for history in _HISTORIES]
    candidates = [replace(plan, solver=s) for s in (solver, *shorter) for plan in plans]
    for plan in candidates:
        if plan.fits(memory):
            return plan
    least = min(candidates, key=lambda plan: plan.memory)
    if least.shared_memory <= memory:
        records = least.extras.records
        key = max(records, key=records.__getitem__)
        raise InputError(
            f"output.{key}: by the run's end its record takes {records[key] / 1e9:.3g} GB on rank "
            "0, which does not fit in the memory: take a shorter duration, fewer k-points, fewer "
            f"output.empty_bands, or {'longer steps' if key == 'transitions' else 'fewer samples'}"
        )
    raise InputError(
        f"electrons.cutoff: this run needs {least.shared_memory / 1e9:.3g} GB on each of {ranks} "
        f"rank(s), and there is {memory / 1e9:.3g} GB. {_what_would_fit(least, memory)}"
    )


def _refuse_mismatch(sizes: Sizes, ranks: int) -> None:
    """Far too many ranks for the work, or far too few."""
    if ranks > max(shares := len(sizes.bands) * sizes.planewaves, _ANY_RANKS):
        raise InputError(
            f"ranks: {ranks} are too many, since all k-points and spins together have only "
            f"{shares} planewaves to share out. Take far fewer"
        )
    if sizes.options.hybrid and sizes.pairs > _MOST_PAIRS * ranks:
        raise InputError(
            f"electrons.kpoints: a build of exact exchange has {sizes.pairs:.2g} pairs of "
            f"orbitals, and the limit is {_MOST_PAIRS:.0e} for each rank. Their number grows as "
            f"the square of the k-points: take fewer, or {ceil(sizes.pairs / _MOST_PAIRS)} ranks "
            "or more"
        )


def _shortened(solver: Solver, pairs: int, steps: int) -> Solver:
    return replace(
        solver, depth=min(pairs, solver.depth), predictor_depth=min(steps, solver.predictor_depth)
    )


def _layouts(
    ranks: int, blocks: int, whole: int, band_groups: int | None, kpoint_groups: int | None
) -> list[tuple[int, int]]:
    """Symmetry leaves `blocks` of the `whole` number, which may be too few for `kpoint_groups`."""
    if kpoint_groups and (ranks % kpoint_groups or kpoint_groups > whole):
        raise InputError(
            f"parallel.kpoint_groups: {kpoint_groups} must divide the {ranks} rank(s), "
            f"and be at most the {whole} k-point(s) and spin(s)"
        )
    if band_groups and (ranks // (kpoint_groups or 1)) % band_groups:
        raise InputError(
            f"parallel.band_groups: {band_groups} does not divide the "
            f"{ranks // (kpoint_groups or 1)} rank(s) that share the orbitals"
        )
    if kpoint_groups:
        kpoint_groups = max(n for n in range(1, blocks + 1) if kpoint_groups % n == 0)
    divisors = [n for n in range(1, ranks + 1) if ranks % n == 0]
    return [
        (k, b)
        for k in ([kpoint_groups] if kpoint_groups else divisors)
        for b in ([band_groups] if band_groups else divisors)
        if k <= blocks and ranks % (k * b) == 0
    ]


def _what_would_fit(plan: WorkPlan, memory: float) -> str:
    if memory <= 1.2 * plan.libraries:
        return "Give each rank more memory"
    # With margins, since some of the memory does not shrink in proportion.
    share = (memory - plan.libraries) / (plan.shared_memory - plan.libraries)
    return (
        f"About {ceil(1.3 * plan.ranks / share)} ranks with that much each would fit, "
        f"or a cutoff of {0.9 * plan.sizes.options.cutoff * share ** (2 / 3):.3g} Ha"
    )
