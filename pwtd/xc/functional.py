"""The quickest way to evaluate a functional at points. All are called as `from_libxc` is.

Each fade or limit belongs to the functional, and is put around whichever evaluator is found. So
the value is the same with splines as with libxc alone.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain

from pwtd.hamiltonian.terms.mgga.evaluators import checked_formula, formula_parts
from pwtd.hamiltonian.terms.mgga.scarce_spin import with_scarce_spin_faded
from pwtd.hamiltonian.terms.mgga.splines import checked_meta_table
from pwtd.xc.parts import Functional
from pwtd.xc.pointwise import Arrays, from_libxc, has_no_bound, with_scarce_spin
from pwtd.xc.splines import checked_table

Points = Callable[..., float]


def gga_points(xc: str, spins: int, *tuning: float | None) -> Points:
    """For an LDA or a GGA. `tuning` is a hybrid's, as `Functional` takes it."""
    functional = Functional(xc, *tuning)
    points = checked_table(xc, spins, *tuning) or partial(from_libxc, functional)
    return partial(with_scarce_spin, points) if spins == 2 and has_no_bound(functional) else points


def meta_points(xc: str, spins: int) -> Points:
    """Only the equations lift z, so a part that has them takes them, whatever it is joined to."""
    with_equations, rest = formula_parts(xc)
    points: Points
    if formula := checked_formula(with_equations, spins) if with_equations else None:
        points = partial(_sum, formula, _without_equations(rest, spins)) if rest else formula
    else:
        points = _without_equations(xc, spins)
    return partial(with_scarce_spin_faded, points) if spins == 2 else points


def _without_equations(xc: str, spins: int) -> Points:
    functional = Functional(xc)
    table = None if functional.has_laplacian else checked_meta_table(xc, spins)
    return table or partial(from_libxc, functional)


def _sum(
    first: Points,
    second: Points,
    rho_r: Arrays,
    gradient_r: Arrays,
    v_r: Arrays,
    tau_r: Arrays,
    *laplacian_r: Arrays,
) -> float:
    """Only the `second` may depend on the Laplacian."""
    copies = [[array.copy() for array in arrays] for arrays in (gradient_r, v_r, tau_r)]
    energy = first(rho_r, *copies) + second(rho_r, gradient_r, v_r, tau_r, *laplacian_r)
    for total, part in zip(chain(gradient_r, v_r, tau_r), chain(*copies), strict=True):
        total += part
    return energy
