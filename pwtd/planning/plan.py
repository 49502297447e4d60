"""A job on a grid of ranks, and the memory that it needs there."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

from pwtd.basis.fft.interface import Footprint, engine
from pwtd.dynamics import SCHEMES
from pwtd.hamiltonian.sizes import Portion
from pwtd.hamiltonian.terms import TERMS
from pwtd.linalg.lobpcg import group_size
from pwtd.planning.job import Job
from pwtd.scf.eigenstates import spare_bands
from pwtd.scf.occupations import occupations_of
from pwtd.tddft.preconditioner import has_modes, mode_cutoff, mode_groups

_LIBRARIES = 130e6  # bytes of Python, NumPy, SciPy, MPI and the xc table
_SHIFTS = 8  # of the preconditioner, for filled levels that span 0.7 Ha


@dataclass(frozen=True)
class WorkPlan:
    job: Job
    kpoint_groups: int
    band_groups: int
    planewave_groups: int

    @property
    def ranks(self) -> int:
        return self.kpoint_groups * self.band_groups * self.planewave_groups

    @property
    def memory(self) -> int:
        """The bytes of the fullest rank, at its peak."""
        return int(self.shared_memory + sum(self.job.records.values()))

    def fits(self, memory: float) -> bool:
        spare = max(self.job.node_memory / memory, 1) * (memory - self.shared_memory)
        return spare >= sum(self.job.records.values())

    @cached_property
    def shared_memory(self) -> float:
        """The same without the records, which only rank 0 holds."""
        sizes = self.job.sizes
        peak = self._stepping_bytes()
        if not self.job.functions:  # else the ground state, on fewer k-points, has its own plan
            peak = max(peak, self._mixing_bytes(), self._refining_bytes())
            peak += 80 * self.blocks * sizes.planewaves
        # Every rank holds whole matrices of bands by bands: each block's, and LAPACK's work space.
        matrices = 16 * (3 * self.blocks + 6) * max(sizes.bands) ** 2
        return self.libraries + peak + matrices

    @property
    def libraries(self) -> float:
        return _LIBRARIES + engine(self.job.fft).library_bytes

    @property
    def blocks(self) -> int:
        return ceil(len(self.job.sizes.bands) / self.kpoint_groups)

    @property
    def mode_sets(self) -> list[int]:
        """For each group of the preconditioner's modes, how many it has for each band."""
        sizes = self.job.sizes
        groups = mode_groups(max(sizes.bands)) if has_modes(sizes, self.job.solver) else []
        return list(map(len, groups))

    @property
    def modes(self) -> float:
        """Their size, in copies of the orbitals."""
        cutoff = self.job.sizes.options.cutoff
        return sum(self.mode_sets) * (mode_cutoff(cutoff) / cutoff) ** 1.5

    @property
    def density_fft(self) -> Footprint:
        job = self.job
        shape = job.sizes.fft_grid
        return Footprint(
            engine(job.fft), shape, job.itemsize, job.sizes.density_sticks, self.ranks, 1
        )

    def orbital_fft(self, size: int) -> Footprint:
        sizes = self.job.sizes
        rows = sizes.spinors * ceil(max(sizes.bands) / self.band_groups)
        kind = engine(self.job.fft)
        return Footprint(kind, sizes.fft_grid, size, sizes.sticks, self.planewave_groups, rows)

    def _mixing_bytes(self) -> float:
        sizes = self.job.sizes
        occupations = occupations_of(sizes.options)
        portion = self._portion(occupations.itemsize)
        bands = max(sizes.bands)
        carried = bands + spare_bands(bands, self.job.unoccupied)
        rows = bands + carried + (carried + _eigensolver_rows(carried)) / self.blocks
        history = (2 * occupations.scf.mixing_depth + 6) * sizes.densities
        numbers = rows * portion.columns + history * sizes.density_planewaves / self.ranks
        return portion.itemsize * numbers + self._hamiltonian_bytes(portion)

    def _refining_bytes(self) -> float:
        portion = self._portion(16)
        return (5 + self._exchanged) * portion.orbital_bytes + self._hamiltonian_bytes(portion)

    def _stepping_bytes(self) -> float:
        job = self.job
        if not job.scheme:
            return 0
        solver = job.solver
        stages = SCHEMES[job.scheme].stages
        portion = self._portion(job.itemsize)._replace(
            moving=job.moving,
            stages=stages,
            history=solver.predictor_depth,
            absorbs_in=job.absorbs_in,
        )
        in_double = self._portion(16).orbital_bytes
        total = 0.0
        if job.functions:
            blocks = ceil(len(job.sizes.bands) / self.ranks)
            portion = portion._replace(columns=blocks * job.sizes.spinors * job.functions)
            in_double = 16 / job.itemsize * portion.orbital_bytes
        total += job.cells * (3 * in_double + self._hamiltonian_bytes(portion))
        copies: float = 7
        if stages:
            copies = stages * (2 * solver.depth + solver.predictor_depth + 4) + 1 + self.modes
            copies += 2 * (solver.reuses_last and stages == 1)
            # The preconditioner's small matrices, which every rank holds for each z and shift.
            bands = max(job.sizes.bands)
            squares = sum((n * bands) ** 2 for n in self.mode_sets)
            total += 16 * 3 * min(bands, _SHIFTS) * self.blocks * squares
        if job.followed:  # the ground state, their states, and the eigensolver
            work = job.itemsize * _eigensolver_rows(job.followed) / self.blocks
            total += in_double + ((16 + job.itemsize) * job.followed + work) * portion.columns
        total += job.itemsize * job.surface_points * job.sizes.sticks / self.planewave_groups
        if job.induced:  # its sums, its planewaves, and the work for a near field
            total += (16 * job.induced + 250) * job.sizes.density_planewaves / self.ranks
        return total + (job.cells * copies + self._exchanged) * portion.orbital_bytes

    @property
    def _exchanged(self) -> float:
        """Copies of the orbitals on their way to the band groups."""
        return 1.5 if self.band_groups > 1 else 0

    def _portion(self, size: int) -> Portion:
        sizes = self.job.sizes
        width = self.planewave_groups
        columns = self.blocks * sizes.coefficients / (self.band_groups * width)
        fft = self.orbital_fft(size)
        row_bytes = (2 - 1 / width) * fft.sent_bytes / fft.batch
        return Portion(sizes, self.band_groups, width, self.ranks, size, columns, row_bytes)

    def _hamiltonian_bytes(self, portion: Portion) -> float:
        grids = portion.grid_bytes
        densities = 9 * grids + 10 * portion.itemsize * portion.sizes.density_planewaves
        buffers = portion.fft_bytes * self.orbital_fft(portion.itemsize).batch
        terms = sum(term.memory(portion) for term in TERMS)
        return densities / self.ranks + 3 * grids / self.planewave_groups + buffers + terms


def _eigensolver_rows(bands: int) -> float:
    return max(bands, 8.5 * group_size(bands))
