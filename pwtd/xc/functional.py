"""The quickest way to evaluate a functional at points. All are called as `from_libxc` is.

Each fade or limit belongs to the functional, and is put around whichever evaluator is found. So
the value is the same with splines as with libxc alone.
"""

from collections.abc import Callable
from functools import partial

from pwtd.xc.parts import Functional
from pwtd.xc.pointwise import from_libxc, has_no_bound, with_scarce_spin
from pwtd.xc.splines import checked_table

Points = Callable[..., float]


def gga_points(xc: str, spins: int, *tuning: float | None) -> Points:
    """For an LDA or a GGA. `tuning` is a hybrid's, as `Functional` takes it."""
    functional = Functional(xc, *tuning)
    points = checked_table(xc, spins, *tuning) or partial(from_libxc, functional)
    return partial(with_scarce_spin, points) if spins == 2 and has_no_bound(functional) else points
