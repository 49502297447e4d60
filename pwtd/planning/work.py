"""A rough measure of a run's work, by which runs of one kind are compared."""

from pwtd.config import Settings
from pwtd.io.log import clock
from pwtd.units import FS

_GROUND_STATE = 20  # time steps that take as long
_ROW_BYTES = 500
AUTOMATIC_STEP = 1.0  # a guess at its length


def expected_duration(settings: Settings) -> float:
    """Of a run that ends by itself, as for a molecule or a crystal it usually does."""
    steps = settings.propagation
    assert steps
    if not (steps.is_open_ended and settings.electrons):
        return steps.duration
    return 12 * FS if settings.electrons.kpoints or settings.output.magnetic_dipole else 7 * FS


def expected_steps(settings: Settings) -> float:
    steps = settings.propagation
    return expected_duration(settings) / (steps.step or AUTOMATIC_STEP) if steps else 0


def work_of(settings: Settings) -> float:
    """Steps times k-points times electrons times planewaves, up to a factor."""
    count = _GROUND_STATE + settings.cells * expected_steps(settings)
    if not (electrons := settings.electrons):
        return count
    orbitals = electrons.kpoint_count * (2 * (electrons.bands or 0) or settings.electron_count())
    return count * orbitals * settings.atoms().volume * electrons.cutoff**1.5


def rows_bytes(steps: float) -> float:
    """The time series, and its copies in two checkpoints."""
    return 3 * steps * _ROW_BYTES


def time_line(seconds: float) -> str:
    return f"time         roughly {clock(seconds)}"


def disk_line(size: float) -> str:
    return f"disk         about {size / 1e9:.2g} GB"
