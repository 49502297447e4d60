"""The quickest way to evaluate a meta-GGA: pwtd's own equations, splines, or libxc."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import chain

import numpy as np

from pwtd import kernels
from pwtd.hamiltonian.terms.mgga.autodiff import FLOOR, STEP, Tape
from pwtd.hamiltonian.terms.mgga.equations import FORMS, Spin, uniform_tau
from pwtd.hamiltonian.terms.mgga.scarce_spin import with_scarce_spin_faded
from pwtd.hamiltonian.terms.mgga.splines import checked_meta_table
from pwtd.kernels import loops
from pwtd.xc.functional import Evaluator
from pwtd.xc.identify import functional_ids
from pwtd.xc.libxc import number_of, parameters_of
from pwtd.xc.names import part_names
from pwtd.xc.parts import Parts
from pwtd.xc.pointwise import EMPTY, FADE, LEAST_SPIN, Arrays, from_libxc
from pwtd.xc.splines import XcTable

_ERROR = 1e-8  # in the potential, relative
_FLAT = 0.3  # of the uniform gas's tau, below which z is lifted


class Formula(XcTable):
    """The fade and the limits are those of `from_libxc`."""

    has_tau = True

    def __init__(self, xc: str, spins: int, flat: float = _FLAT) -> None:
        super().__init__(Parts(xc), (1, 1))
        self.spins = spins
        tape = Tape(5 * spins)
        rho, g, tau = np.split(np.array(tape.given), [spins, 4 * spins])
        total = rho.sum().of(FLOOR, EMPTY)
        fade = 1 / (1 + (FADE / total) ** 4)
        kept = [total] if spins == 1 else [x.of(FLOOR, LEAST_SPIN * total) for x in rho]
        g = g.reshape(spins, 3)
        share = spins / 2
        sigma = g @ g.T

        def spin(s: int) -> Spin:
            own = share * kept[s]
            squared, mixed = (fade * share**2 * sigma[s, n] for n in (s, ~s))
            faded = (fade * share * tau[s]).of(FLOOR, squared / (8 * own))
            faded += (1 - fade) * (uniform := uniform_tau(own))
            lack = 1 - faded / uniform / flat
            return Spin(own, squared, mixed, faded, uniform * lack.of(STEP) * lack * lack)

        forms = {number_of(name): form for name, form in FORMS.items()}
        parts = (forms[n](parameters_of(n), spin(0), spin(-1)) for n in functional_ids(xc))
        e = rho.sum().of(STEP, EMPTY) * sum(parts)
        slopes = tape.gradient(e)
        e += sum(v * (given - used) for v, given, used in zip(slopes, rho, kept, strict=False))
        self._steps, self._rows = tape.program([*slopes, e])

    def _look_up(self, rho_r: Arrays, gradient_r: Arrays, v_r: Arrays, missed: np.ndarray) -> float:
        first = rho_r[0]
        addresses = kernels.addresses([*rho_r, *gradient_r, *v_r, *gradient_r])
        real = first.dtype if self.spins == 1 else np.dtype(float)  # a scarce spin overflows single
        arrays = first.itemsize, first.size, len(addresses) // 2, addresses, missed
        return loops.replay(real, self._steps, len(self._steps), self._rows, *arrays)


def formula_parts(xc: str) -> tuple[str, str]:
    """The parts that have equations and the others, each joined by "+". It loads no libxc."""
    names = part_names(xc)
    return "+".join(n for n in names if n in FORMS), "+".join(n for n in names if n not in FORMS)


@cache
def checked_formula(xc: str, spins: int) -> Formula | None:
    if not set(functional_ids(xc)) <= set(map(number_of, FORMS)):
        return None
    try:
        error = Formula(xc, spins, flat=1e-9).error()
    except KeyError:  # an older libxc does not name all the parameters
        return None
    return Formula(xc, spins) if error < _ERROR else None


def meta_points(xc: str, spins: int) -> Evaluator:
    """Only the equations lift z, so a part that has them takes them, whatever it is joined to."""
    with_equations, rest = formula_parts(xc)
    points: Evaluator
    if formula := checked_formula(with_equations, spins) if with_equations else None:
        points = partial(_sum, formula, _without_equations(rest, spins)) if rest else formula
    else:
        points = _without_equations(xc, spins)
    return partial(with_scarce_spin_faded, points) if spins == 2 else points


def _without_equations(xc: str, spins: int) -> Evaluator:
    functional = Parts(xc)
    table = None if functional.has_laplacian else checked_meta_table(xc, spins)
    return table or partial(from_libxc, functional)


def _sum(
    first: Evaluator,
    second: Evaluator,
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


def unlifted(xc: str) -> Iterator[str]:
    with_equations, _ = formula_parts(xc)
    if with_equations and not checked_formula(with_equations, 1):
        yield (
            f"this libxc's {with_equations} is not the one that pwtd smooths where an orbital is "
            "flat, so energies may differ by 3e-4 Ha an atom: install libxc 7"
        )
