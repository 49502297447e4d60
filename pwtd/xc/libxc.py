"""libxc through its C interface: pylibxc's library where that works, else the one in PySCF."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from pwtd.errors import PwtdError

LDA = 1
GGA = 2
META_GGA = 4
EXCHANGE = 0
CORRELATION = 1
IN_DEVELOPMENT = 1 << 14
_OF_HYBRID = {128: LDA, 32: GGA}
_OLDEST = 5  # before it, the number of points and the parameters were passed otherwise
_FUNCTIONS = {  # those that are called, by the type of their result
    ctypes.c_void_p: "func_alloc func_get_info",
    ctypes.c_char_p: "version_string functional_get_name func_info_get_name "
    "func_info_get_ext_params_name",
    ctypes.c_double: "func_info_get_ext_params_default_value",
    ctypes.c_int: "func_init functional_get_number family_from_id func_info_get_kind "
    "func_info_get_family func_info_get_flags func_info_get_n_ext_params",
    None: "func_end func_free func_set_ext_params func_set_dens_threshold hyb_cam_coef "
    "lda_exc lda_exc_vxc gga_exc gga_exc_vxc mgga_exc mgga_vxc mgga_exc_vxc",
}

Parameters = dict[str, float] | None


class Hybrid(NamedTuple):
    """Exact exchange has the share short + (long - short) erf(omega r) at the distance r."""

    short: float
    long: float
    omega: float


@cache
def library() -> ctypes.CDLL:
    causes: list[str] = []
    for path in _candidates(causes):
        try:
            xc = ctypes.CDLL(path)
            _declare(xc)
        except (OSError, AttributeError) as error:  # the second is for a missing function
            causes.append(str(error))
            continue
        if int(version := xc.xc_version_string().split(b".")[0]) >= _OLDEST:
            return xc
        causes.append(f"{path} has the version {version.decode()}")
    why = f" ({'; '.join(causes)})" if causes else ""
    raise PwtdError(
        f"libxc was not found{why}: install PySCF, or pylibxc together with the libxc of the same "
        f"version, which must be {_OLDEST} or later"
    )


def _candidates(causes: list[str]) -> Iterator[str]:
    """PySCF's wheel bundles libxc. Other builds link their interface to one."""
    try:
        from pylibxc.core import core
    except Exception as error:  # it loads any libxc that it finds, and then looks its functions up
        if getattr(error, "name", None) not in ("pylibxc", "pylibxc.core"):  # not just absent
            causes.append(f"pylibxc does not import: {error}")
    else:
        yield core._name
    pyscf = find_spec("pyscf")  # not imported: that takes a second
    if pyscf and pyscf.origin:
        folder = Path(pyscf.origin).parent / "lib"
        yield from map(str, (*folder.glob("deps/lib*/libxc.*"), *folder.glob("libxc_itrf.*")))


def _declare(xc: ctypes.CDLL) -> None:
    for result, names in _FUNCTIONS.items():
        for name in names.split():
            getattr(xc, f"xc_{name}").restype = result


def version() -> str:
    return library().xc_version_string().decode()


@contextmanager
def opened(number: int, spins: int, parameters: Parameters = None) -> Iterator[ctypes.c_void_p]:
    xc = library()
    handle = ctypes.c_void_p(xc.xc_func_alloc())
    xc.xc_func_init(handle, number, spins)
    if parameters:
        xc.xc_func_set_ext_params(handle, (ctypes.c_double * len(parameters))(*parameters.values()))
    # Its own floor would put a kink into a scarce spin's energy. Callers leave out empty points.
    xc.xc_func_set_dens_threshold(handle, ctypes.c_double(1e-20))
    if hasattr(xc, "xc_func_set_tau_threshold"):
        xc.xc_func_set_tau_threshold(handle, ctypes.c_double(1e-40))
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
def name_of(number: int) -> str:
    return library().xc_functional_get_name(number).decode()


def description_of(number: int) -> str:
    with opened(number, 1) as handle:
        info = ctypes.c_void_p(library().xc_func_get_info(handle))
        return library().xc_func_info_get_name(info).decode(errors="replace")


def is_hybrid(number: int) -> bool:
    return name_of(number).startswith("hyb_")


def hybrid_of(number: int, parameters: Parameters = None) -> Hybrid:
    omega = ctypes.c_double()
    full = ctypes.c_double()
    short = ctypes.c_double()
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
