"""The sections of an input file. Each key's docstring is its entry in the manual."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import ValidationInfo, model_validator

from pwtd import units
from pwtd.config import values
from pwtd.config.refusal import Refusal, under
from pwtd.config.values import (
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
from pwtd.dynamics.schemes import ADAPTIVE, SCHEMES
from pwtd.structure_files.labels import element

MOST_STEPS = 10**8
SINGLE_PRECISION_TOLERANCE, LEAST_USEFUL_TOLERANCE = 1e-6, 1e-12
WEAKEST_AUTOMATIC_FIELD = 1000  # tolerances, in atomic units

_ROWS = list_of(values.VECTOR, "rows of three numbers")


def _cell(value: Any, context: dict[str, Any]) -> tuple[Vector, ...]:
    if isinstance(value, list) and any(isinstance(row, list) for row in value):
        return list_of(values.VECTOR, "three vectors", 3).read(value, context)
    a, b, c = list_of(number(0, 1e6), "three edges or three vectors", 3).read(value, context)
    return (a, 0.0, 0.0), (0.0, b, 0.0), (0.0, 0.0, c)


def _pseudopotentials(value: Any, context: dict[str, Any]) -> str | Path | dict[str, Path]:
    if isinstance(value, dict):
        files = {}
        for label, name in value.items():
            with under(label.capitalize()):
                if element(label) in files:
                    raise ValueError("an element has one pseudopotential, and this is its second")
                files[element(label)] = values.PATH.read(name, context)
        return files
    path, name = values.PATH.read(value, context), str(value).strip().lower()
    # A user's own folder may be called dojo, and comes first.
    is_table = isinstance(value, str) and (name == "sg15" or (name == "dojo" and not path.is_dir()))
    return name if is_table else path


def _write_pseudopotentials(value: Any, _: dict[str, Any]) -> str | dict[str, str]:
    if isinstance(value, dict):
        return {symbol: str(path) for symbol, path in value.items()}
    return str(value)


def _step(value: Any, context: dict[str, Any]) -> float | None:
    return None if str(value).strip().lower() == "auto" else values.time().read(value, context)


def _held_atom(value: Any, context: dict[str, Any]) -> int | str:
    """An atom's number, with the axes along which it is held unless they are all three."""
    match = re.fullmatch(r"(\d{1,9})\s*([xyz\s]*)", str(value).strip().lower())
    if not match:
        raise ValueError(f'{value!r} must be an atom\'s number, alone or with axes as in "3 xy"')
    if not int(match[1]):
        raise ValueError("atoms are counted from 1, not from 0")
    axes = "".join(axis for axis in "xyz" if axis in match[2])
    return int(match[1]) if axes in ("", "xyz") else f"{int(match[1])} {axes}"


def _magnetization(value: Any, context: dict[str, Any]) -> float:
    excess = number(0, 1e4).read(value, context)
    return int(excess) if excess.is_integer() else excess


_MOMENTS = list_of(number(-100, 100), "a list of numbers")
_MASSES = list_of(number(1e-3), "a list of numbers")
_FIXED = list_of(Kind("atom", _held_atom), "a list of atoms")
_CELL = Kind("three edges, or three vectors", _cell, _ROWS.write)
_TEXT = Kind("text", lambda value, _: values.text(value))
_XC = Kind("text", lambda value, _: "".join(values.text(value).lower().split()))
_PSEUDOPOTENTIALS = Kind(
    '`"sg15"`, `"dojo"`, a folder, a table', _pseudopotentials, _write_pseudopotentials
)
_STEP = Kind('time, or `"auto"`', _step, values.time().write, word_for_none="auto")


class StructureSection(Section):
    """This section gives the atoms and the cell, which is the box that repeats through space."""

    unit: Annotated[str | None, values.unit_of(units.LENGTH)] = None
    """The unit of `cell` and `atoms`. You must give it with either of them."""
    cell: Annotated[tuple[Vector, ...] | None, _CELL] = None
    """The cell, as three edges of a rectangular box or as three vectors. It replaces the cell of a
    `file`."""
    vacuum: Annotated[float | None, quantity(units.LENGTH, high=1e4)] = None
    """Give this in place of `cell`, and pwtd builds a rectangular box with this much empty space on
    each side of the molecule. The molecule is moved to the middle of the box."""
    atoms: Annotated[str | None, _TEXT] = None
    """The atoms, one on each line. A line has the element, and then three coordinates."""
    coordinates: Annotated[str | None, choice("cartesian", "fractional")] = None
    """With `"fractional"`, the coordinates in `atoms` are multiples of the three vectors of `cell`.
    By default they are Cartesian."""
    repeat: Annotated[
        tuple[int, int, int] | None, list_of(integer(1, 1000), "three integers", 3)
    ] = None
    """How many copies of the cell make [a supercell](#supercells), along each of its vectors."""
    file: Annotated[Path | None, values.PATH] = None
    """Give this in place of `atoms` to read a [structure file](#structure-files). Its lengths are
    in the unit of its own format."""
    velocities: Annotated[tuple[Vector, ...] | None, _ROWS] = None
    """The starting velocities of moving ions, with one row for each atom. The default is the
    velocities in `file`, or else rest."""
    velocity_unit: Annotated[str | None, values.unit_of(units.VELOCITY)] = None
    """The unit of `velocities`. You must give it with them."""
    masses: Annotated[tuple[float, ...] | None, _MASSES] = None
    """The mass of each atom in daltons (atomic mass units). The default is the masses in `file`,
    or else the standard atomic weights."""
    fixed: Annotated[tuple[int | str, ...] | None, _FIXED] = None
    """The atoms that stay still when the ions move, counted from 1. `[1, "3 xy"]` holds atom 1
    wholly, and atom 3 along x and y. The default is the atoms that `file` fixes."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.atoms and self.file:
            raise Refusal("file", "give either atoms or file, not both")
        if self.cell and self.vacuum:
            raise Refusal("vacuum", "give either cell or vacuum, not both")
        if self.coordinates and not self.atoms:
            raise Refusal("coordinates", "applies to `atoms` alone: a file says what its own are")
        if self.coordinates == "fractional" and not self.cell:
            raise Refusal("cell", "is missing: fractional coordinates need it")
        if self.repeat and self.vacuum:
            raise Refusal("repeat", "copies a cell, so it cannot go with vacuum")
        if (self.atoms or self.cell) and not self.unit:
            raise Refusal("unit", 'is missing: cell and atoms need "angstrom" or "bohr"')
        if self.velocities and not self.velocity_unit:
            raise Refusal("velocity_unit", 'is missing: velocities need one, such as "angstrom/fs"')
        return self


class Electrons(Section):
    """This section says how the electrons are described, and how their ground state is found."""

    cutoff: Annotated[float, quantity(units.ENERGY, 0.1, 1000)]
    """The largest kinetic energy of the planewaves that make up an orbital. A higher cutoff is more
    accurate, and slower."""
    density_cutoff: Annotated[float, quantity(units.ENERGY, 0.1, 16000)] = as_typed(None)
    """The cutoff for the density. It must be at least 4 times `cutoff`, and that is also the
    default."""
    xc: Annotated[str, _XC] = "pbe"
    """The exchange-correlation functional. The short names are `"pbe"`, `"pbesol"`, `"revpbe"`,
    `"rpbe"`, `"pw91"`, `"blyp"`, `"olyp"`, `"bp86"`, `"wc"` and `"am05"`, and for the local density
    approximation `"lda"` (Slater exchange with PW92 correlation), `"pz"` and `"vwn"`. The
    [hybrids](hybrids.md) are `"pbe0"`, `"hse06"`, `"hse03"`, `"b3lyp"` and `"cam-b3lyp"`. The
    [meta-GGAs](meta-ggas.md) are `"r2scan"`, `"scan"`, `"rscan"`, `"tpss"`, `"revtpss"`, `"m06-l"`
    and `"tb-mbj"`. You may also join the libxc library's names of such functionals with `+`."""
    mbj_c: Annotated[float | None, number(0.5, 3)] = None
    """The parameter c of `"tb-mbj"`. By default it is taken from the ground state's density."""
    exchange_fraction: Annotated[float | None, number(1e-3, 1)] = None
    """A hybrid's share of exact exchange at short distances. The default is the functional's."""
    exchange_range: Annotated[float | None, quantity(units.WAVENUMBER, 1e-3, 10)] = None
    """The ω with which a range-separated hybrid goes from its short to its long range, as erf(ωr).
    The default is the functional's."""
    pseudopotentials: Annotated[str | Path | dict[str, Path], _PSEUDOPOTENTIALS] = "sg15"
    """The [pseudopotentials](pseudopotentials.md), which stand in for the nuclei and their core
    electrons. They are norm-conserving UPF or psp8 files. A table reads `{ C = "my/C.upf", H =
    "my/H.upf" }`."""
    charge: Annotated[int, integer(-(10**4), 10**4)] = 0
    """The net charge of the system. A charge of 1 takes one electron away."""
    coulomb: Annotated[str, choice("periodic", "isolated", "slab")] = "periodic"
    """With `"isolated"` a molecule does not feel its images in the neighbouring cells. The cell
    must then be twice as wide as the molecule. With `"slab"` a [layer](slabs.md) does not feel
    those along the third cell vector."""
    temperature: Annotated[float | None, quantity(units.TEMPERATURE, 1e-8, 100)] = None
    """The electrons' [temperature](metals.md), in K or as an energy. With it, levels are partly
    filled by the Fermi-Dirac distribution, which metals need. By default each is full or empty."""
    bands: Annotated[int | None, integer(1, 10**6)] = None
    """With a `temperature`, the most orbitals for each spin and k-point. By default there are as
    many as hold charge. With no temperature, those above the filled ones count as `unoccupied`."""
    magnetization: Annotated[float | None, Kind("number", _magnetization)] = None
    """The number of spin-up electrons minus the number of spin-down electrons, which is held fixed.
    With 0 the two spins are equal in number but are computed separately. It must be whole unless
    there is a `temperature`. Without this key and `moments`, spin is left out."""
    moments: Annotated[tuple[float, ...] | None, _MOMENTS] = None
    """The [spin](metals.md#magnets) with which each atom starts, in Bohr magnetons. This turns spin
    on. With a `temperature` the total is then free, and with none `magnetization` defaults to the
    sum. The default is the moments in the structure's `file`, and `[]` leaves those out."""
    kpoints: Annotated[
        tuple[int, int, int] | None, list_of(integer(1, 64), "three integers", 3)
    ] = None
    """For a crystal, the grid of k-points, which are the wavevectors at which its orbitals are
    computed. Without this key the atoms are taken for a molecule, at the Gamma point (k = 0)
    alone."""
    kpoint_shift: Annotated[Vector, values.VECTOR] = (0, 0, 0)
    """How far the grid of k-points is moved from the Gamma point, in steps of the grid. Each entry
    is 0 or 0.5."""
    symmetry: Annotated[bool | None, values.BOOLEAN] = None
    """Whether a crystal's [symmetry](physics.md#symmetry) is used to compute fewer k-points. The
    default is true, unless the ions move. It changes nothing for a molecule."""
    projectors: Annotated[str, choice("auto", "planewaves", "grid")] = "auto"
    """Where the pseudopotentials' [projectors](physics.md#projectors-on-the-grid) are applied.
    `"auto"` takes the grid in a large cell, where that is faster and needs less memory."""
    unoccupied: Annotated[int, integer(0, 10**4)] = 0
    """The number of empty levels to report."""
    tolerance: Tolerance = 1e-8
    """The ground state has converged when its residual, the error that is left in its equations, is
    below this."""
    max_iterations: Iterations = 200
    """The most iterations that the ground state may take."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        least = 4 * self.cutoff
        if self.density_cutoff is not None and self.density_cutoff < least * (1 - 1e-9):
            limit = units.ENERGY.format(least)
            raise Refusal("density_cutoff", f"must be at least 4 times the cutoff, so {limit}")
        self.density_cutoff = max(self.density_cutoff or least, least)
        if not set(self.kpoint_shift) <= {0, 0.5}:
            raise Refusal("kpoint_shift", "each entry is 0 or 0.5, in steps of the grid")
        if any(self.kpoint_shift) and not self.kpoints:
            raise Refusal("kpoint_shift", "needs kpoints")
        if self.coulomb == "isolated" and self.kpoints:
            raise Refusal("coulomb", '"isolated" is for molecules, and kpoints for crystals')
        return self


class Absorber(Section):
    """An absorber is an imaginary potential in the vacuum. It removes the electrons that reach
    it."""

    width: Annotated[float, quantity(units.LENGTH, 1e-3)]
    """The absorber's depth. It reaches this far towards the molecule from the middle of the vacuum,
    on every side."""
    strength: Annotated[float, quantity(units.ENERGY, high=1000)] = as_typed("0.5 Ha")
    """The absorber's largest value, which it has in the middle of the vacuum."""


class Propagation(Section):
    """This section sets the time steps. Without it a run finds only the ground state."""

    scheme: Annotated[str, choice(*SCHEMES)] = "pt-cn"
    """The [method](method.md) that takes each step. `"pt-ham-gl2"` is for the models only."""
    step: Annotated[float | None, _STEP]
    """The length of a time step. With `"auto"` pwtd adapts it as the run goes, which needs the
    scheme `"pt-cn"` or `"pt-gl4"`."""
    duration: Annotated[float, values.time()]
    """The time at which the run ends. A model's default is 1."""
    accuracy: Tolerance = 1e-3
    """With `step = "auto"`, the relative error that a step may make in the orbitals' motion."""
    tolerance: Tolerance = 1e-6
    """An implicit step counts as solved when its residual is below this. A model's default is 1e-8.
    [Automatic steps](method.md#automatic-steps) in a weak field lower it, and so
    does [a metal with no field](physics.md#precision)."""
    max_iterations: Iterations = 100
    """An implicit scheme solves an equation at each step, and may take this many iterations for it.
    A model's default is 1000."""
    solver: Annotated[str, choice("tuned", "paper")] = "tuned"
    """How an implicit step is solved. `"paper"` is the Anderson mixing of An and Lin's paper, and
    is there for comparison."""
    precision: Annotated[str, choice("auto", "single", "double")] = "auto"
    """The precision of the arithmetic. `"auto"` takes single precision for implicit Kohn-Sham steps
    at a tolerance of 1e-6 or more, and double precision otherwise."""
    gauge: Annotated[str, choice("length", "velocity")] = "length"
    """How the field acts on the electrons: through the potential r.E (`"length"`) or through the
    vector potential A (`"velocity"`). With `kpoints` the default, and the only choice, is
    `"velocity"`."""
    ions: Annotated[str, choice("fixed", "ehrenfest", "held")] = "fixed"
    """With `"ehrenfest"` the ions move as classical particles, under the forces from the electrons,
    each other and the field. With `"held"` each keeps its starting velocity, as is usual for a
    [stopping power](stopping.md)."""
    induced_field: Annotated[bool, values.BOOLEAN] = False
    """If this is true, a crystal's polarisation adds [its own field](feedback.md) to the applied
    one. A kick then gives the loss function."""
    lrc: Annotated[float | None, number(0, 10)] = None
    """The alpha of the [long-range kernel](feedback.md#excitons), which gives excitons."""

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        is_model, scheme = (info.context or {}).get("is_model"), SCHEMES[self.scheme]
        if self.step is None and not scheme.adaptive:
            raise Refusal("step", f'"auto" needs the scheme {ADAPTIVE}, not {self.scheme}')
        if self.step and self.duration > MOST_STEPS * self.step:
            count = f"{self.duration / self.step:.2g} steps"
            raise Refusal("step", f"the duration takes {count}: the limit is {MOST_STEPS:.0e}")
        if scheme.gauge.one_orbital and not is_model:
            raise Refusal(
                "scheme",
                f"{self.scheme} is for the models only: the Hamiltonian form of parallel transport "
                "is derived for one orbital, not for Kohn-Sham's many. Use pt-gl2 or pt-cn",
            )
        single_is_enough = self.tolerance >= SINGLE_PRECISION_TOLERANCE
        if self.precision == "single" and not single_is_enough:
            raise Refusal("precision", f'"single" cannot reach a tolerance of {self.tolerance:g}')
        if self.precision == "auto":
            single = single_is_enough and not is_model and scheme.stages
            self.precision = "single" if single else "double"
        return self


class Parallel(Section):
    """This section shares the work among the ranks, which are the processes that `mpirun` starts.
    pwtd chooses what you leave out, to suit the system and the machine."""

    band_groups: Annotated[int | None, integer(1, 10**6)] = None
    """The number of groups of ranks that share out the orbitals."""
    kpoint_groups: Annotated[int | None, integer(1, 10**6)] = None
    """The number of groups of ranks that share out the k-points. Fewer are used if symmetry leaves
    too few k-points."""
    threads: Annotated[int | None, integer(1, 1024)] = None
    """The number of threads that each rank uses."""
    memory: Annotated[float | None, quantity(units.MEMORY, 1)] = None
    """The memory that each rank may use."""
    fft: Annotated[str, choice("native", "fftw")] = "native"
    """The code that does the Fourier transforms: pwtd's own, which is faster, or the FFTW
    library. Their results agree to within rounding."""


class Output(Section):
    """This section says what is written, and when the run stops early."""

    checkpoint_every: Annotated[float, values.CLOCK_TIME] = as_typed("10 min")
    """The time on the clock between checkpoints. A checkpoint is a file from which a run can
    restart."""
    walltime: Annotated[float | None, values.CLOCK_TIME] = None
    """After this long the run writes a checkpoint and stops, with status 75."""
    ground_state: Annotated[Path | None, values.PATH] = None
    """The folder or the checkpoint of another run. This run starts from its ground state."""
    density_at: Annotated[tuple[float, ...], list_of(values.time(0), "a list of times")] = ()
    """The times at which the density and its change are written as cube files, which molecular
    viewers can show."""
    excited_electrons: Annotated[bool, values.BOOLEAN] = False
    """If this is true, the time series gets a column with the
    [number of excited electrons](populations.md#the-number-of-excited-electrons)."""
    populations: Annotated[bool, values.BOOLEAN] = as_typed(None)
    """If this is true, the [populations](populations.md) of the bands are written. The default is
    true if you give `populations_every`, and else false."""
    populations_every: Annotated[float | None, values.time()] = None
    """The time between two samples of the populations. The default adds less than 15% to a run.
    If you give it, it also holds for the excited electrons while A changes or the ions move."""
    transitions: Annotated[bool, values.BOOLEAN] = False
    """If this is true, a kick's response is recorded for each
    [transition](populations.md#what-a-peak-is-made-of)."""
    empty_bands: Annotated[int | None, integer(1, 10**4)] = None
    """The bands above the filled ones that `populations` and `transitions` tell apart. For
    `populations` the default is half the filled ones and at least 4, and for `transitions` it is
    three times the filled ones and at least 12."""
    trajectory_every: Annotated[int, integer(1, MOST_STEPS)] = 1
    """The number of steps between two frames in the trajectory of the moving ions."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.populations is None:
            self.populations = self.populations_every is not None
        if self.empty_bands and not (self.populations or self.transitions):
            raise Refusal("empty_bands", "needs populations = true or transitions = true")
        return self

    def bands(self, filled: int) -> tuple[int, int]:
        """All that the populations and the transitions follow, or 0 for one that is not wanted."""
        return (
            self.populations * (filled + (self.empty_bands or max(filled // 2, 4))),
            self.transitions * (filled + (self.empty_bands or max(3 * filled, 12))),
        )


class Toy(Section):
    """This is the paper's model of two levels with an avoided crossing."""

    kind: Annotated[str, choice("toy")]
    """Selects this model."""
    epsilon: Annotated[float, number(1e-12, 1e6)] = 0.002
    """The small parameter in front of the time derivative."""
    delta: Annotated[float, number(1e-12, 1e6)] = 1.0
    """Half of the smallest gap between the two levels."""


class Nlse(Section):
    """This is the paper's nonlinear Schrödinger equation in one dimension."""

    kind: Annotated[str, choice("nlse")]
    """Selects this model."""
    epsilon: Annotated[float, number(1e-12, 1e6)] = 0.0025
    """The small parameter in front of the time derivative."""
    g: Annotated[float, number(-1e6, 1e6)] = 2.5
    """The strength of the nonlinear term."""


MODEL_KINDS: dict[str, type[Toy | Nlse]] = {"toy": Toy, "nlse": Nlse}
MODEL_PROPAGATION = {"duration": 1, "tolerance": 1e-8, "max_iterations": 1000}
