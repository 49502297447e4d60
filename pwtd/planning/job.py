"""What a run's input asks of the ranks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np
from numpy.typing import DTypeLike

from pwtd.config import Propagation, Settings
from pwtd.coupling import GAUGES
from pwtd.dynamics import Solver
from pwtd.hamiltonian.sizes import Sizes
from pwtd.observables.houston_interpolation import KEPT_NODES, HoustonInterpolation
from pwtd.observables.populations import most_samples
from pwtd.parallel.machine import Share
from pwtd.planning.work import AUTOMATIC_STEP

_ARRAY_BYTES = 150  # of a NumPy array besides its values
_COPIES = 2  # of a record, while its file is written


@dataclass(frozen=True)
class Job:
    """All of a run that decides its memory and its speed. With no `scheme` it takes no steps."""

    sizes: Sizes
    scheme: str | None = None
    dtype: DTypeLike = complex
    solver: Solver = Solver()  # noqa: RUF009 (it is frozen)
    fft: str = "native"
    unoccupied: int = 0
    moving: bool = False  # whether projectors move, with the ions or with A
    absorbs_in: str | None = None  # the gauge, if there is an absorber
    followed: int = 0  # bands whose populations or transitions are taken
    induced: int = 0  # photon energies at which the induced density is summed
    surface_points: int = 0  # of the sphere of the photoelectrons
    functions: int = 0  # about as many as the reduced basis has, if the steps take one
    cells: int = 1  # of a film, each with orbitals of its own
    records: Mapping[str, float] = field(default_factory=dict)  # bytes on rank 0, by their key
    node_memory: float = 0  # if the records may have what the node's other ranks leave free

    @property
    def itemsize(self) -> int:
        return np.dtype(self.dtype).itemsize

    def shortened(self, pairs: int, steps: int) -> "Job":
        """With at most this history for Anderson's mixing, and for the predictor."""
        depth = min(pairs, self.solver.depth)
        predictor_depth = min(steps, self.solver.predictor_depth)
        return replace(
            self, solver=replace(self.solver, depth=depth, predictor_depth=predictor_depth)
        )


def job_of(settings: Settings, sizes: Sizes, solver: Solver, share: Share) -> Job:
    job = Job(sizes, solver=solver, fft=settings.parallel.fft, unoccupied=sizes.options.unoccupied)
    if not (steps := settings.propagation):
        return job
    filled = max(sizes.bands)
    counted = filled * (KEPT_NODES if HoustonInterpolation.of(settings, sizes) else 1)
    return replace(
        job,
        scheme=steps.scheme,
        dtype=steps.dtype,
        moving=steps.ions_move or GAUGES[steps.gauge].shifts_bands,
        absorbs_in=steps.gauge if settings.absorber else None,
        followed=sum(settings.output.bands(filled)) + settings.output.excited_electrons * counted,
        induced=len(settings.output.induced_density),
        surface_points=_surface_points(settings),
        cells=settings.cells,
        records=_record_bytes(settings, steps, sizes),
        node_memory=0 if settings.parallel.memory else share.node_memory,
    )


def _surface_points(settings: Settings) -> int:
    if not ((section := settings.photoelectrons) and settings.absorber):
        return 0
    radius = section.radius_in(settings.atoms(), settings.absorber)
    return 2 * (section.degree(radius, settings.total_field()) + 1) ** 2


def _record_bytes(settings: Settings, steps: Propagation, sizes: Sizes) -> dict[str, float]:
    """At the run's end, by the key that asks for each."""
    records = dict[str, float]()
    step = steps.step or AUTOMATIC_STEP
    for_populations, for_transitions, _ = settings.output.bands(max(sizes.bands))
    if for_populations:
        levels = (2 * for_populations + 1) * sizes.spins * len(sizes.kpoints.whole)
        samples = most_samples(settings.output.populations_every, steps.duration, step)
        key = "populations_every" if settings.output.populations_every else "populations"
        records[key] = _COPIES * samples * (8 * levels + 7 * _ARRAY_BYTES)
    if for_transitions:
        pairs = sum(n * (for_transitions - n) for n in sizes.bands)
        if sizes.options.temperature:  # there are also those among the partly filled bands
            pairs += sum(n * (n - 1) // 2 for n in sizes.bands)
        (kick,) = settings.kicks().values()
        samples = max(ceil((steps.duration - kick.time) / step), 0) + 1
        records["transitions"] = _COPIES * samples * (8 * pairs + 2 * _ARRAY_BYTES)
    if section := settings.photoelectrons:
        points = _surface_points(settings)
        samples = steps.duration / max(step, section.interval(sizes.options.charge))
        records["photoelectrons"] = (
            _COPIES * samples * 16 * points * sizes.spinors * sum(sizes.bands)
        )
    return records
