"""What a run's input adds to the memory that its orbitals and its Hamiltonian need."""

from math import ceil

from pwtd.config import Settings
from pwtd.config.sections import Propagation
from pwtd.hamiltonian.sizes import Sizes
from pwtd.observables.populations import most_samples
from pwtd.parallel.machine import Share
from pwtd.planning.plan import Extras

_AUTOMATIC_STEP = 1.0  # a guess at its length
_ARRAY_BYTES = 150  # of a NumPy array besides its values
_COPIES = 2  # of a record, while its file is written


def extras(settings: Settings, sizes: Sizes, share: Share) -> Extras:
    assert settings.electrons
    steps, unoccupied = settings.propagation, settings.electrons.unoccupied
    if not steps:
        return Extras(unoccupied)
    return Extras(
        unoccupied,
        absorbs_in=steps.gauge if settings.absorber else None,
        records=_record_bytes(settings, steps, sizes),
        node_memory=0 if settings.parallel.memory else share.node_memory,
    )


def _record_bytes(settings: Settings, steps: Propagation, sizes: Sizes) -> dict[str, float]:
    """At the run's end, by the key that asks for each."""
    output, records = settings.output, dict[str, float]()
    step = steps.step or _AUTOMATIC_STEP
    for_populations, for_transitions = output.bands(max(sizes.bands))
    if for_populations:
        levels = (2 * for_populations + 1) * sizes.spins * len(sizes.kpoints.whole)
        samples = most_samples(output.populations_every, steps.duration, step)
        key = "populations_every" if output.populations_every else "populations"
        records[key] = _COPIES * samples * (8 * levels + 7 * _ARRAY_BYTES)
    if for_transitions:
        pairs = sum(n * (for_transitions - n) for n in sizes.bands)
        if sizes.options.temperature:  # there are also those among the partly filled bands
            pairs += sum(n * (n - 1) // 2 for n in sizes.bands)
        (kick,) = settings.kicks().values()
        samples = max(ceil((steps.duration - kick.time) / step), 0) + 1
        records["transitions"] = _COPIES * samples * (8 * pairs + 2 * _ARRAY_BYTES)
    return records
