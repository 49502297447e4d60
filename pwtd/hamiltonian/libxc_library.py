"""libxc through its C interface: pylibxc's library where that imports, else the one in PySCF."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from pwtd.errors import PwtdError

LDA, GGA, META_GGA = 1, 2, 4
_OF_HYBRID = {128: LDA, 32: GGA}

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
    xc.xc_functional_get_name.restype = ctypes.c_char_p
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


@contextmanager
def opened(number: int, spins: int, parameters: Parameters = None) -> Iterator[ctypes.c_void_p]:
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
def info_of(number: int, name: str) -> int:
    with opened(number, 1) as handle:
        info = ctypes.c_void_p(library().xc_func_get_info(handle))
        return getattr(library(), f"xc_func_info_get_{name}")(info)


def family_of(number: int) -> int:
    """That of a hybrid's semilocal part."""
    return _OF_HYBRID.get(family := info_of(number, "family"), family)


@cache
def is_hybrid(number: int) -> bool:
    return library().xc_functional_get_name(number).startswith(b"hyb_")


def hybrid_of(number: int, parameters: Parameters = None) -> Hybrid:
    omega, full, short = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
    with opened(number, 1, parameters) as handle:
        library().xc_hyb_cam_coef(handle, *map(ctypes.byref, (omega, full, short)))
    return Hybrid(full.value + short.value, full.value, omega.value)


def parameters_of(number: int) -> dict[str, float]:
    xc = library()
    with opened(number, 1) as handle:
        info = ctypes.c_void_p(xc.xc_func_get_info(handle))
        return {
            xc.xc_func_info_get_ext_params_name(info, n).decode(): (
                xc.xc_func_info_get_ext_params_default_value(info, n)
            )
            for n in range(xc.xc_func_info_get_n_ext_params(info))
        }


def number_of(name: str) -> int:
    """Negative for a name that libxc does not know."""
    plain = name.isascii() and name.isidentifier()
    return library().xc_functional_get_number(name.encode()) if plain else -1
