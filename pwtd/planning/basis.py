"""Whether a crystal takes the reduced basis."""

from math import ceil, pi, prod

from pwtd.config import Settings
from pwtd.errors import InputError
from pwtd.hamiltonian.sizes import Sizes
from pwtd.io.input.consistency import against_reduced_basis
from pwtd.planning.work import expected_duration
from pwtd.scf.optimal_basis import MOST_FUNCTIONS

_DENSE = 64  # k-points that symmetry keeps
_LEAST_GAIN = 2
_ROOM = 2  # planewaves for each function, at the least
_FINDING = 6000  # applications to one band, which finding the basis takes
_APPLICATIONS = 100  # in a femtosecond, which is 41 atomic units


def expected_functions(sizes: Sizes) -> int:
    """About as many as the default tolerance takes."""
    return 60 + 20 * max(sizes.bands) // sizes.spinors


def starts_in_reduced_basis(sizes: Sizes) -> bool:
    """Whether that should shorten the SCF."""
    is_dense = len(sizes.kpoints.kept) >= _DENSE
    return is_dense and _fits(sizes) and not sizes.options.functional.is_hybrid


def least_cutoff(settings: Settings) -> int:
    """In Ha. Below it a small cell has too few planewaves for a reduced basis, and so is slower."""
    electrons = settings.electrons
    assert electrons
    structure = settings.atoms()
    sizes = Sizes(structure, settings.pseudopotentials(), electrons.changed(kpoints=(1, 1, 1)))
    planewaves = 1.2 * _ROOM * expected_functions(sizes)  # since they come in whole shells
    return ceil((6 * pi**2 * planewaves / structure.volume) ** (2 / 3) / 2)


def _fits(sizes: Sizes) -> bool:
    return expected_functions(sizes) <= min(MOST_FUNCTIONS, sizes.planewaves / _ROOM)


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
    applications = _APPLICATIONS * settings.cells * expected_duration(settings) / 41
    products = bands * functions**2 / (15 * prod(sizes.fft_grid))
    reduced = _FINDING + applications * (functions + products)
    fits = _fits(sizes) and blocks >= ranks
    is_driven = settings.total_field().strength > 0
    return is_driven and fits and applications * bands > _LEAST_GAIN * reduced
