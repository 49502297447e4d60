"""libxc through its C interface: pylibxc's library where that imports, else the one in PySCF."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pwtd.errors import InputError, PwtdError
from pwtd.hamiltonian.xc_names import SHORT_NAMES, TRAN_BLAHA, missing_part, parts_in_file

_LDA, _GGA, _META_GGA = 1, 2, 4
_EXCHANGE, _KINETIC = 0, 3
_HAS_ENERGY_AND_POTENTIAL, _THREE_DIMENSIONS, _YUKAWA, _VV10 = 0b11, 1 << 7, 1 << 9, 1 << 10
_NEEDS_LAPLACIAN = 1 << 15
_OF_HYBRID = {128: _LDA, 32: _GGA}

Parameters = dict[str, float] | None


class Hybrid(NamedTuple):
    """Exact exchange has the share short + (long - short) erf(omega r) at the distance r."""

    short: float
    long: float
    omega: float


@cache
def library() -> ctypes.CDLL:
    try:
        from pylibxc.core import core

        xc = ctypes.CDLL(core._name)
    except (ImportError, OSError):
        xc = _library_of_pyscf()
    xc.xc_func_alloc.restype = xc.xc_func_get_info.restype = ctypes.c_void_p
    xc.xc_version_string.restype = xc.xc_functional_get_name.restype = ctypes.c_char_p
    xc.xc_func_info_get_ext_params_name.restype = ctypes.c_char_p
    xc.xc_func_info_get_ext_params_default_value.restype = ctypes.c_double
    return xc


def _library_of_pyscf() -> ctypes.CDLL:
    """Its wheel bundles libxc. Other builds link their interface to one, whose symbols it shows."""
    pyscf = find_spec("pyscf")  # not imported: that takes a second
    cause = ""
    if pyscf and pyscf.origin:
        folder = Path(pyscf.origin).parent / "lib"
        for path in (*folder.glob("deps/lib*/libxc.*"), *folder.glob("libxc_itrf.*")):
            try:
                if hasattr(xc := ctypes.CDLL(str(path)), "xc_func_alloc"):
                    return xc
            except OSError as error:
                cause = f" ({error})"
    raise PwtdError(f"libxc was not found{cause}: install pylibxc or PySCF") from None


def version() -> str:
    return library().xc_version_string().decode()


@contextmanager
def _opened(number: int, spins: int, parameters: Parameters = None) -> Iterator[ctypes.c_void_p]:
    xc = library()
    handle = ctypes.c_void_p(xc.xc_func_alloc())
    xc.xc_func_init(handle, number, spins)
    if parameters:
        xc.xc_func_set_ext_params(handle, (ctypes.c_double * len(parameters))(*parameters.values()))
    # Its own floor would put a kink into a scarce spin's energy. Callers leave out empty points.
    xc.xc_func_set_dens_threshold(handle, ctypes.c_double(1e-20))
    try:
        yield handle
    finally:
        xc.xc_func_end(handle)
        xc.xc_func_free(handle)


@cache
def _property(number: int, name: str) -> int:
    with _opened(number, 1) as handle:
        info = ctypes.c_void_p(library().xc_func_get_info(handle))
        return getattr(library(), f"xc_func_info_get_{name}")(info)


def functional_ids(xc: str) -> tuple[int, ...]:
    """libxc's numbers for a short name such as "pbe", or for its own names joined by "+"."""
    names = SHORT_NAMES.get(xc.strip().lower(), xc).lower().split("+")
    numbers = tuple(_supported_number(name.strip().removeprefix("xc_")) for name in names)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{xc!r} names one functional twice")
    return numbers


def same_functional(xc: str, of_file: str) -> bool:
    """Whether `xc` is a pseudopotential's functional, or that one cannot be identified.

    All LDAs count as one: they are fits to the same electron gas. Few files are made with a hybrid
    or a meta-GGA, so any GGA's will do for one, and any at all for Tran and Blaha's potential.
    """
    if of_file in (xc, ""):  # loading libxc takes time
        return True
    parts = parts_in_file(of_file)
    if "hf" in parts:
        return False
    ours = set(functional_ids(xc))
    theirs = {part if isinstance(part, int) else _number(part) for part in parts}
    families = {library().xc_family_from_id(number, None, None) for number in theirs}
    if not families or min(families) < 0 or _number(TRAN_BLAHA) in ours:
        return True
    if any(_is_hybrid(n) or _family(n) == _META_GGA for n in ours) and _META_GGA not in families:
        return families != {_LDA} or all(_family(n) == _LDA for n in ours)
    return ours == theirs or families | {_property(n, "family") for n in ours} == {_LDA}


def _number(name: str) -> int:
    """Negative for a name that libxc does not know."""
    plain = name.isascii() and name.isidentifier()
    return library().xc_functional_get_number(name.encode()) if plain else -1


def _supported_number(name: str) -> int:
    if name.startswith("hyb_mgga_"):
        raise InputError(f"{name!r} is a hybrid of a meta-GGA: pwtd has those of LDAs and GGAs")
    if name in SHORT_NAMES:
        raise InputError(f'{name!r} is a whole functional, and cannot be joined by "+"')
    number = _number(name)
    if (number < 0 or name.startswith("hyb_")) and (why := missing_part(name)):
        raise InputError(f"{name!r} {why}, so pwtd cannot do it in full")
    if number < 0:
        raise InputError(
            f"{name!r} is not a functional that libxc knows: use {', '.join(SHORT_NAMES)}, "
            'or libxc names such as "gga_x_pbe_sol+gga_c_pbe_sol"'
        )
    needed = _HAS_ENERGY_AND_POTENTIAL | _THREE_DIMENSIONS
    if name != TRAN_BLAHA and (
        _family(number) not in (_LDA, _GGA, _META_GGA)
        or _property(number, "kind") == _KINETIC
        or _property(number, "flags") & (needed | _VV10 | _YUKAWA) != needed
    ):
        raise InputError(f"{name!r} is not a semilocal exchange-correlation energy in 3 dimensions")
    return number


def _family(number: int) -> int:
    """That of a hybrid's semilocal part."""
    return _OF_HYBRID.get(family := _property(number, "family"), family)


@cache
def _is_hybrid(number: int) -> bool:
    return library().xc_functional_get_name(number).startswith(b"hyb_")


def _hybrid(number: int, parameters: Parameters = None) -> Hybrid:
    omega, full, short = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
    with _opened(number, 1, parameters) as handle:
        library().xc_hyb_cam_coef(handle, *map(ctypes.byref, (omega, full, short)))
    return Hybrid(full.value + short.value, full.value, omega.value)


def _parameters(number: int) -> dict[str, float]:
    xc = library()
    with _opened(number, 1) as handle:
        info = ctypes.c_void_p(xc.xc_func_get_info(handle))
        return {
            xc.xc_func_info_get_ext_params_name(info, n).decode(): (
                xc.xc_func_info_get_ext_params_default_value(info, n)
            )
            for n in range(xc.xc_func_info_get_n_ext_params(info))
        }


class Functional:
    """`hybrid` is its exact exchange, and `evaluate` gives the semilocal rest."""

    def __init__(self, xc: str, fraction: float | None = None, omega: float | None = None) -> None:
        self._numbers = functional_ids(xc)
        self.has_gradient = any(_family(n) != _LDA for n in self._numbers)
        self.has_laplacian = any(_property(n, "flags") & _NEEDS_LAPLACIAN for n in self._numbers)
        self._parameters: dict[int, dict[str, float]] = {}
        self._subtracted: tuple[int, ...] = ()
        self.hybrid: Hybrid | None = None
        for number in filter(_is_hybrid, self._numbers):
            if self.hybrid:
                raise InputError(f"{xc!r} joins two hybrids")
            if _META_GGA in map(_family, self._numbers):
                raise InputError(f"{xc!r} joins a hybrid and a meta-GGA, which pwtd cannot do")
            self.hybrid = _hybrid(number)
            if omega is not None:
                self._set_range(number, self.hybrid, omega)
            if fraction is not None:
                self._set_fraction(number, self.hybrid, fraction)
            if min(self.hybrid) < -1e-12 or not (self.hybrid.short or self.hybrid.long):
                raise InputError(f"{xc!r} has a share of exact exchange that is not positive")
        if not self.hybrid and (fraction, omega) != (None, None):
            raise InputError(f'{xc!r} has no exact exchange: choose a hybrid, such as "pbe0"')

    def _set_range(self, number: int, before: Hybrid, omega: float) -> None:
        if before.short == before.long:
            raise InputError("this hybrid is the same at all ranges: choose one such as hse06")
        self._parameters[number] = {
            name: value * omega / before.omega if name.startswith("_omega") else value
            for name, value in _parameters(number).items()
        }
        self.hybrid = _hybrid(number, self._parameters[number])
        if not np.isclose(self.hybrid.omega, omega):
            raise InputError("libxc does not let this hybrid's range be set")

    def _set_fraction(self, number: int, before: Hybrid, fraction: float) -> None:
        """libxc's names vary. The right one takes as much out of a dense gas as it puts in."""
        dense, flat = np.full((1, 1), 1e15), np.zeros((1, 1))
        known = self._parameters.get(number) or _parameters(number)
        energy, change = self.evaluate(dense, flat)[0], fraction - before.short
        long = fraction if before.short == before.long else before.long
        for name in (name for name in known if not name.startswith("_omega")):
            self._parameters[number] = known | {name: known[name] + change}
            self.hybrid = _hybrid(number, self._parameters[number])
            lost = (self.evaluate(dense, flat)[0] - energy) / (0.75 * np.cbrt(3 * dense**4 / np.pi))
            is_set = np.allclose(self.hybrid, (fraction, long, before.omega))
            if is_set and abs(lost - change) < 1e-3:
                return
        raise InputError("libxc does not let this hybrid's fraction be set")

    def split(self) -> tuple["Functional", "Functional"]:
        """Its exchange, and the rest."""
        exchange, rest = copy(self), copy(self)
        exchange._numbers = tuple(n for n in self._numbers if _property(n, "kind") == _EXCHANGE)
        rest._numbers = tuple(n for n in self._numbers if n not in exchange._numbers)
        return exchange, rest

    def with_c(self, c: float) -> "Functional":
        """With this c in Tran and Blaha's potential."""
        other, number = copy(self), _number(TRAN_BLAHA)
        other._parameters = {number: _parameters(number) | {next(iter(_parameters(number))): c}}
        return other

    def less(self, other: "Functional") -> "Functional":
        difference = copy(self)
        difference._subtracted = other._numbers
        return difference

    def evaluate(self, *ingredients: np.ndarray) -> tuple[np.ndarray, ...]:
        """The energy per volume e, and its derivative by each ingredient.

        They are rho, of shape (points, spins), and sigma, the products of its gradients, of shape
        (points, 1 or 3). For a meta-GGA, the Laplacian and tau follow, each shaped as rho is.
        """
        given = [np.ascontiguousarray(x, float) for x in ingredients]
        points, spins = given[0].shape
        totals = [np.zeros(points), *map(np.zeros_like, given)]
        for sign, number in [*product([1], self._numbers), *product([-1], self._subtracted)]:
            parts, count = [np.zeros_like(total) for total in totals], _family(number)
            family = {_LDA: "lda", _GGA: "gga", _META_GGA: "mgga"}[count]  # as many ingredients
            assert count <= len(given), "libxc would read past its arguments"
            has_energy = _property(number, "flags") & 1
            function = getattr(library(), f"xc_{family}_{'exc_' * has_energy}vxc")
            arrays = *given[:count], *parts[1 - has_energy : 1 + count]
            with _opened(number, spins, self._parameters.get(number)) as handle:
                pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
                function(handle, ctypes.c_size_t(points), *pointers)
            for total, part in zip(totals, parts, strict=True):
                total += sign * part
        return totals[0] * given[0].sum(axis=1), *totals[1:]
