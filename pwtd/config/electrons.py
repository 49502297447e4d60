"""The section [electrons] of an input file. Each key's docstring is its entry in the manual."""

from fractions import Fraction
from math import prod
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from pwtd import units
from pwtd.atoms.labels import usual_label
from pwtd.atoms.pseudo.files import LIBRARIES
from pwtd.basis.kpoints import are_distinct
from pwtd.config import values
from pwtd.config.refusal import Refusal, under
from pwtd.config.shell_table import SHELL_TABLE
from pwtd.config.spin import Spin
from pwtd.config.values import (
    Context,
    Iterations,
    Kind,
    Section,
    Tolerance,
    Vector,
    as_typed,
    choice,
    integer,
    list_of,
    number,
    quantity,
)
from pwtd.xc.functional import Functional

_MOST_SHIFTS = 32
_MOMENT = number(-100, 100)


def _pseudopotentials(value: object, context: Context) -> str | Path | dict[str, Path]:
    if isinstance(value, dict):
        files = {}
        for label, name in value.items():
            with under(label.capitalize()):
                if usual_label(label) in files:
                    raise ValueError("an element has one pseudopotential, and this is its second")
                files[usual_label(label)] = values.PATH.read(name, context)
        return files
    path = values.PATH.read(value, context)
    name = str(value).strip().lower()
    # A user's own folder may have the name of one of PseudoDojo's tables, and comes first.
    is_table = isinstance(value, str) and name in LIBRARIES
    return name if is_table and (name == "sg15" or not path.is_dir()) else path


def _write_pseudopotentials(value: object, _: Context) -> str | dict[str, str]:
    if isinstance(value, dict):
        return {symbol: str(path) for symbol, path in value.items()}
    return str(value)


def _magnetization(value: object, context: Context) -> float:
    excess = number(0, 1e4).read(value, context)
    return int(excess) if excess.is_integer() else excess


def _moment(value: object, context: Context) -> float | Vector:
    kind = list_of(_MOMENT, "three numbers", 3) if isinstance(value, list | tuple) else _MOMENT
    return kind.read(value, context)


def _fraction(value: object, context: Context) -> float:
    if not abs(shift := number().read(value, context)) < 1:
        cause = "each entry is a fraction of the grid's step, such as 0 or 0.5"
        raise ValueError(f"{cause}, and must lie between -1 and 1, not at {value}")
    # 0.333 stands for a third: any less exact, the grid would lose its symmetry.
    simple = Fraction(shift).limit_denominator(12)
    return float(simple) if simple.denominator > 1 and abs(simple - shift) < 5e-4 else shift


def _shifts(value: object, context: Context) -> tuple[Any, ...]:
    """A single shift is three numbers, however it was written."""
    one = list_of(Kind("", _fraction), "three numbers", 3)
    if not (isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple)):
        return one.read(value, context)
    if len(value) > _MOST_SHIFTS:
        raise ValueError(f"has {len(value)} shifts, and the limit is {_MOST_SHIFTS}")
    shifts = list_of(one, "a list of shifts").read(value, context)
    return shifts if len(shifts) > 1 else shifts[0]


_MOMENTS = list_of(
    Kind("", _moment, lambda m, _: list(m) if isinstance(m, tuple) else m),
    "a list of numbers or vectors",
)
_SHIFTS = Kind("three numbers, or a list of such", _shifts, lambda s, _: np.array(s).tolist())
_XC = Kind("text", lambda value, _: "".join(values.text(value).lower().split()))
_PSEUDOPOTENTIALS = Kind(
    "".join(f'`"{name}"`, ' for name in LIBRARIES) + "a folder, a table",
    _pseudopotentials,
    _write_pseudopotentials,
)


class Electrons(Section):
    """This section says how the electrons are described, and how their ground state is found."""

    cutoff: Annotated[float, quantity(units.ENERGY, 0.1, 1000)] = as_typed(None)
    """The largest kinetic energy of the planewaves that make up an orbital. A higher cutoff is more
    accurate, and slower. The default is the highest of the
    [elements' hints](reference/pseudopotentials.md#the-default-cutoff)."""
    density_cutoff: Annotated[float, quantity(units.ENERGY, 0.1, 16000)] = as_typed(None)
    """The cutoff for the density. It must be at least 4 times `cutoff`, and that is also the
    default."""
    xc: Annotated[str, _XC] = "pbe"
    """The exchange-correlation functional. The short names are `"pbe"`, `"pbesol"`, `"revpbe"`,
    `"rpbe"`, `"pw91"`, `"blyp"`, `"olyp"`, `"bp86"`, `"wc"` and `"am05"`, and for the local density
    approximation `"lda"` (Slater exchange with PW92 correlation), `"pz"` and `"vwn"`. The
    [hybrids](how-to/hybrids.md) are `"pbe0"`, `"hse06"`, `"hse03"`, `"b3lyp"` and `"cam-b3lyp"`.
    The [meta-GGAs](how-to/meta-ggas.md) are `"r2scan"`, `"scan"`, `"rscan"`, `"tpss"`, `"revtpss"`,
    `"m06-l"` and `"tb-mbj"`. `"lb94"` is a potential with [the right tail](how-to/ionisation.md).
    You may also join the libxc library's names of such functionals with `+`."""
    self_interaction: Annotated[str, choice("none", "adsic")] = "none"
    """With `"adsic"`, each electron's mean [interaction with itself](how-to/ionisation.md) is taken
    out, which gives an isolated molecule about the right ionisation potential."""
    scissor: Annotated[float | None, quantity(units.ENERGY, 0, 1)] = None
    """The energy by which a crystal's empty bands [are raised](how-to/scissor.md), which opens its
    gap. The current then has the part that belongs to this."""
    mbj_c: Annotated[float | None, number(0.5, 3)] = None
    """The parameter c of `"tb-mbj"`. By default it is taken from the ground state's density."""
    exchange_fraction: Annotated[float | None, number(1e-3, 1)] = None
    """A hybrid's share of exact exchange at short distances. The default is the functional's."""
    exchange_range: Annotated[float | None, quantity(units.WAVENUMBER, 1e-3, 10)] = None
    """The ω with which a range-separated hybrid goes from its short to its long range, as erf(ωr).
    The default is the functional's."""
    pseudopotentials: Annotated[str | Path | dict[str, Path], _PSEUDOPOTENTIALS] = "sg15"
    """The [pseudopotentials](reference/pseudopotentials.md), which stand in for the nuclei and
    their core electrons. They are norm-conserving UPF or psp8 files. A table reads `{ C =
    "my/C.upf", H = "my/H.upf" }`, and may also name the atoms' [labels](#labels). With `spin_orbit`
    the default is `"dojo_fr"`."""
    charge: Annotated[int, integer(-(10**4), 10**4)] = 0
    """The net charge of the system. A charge of 1 takes one electron away."""
    coulomb: Annotated[str, choice("periodic", "isolated", "slab")] = "periodic"
    """With `"isolated"` a molecule does not feel its images in the neighbouring cells. The cell
    must then be twice as wide as the molecule. With `"slab"` a [layer](how-to/slabs.md) does not
    feel those along the third cell vector."""
    temperature: Annotated[float | None, quantity(units.TEMPERATURE, 1e-8, 100)] = None
    """The electrons' temperature, in K or as an energy. With it, levels are partly filled by
    Fermi-Dirac [smearing](theory/kohn-sham.md#smearing), which [metals](how-to/metals.md) need. By
    default each is full or empty."""
    bands: Annotated[int | None, integer(1, 10**6)] = None
    """With a `temperature`, the most orbitals for each spin and k-point, or the most spinors. By
    default there are as many as hold charge. With no temperature, those above the filled ones count
    as `unoccupied`."""
    magnetization: Annotated[float | None, Kind("number", _magnetization)] = None
    """The number of spin-up electrons minus the number of spin-down electrons, which is held fixed.
    With 0 the two spins are equal in number but are computed separately. It must be whole unless
    there is a `temperature`. Without this key and `moments`, spin is left out."""
    moments: Annotated[tuple[Any, ...] | None, _MOMENTS] = None
    """The [spin](how-to/metals.md#magnets) with which each atom starts, in Bohr magnetons. This
    turns spin on. With a `temperature` the total is then free, and with none `magnetization`
    defaults to the sum. The default is the moments in the structure's `file`, and `[]` leaves those
    out. With a vector `[x, y, z]` for each atom, the orbitals are [spinors](how-to/spin-orbit.md),
    whose spin may point anywhere."""
    spin_orbit: Annotated[bool, values.BOOLEAN] = False
    """If this is true, the orbitals are spinors with [spin-orbit coupling](how-to/spin-orbit.md).
    It needs fully relativistic pseudopotentials."""
    hubbard: Annotated[dict[str, float] | None, SHELL_TABLE] = None
    """The Hubbard U of [DFT+U](how-to/dft-u.md) for each element that has one, as in `{ Ni = "5 eV"
    }`. It acts on the shell of the element's block in the periodic table, and `Ga-d` names another.
    A [label](#labels) such as `Ni1` gives a U to those atoms alone."""
    hubbard_starts: Annotated[int, integer(1, 100)] = 6
    """The most [starts](how-to/dft-u.md#open-shells) that are tried where a shell with a U can be
    filled in several ways. The lowest state is kept. With 1 the shell is only filled evenly."""
    kpoints: Annotated[
        tuple[int, int, int] | None, list_of(integer(1, 64), "three integers", 3)
    ] = None
    """For a crystal, the grid of k-points in the Brillouin zone, at which its orbitals are
    computed. Without this key the atoms are taken for a molecule, at the Gamma point (k = 0)
    alone."""
    kpoint_shift: Annotated[tuple[Any, ...], _SHIFTS] = (0, 0, 0)
    """How far the grid of k-points is moved from the Gamma point, in fractions of its steps. A list
    of [several shifts](theory/kohn-sham.md#shifted-grids) gives a copy of the grid for each."""
    symmetry: Annotated[bool | None, values.BOOLEAN] = None
    """Whether a crystal's [symmetry](theory/kohn-sham.md#symmetry) is used to compute fewer
    k-points. The default is true, unless the ions move. It changes nothing for a molecule."""
    symmetry_tolerance: Annotated[float | None, quantity(units.LENGTH, 0, 0.2)] = None
    """How far a crystal's atoms and cell vectors may be moved to make its symmetry exact. The
    default suits coordinates with four digits: it is 1e-4 of the longest cell vector, but at least
    0.001 and at most 0.002 angstrom. With 0, or where `symmetry` is not used, nothing is moved."""
    projectors: Annotated[str, choice("auto", "planewaves", "grid")] = "auto"
    """Where the pseudopotentials' [projectors](theory/kohn-sham.md#projectors-on-the-grid) are
    applied. `"auto"` takes the grid in a large cell, where that is faster and needs less memory."""
    unoccupied: Annotated[int, integer(0, 10**4)] = 0
    """The number of empty levels to report."""
    tolerance: Tolerance = 1e-8
    """The ground state's self-consistent field (SCF) has converged when its residual, the error
    that is left in its equations, is below this."""
    max_iterations: Iterations = 200
    """The most SCF iterations that the ground state may take. With `spin_orbit` the default is 600,
    since spins may have to turn."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        least = 4 * (self.cutoff or 0)  # it is chosen once the atoms are known
        if self.density_cutoff is not None and self.density_cutoff < least * (1 - 1e-9):
            limit = units.ENERGY.format(least)
            raise Refusal("density_cutoff", f"must be at least 4 times the cutoff, so {limit}")
        self._fill_in(density_cutoff=max(self.density_cutoff or least, least))
        self._fill_in(moments=self.spin.uniform_moments())
        if not are_distinct(self.shifts):
            cause = "two shifts are equal, or differ by whole steps: give each once"
            raise Refusal("kpoint_shift", cause)
        return self

    @property
    def functional(self) -> Functional:
        return Functional(self.xc, *map(vars(self).get, ("exchange_fraction", "exchange_range")))

    @property
    def spin(self) -> Spin:
        return Spin(self.magnetization, self.moments, self.spin_orbit)

    @property
    def shell_tables(self) -> dict[str, dict[str, float]]:
        """Those that are set, by their keys."""
        keys = type(self).model_fields
        return {key: table for key, table in self if SHELL_TABLE in keys[key].metadata and table}

    @property
    def shifts(self) -> np.ndarray:
        """A row for each copy of the grid of k-points."""
        return np.reshape(self.kpoint_shift, (-1, 3))

    @property
    def kpoint_count(self) -> int:
        return prod(self.kpoints or ()) * len(self.shifts)

    @property
    def has_spinors(self) -> bool:
        return self.spin.spinors == 2
