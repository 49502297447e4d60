"""Each compiled loop's arguments, as its header in this folder has them. A test compares the two.

Those that evaluate a functional return its energy. `places` are `addresses` of several arrays.
"""

from pwtd.kernels.binding import Array, Kernel, Table

Part = Array | None  # which may be left out


@Kernel
def row_products(parts: int, length: int, m: int, a: Array, n: int, b: Array, dots: Array) -> None:
    """dots += conj(a) @ b.T for n = 1 or 2, summed in double precision."""


@Kernel
def combination(
    length: int, blocks: int, rows: Array, m: int, n: int, c: Array, out: Array
) -> None:
    """out = c @ the n rows of some blocks, each given by its address and its length."""


@Kernel
def divide_by_shifted(
    bands: int, count: int, psi: Array, t: Array, shifts: Array, z_re: float, z_im: float
) -> None:
    """psi[n, G] /= 1 + i z (t[G] - shifts[n])."""


@Kernel
def add_diagonal(bands: int, count: int, diagonal: Array, psi: Array, out: Array) -> None:
    """out[n, G] += diagonal[G] psi[n, G]."""


@Kernel
def column_squares(blocks: int, edges: Array, rows: Array, places: Array, sums: Array) -> None:
    """sums[G] = the sum of |psi[n, G]|^2 over the rows of each block."""


@Kernel
def splines(
    rows: int, intervals: int, c: Array, per_spacing: float, count: int, x: Array, values: Array
) -> None:
    """Cubic splines with the coefficients c, at the points x."""


@Kernel
def forms(
    count: int,
    q: Array,
    functions: int,
    momenta: Array,
    harmonics: Array,
    scale: float,
    per_spacing: float,
    intervals: int,
    splines: Array,
    slope_intervals: int,
    slopes: Array,
    rows: Array,
    edges: Array,
    gradient: Part,
) -> None:
    """rows = scale f(|q|) Y_lm(q); or else gradient += rows times its derivative by q."""


@Kernel
def phased_forms(
    blocks: int,
    edges: Array,
    phases: Array,
    count: int,
    atoms: Array,
    rows: int,
    forms: Array,
    first: int,
    total: int,
    projectors: Array,
) -> None:
    """The projectors phases[atom] forms[p] of some atoms."""


@Kernel
def form_responses(
    blocks: int,
    edges: Array,
    phases: Array,
    count: int,
    atoms: Array,
    rows: int,
    forms: Array,
    columns: Array,
    places: Array,
    c: Array,
) -> None:
    """forms[p] += Re sum of c[atom, p, n] psi[n] / phases[atom]."""


@Kernel
def xc_from_table(
    table: Table,
    vectors: int,
    rho: Array,
    gx: Part,
    gy: Part,
    gz: Part,
    v: Array,
    missed: Array,
) -> None:
    """v = de/drho, and the gradient g becomes de/dg, from a spline without spin."""


@Kernel
def xc_from_split_table(
    table: Array, size: int, spins: int, points: int, count: int, places: Array, missed: Array
) -> None:
    """The same with spin or with tau."""


@Kernel
def replay(
    steps: Array,
    n: int,
    used: int,
    size: int,
    points: int,
    given: int,
    places: Array,
    missed: Array,
) -> None:
    """The same from n recorded steps of arithmetic."""


@Kernel
def spinor_sides(
    places: Array, least: float, empty: float, back: bool, start: int, count: int, sides: Array
) -> None:
    """From a density and a magnetization to collinear spins, or `back` with the potentials."""


@Kernel
def sphere_to_sticks(tables: Table, bands: int, psi: Array, buffer: Array) -> None:
    """The FFT along z, towards the grid."""


@Kernel
def sticks_to_sphere(tables: Table, bands: int, buffer: Array, psi: Array) -> None:
    """The FFT along z, back from the grid."""


@Kernel
def on_slabs(
    tables: Table,
    task: int,
    slabs: int,
    bands: int,
    buffer: Array,
    a: Part,
    b: Part,
    weight: float,
    patches: Table | None,
) -> None:
    """The FFTs along y and x, around a task with the function a + i b."""


@Kernel
def whole_transform(
    tables: Table,
    slabs: int,
    together: int,
    buffer: Array,
    task: int,
    bands: int,
    psi: Array,
    a: Part,
    b: Part,
    weight: float,
) -> None:
    """The last three in turn, on so many bands together."""


@Kernel
def whole_transforms(count: int, blocks: Array, weights: Array, slabs: int, buffer: Array) -> None:
    """The same for each row of a table of blocks."""


@Kernel
def groups_on_slabs(
    tables: Table,
    task: int,
    slabs: int,
    bands: int,
    together: int,
    buffer: Array,
    fields: Array,
    b: Part,
    weight: float,
) -> None:
    """The same for rows that go together, as a spinor's components do."""


@Kernel
def pairs_on_slabs(
    tables: Table, inward: bool, slabs: int, buffers: Array, count: int, pairs: Array
) -> None:
    """The same for products of two orbitals."""


@Kernel
def convolve_sticks(tables: Table, buffer: Array, kernel: Array) -> None:
    """Along z, times a kernel, and back."""


@Kernel
def on_rows(line: Table, count: int, rows: Array) -> None:
    """The FFT of whole rows, in place."""


@Kernel
def differentiate(line: Table, lines: int, f: Array, out: Array, factor: float, add: bool) -> None:
    """out = (or +=) factor df/dx."""


@Kernel
def scatter(
    n: int,
    to: Array,
    at: Part,
    stride: int,
    step: int,
    clear: int,
    rows: int,
    work: Array,
    f: Array,
) -> None:
    """Copy f into FFTW's work array."""


@Kernel
def gather(
    n: int, at: Array, to: Part, stride: int, step: int, rows: int, work: Array, f: Array
) -> None:
    """Copy out of it, likewise."""


@Kernel
def on_points(
    task: int, weight: float, a: Part, b: Part, plane: int, first: int, count: int, f: Array
) -> None:
    """A task on some of FFTW's planes."""


@Kernel
def on_patches(
    task: int, w: float, a: Part, b: Part, p: Table | None, band: int, first: int, n: int, f: Array
) -> None:
    """The same with patches."""


@Kernel
def conjugate_product(n: int, a: Array, b: Array, out: Array) -> None:
    """out = conj(a) b."""


@Kernel
def add_pair(
    n: int,
    v: Array,
    fa: float,
    a: Array,
    to_b: Part,
    fb: float,
    b: Array,
    to_a: Part,
) -> None:
    """to_b += fa v a, and to_a += fb conj(v) b."""


@Kernel
def block_products(blocks: int, pairs: Array, out: Array) -> None:
    """out[k, n, m] = <a[k, m]|b[k, n]>, for a table of blocks a and b."""


@Kernel
def add_to_blocks(blocks: int, pairs: Array, c: Array) -> None:
    """b[k] += c[k] @ a[k], likewise."""


@Kernel
def divide_by_woodbury(
    blocks: int, each: Array, kinetic: Array, z_re: float, z_im: float, places: Array
) -> None:
    """x /= 1 + i z (T + B mu B* - shift), for a table of blocks."""


@Kernel
def divide_by_modes(
    blocks: int,
    width: int,
    m: int,
    modes: Array,
    levels: Array,
    diagonal: Array,
    n: int,
    shifts: Array,
    z_re: float,
    z_im: float,
    x: Array,
) -> None:
    """x /= 1 + i z (H - shift), where H is its lowest modes, and its diagonal beyond them."""


@Kernel
def matrix_sums(
    blocks: int,
    width: int,
    reals: int,
    terms: int,
    matrices: Array,
    factors: Array,
    n: int,
    x: Array,
    out: Array,
) -> None:
    """Applies to each block its own sum of the same few real or imaginary matrices."""
