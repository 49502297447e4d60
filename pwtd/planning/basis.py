"""Whether a crystal's steps take the reduced basis."""

from math import prod

from pwtd.config import Settings
from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import Sizes
from pwtd.io.input.consistency import against_reduced_basis
from pwtd.scf.optimal_basis import MOST_FUNCTIONS

_LEAST_GAIN = 2
_FINDING = 6000  # applications to one band, which finding the basis takes
_APPLICATIONS = 100  # in a femtosecond, which is 41 atomic units


def expected_functions(sizes: Sizes) -> int:
    """About as many as the default tolerance takes."""
    return 60 + 20 * max(sizes.bands) // sizes.spinors


def takes_reduced_basis(settings: Settings, sizes: Sizes, ranks: int) -> bool:
    steps = settings.propagation
    if not steps or steps.basis == "planewaves" or against_reduced_basis(settings, sizes.options):
        return False
    blocks = len(sizes.bands)
    if steps.basis == "reduced" and blocks < ranks:
        cause = f'"reduced" needs a k-point for each of the {ranks} ranks, and there are {blocks}'
        raise InputError(f"propagation.basis: {cause}")
    if steps.basis == "reduced":
        return True
    # The costs are in applications of H to one band in planewaves.
    functions = expected_functions(sizes)
    bands = sum(sizes.bands)
    applications = _APPLICATIONS * steps.duration / 41
    products = bands * functions**2 / (15 * prod(sizes.fft_grid))
    reduced = _FINDING + applications * (functions + products)
    fits = functions <= min(MOST_FUNCTIONS, sizes.planewaves / 2) and blocks >= ranks
    is_driven = settings.total_field().strength > 0
    return is_driven and fits and applications * bands > _LEAST_GAIN * reduced
