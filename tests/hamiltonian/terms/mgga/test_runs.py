"""r2SCAN and Tran and Blaha's potential, in ground states and in pulses."""

from functools import partial

import numpy as np
import pytest
from ase.build import bulk

import pwtd
from pwtd.analysis import spectra
from pwtd.checks.advisories import input_warnings
from pwtd.hamiltonian.terms.mgga.evaluators import Formula, checked_formula
from pwtd.hamiltonian.terms.mgga.scarce_spin import with_scarce_spin_faded
from pwtd.hamiltonian.terms.mgga.splines import checked_meta_table
from pwtd.hamiltonian.terms.mgga.tb_mbj import exchange_potential
from pwtd.io.input import settings_from_dict
from pwtd.units import EV, FS
from pwtd.xc.parts import Parts
from pwtd.xc.pointwise import from_libxc
from tests.checks.cases import molecule, run, warned
from tests.helpers import read_timeseries
from tests.observables.cases import COUNTED, driven, kick, pulse, run_on_two_ranks, signal, silicon
from tests.warm import crystal

slow = pytest.mark.validation


def hot(**electrons):
    return silicon(temperature=0.03, **electrons)


def test_silicons_tb_mbj_gap_against_abinit():
    """ABINIT 9.6.2 with the same SG15 file as psp8, ixc -208012 and xc_tb09_c 1.04."""
    ground = run(silicon(cutoff="12 Ha", kpoints=[4, 4, 4], xc="tb-mbj", mbj_c=1.04)).ground_state
    assert ground["gap_ha"] / EV == pytest.approx(7.77332 - 6.60615, abs=2e-3)
    assert np.ptp(ground["eigenvalues_ha"]) / EV == pytest.approx(6.60615 + 5.06573, abs=2e-3)
    assert not {"total_energy_ha", "forces_ha_per_bohr"} & ground.keys()


@pytest.mark.parametrize("spins", [1, 2])
def test_the_spline_of_tran_and_blahas_potential_is_libxcs(spins):
    random = np.random.default_rng(0)
    rho = 10 ** random.uniform(-5, 1, 500)
    g = random.normal(size=(3, 500)) * rho
    tau = (g**2).sum(axis=0) / (8 * rho) + random.exponential(3, 500) * rho ** (5 / 3)
    laplacian, sigma = random.normal(size=500) * 10 * rho, (g**2).sum(axis=0)
    given = zip((rho, sigma, laplacian, tau), (spins, 2 * spins - 1, spins, spins), strict=True)
    theirs = Parts("mgga_x_tb09").with_first_parameter(1.2)
    expected = theirs.evaluate(*(np.outer(x, [1] * n) for x, n in given))[1]
    ours = exchange_potential(1.2, spins / 2, rho, g, tau, laplacian)
    assert ours == pytest.approx(expected[:, 0], abs=1e-7)


def test_r2scan_has_splines_and_tpss_has_equations():
    assert checked_meta_table("r2scan", 1).error() < 2e-6 and checked_meta_table("tpss", 1) is None
    assert checked_formula("tpss", 1) and checked_formula("r2scan", 1) is None


@pytest.mark.parametrize("real, error", [(np.float32, 3e-5), (np.float64, 1e-7)])
@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("xc", ["tpss", "revtpss", "m06-l"])
def test_equations_follow_libxc_through_the_fade_and_to_a_scarce_spin(xc, spins, real, error):
    """libxc has limits of its own, which this avoids: one orbital's tau, and 1e-12 of a spin."""
    random, points = np.random.default_rng(4), 4099
    total, minority = 10 ** random.uniform(-7, 4, points), 10 ** random.uniform(-4, -0.3, points)
    rho = total * (random.permuted([1 - minority, minority], axis=0) if spins == 2 else [[1]])
    g = random.normal(size=(spins, 3, points)) * 10 ** random.uniform(-2, 1.5, points)
    tau = ((g**2).sum(axis=1) / 8 + 10 ** random.uniform(-2, 3, rho.shape)) * rho ** (5 / 3)
    g = np.vstack(g * rho[:, None] ** (4 / 3))
    ours, theirs = ([x.astype(real) for x in (rho, g, 0 * rho, tau)] for _ in range(2))
    energy = Formula(xc, spins, flat=1e-9)(*map(list, ours))
    assert energy == pytest.approx(from_libxc(Parts(xc), *map(list, theirs)), rel=error)
    errors = abs(np.vstack(ours[1:]) - np.vstack(theirs[1:])) * abs(np.vstack([g, rho, tau]))
    assert (errors < error * (total ** (4 / 3) + 1e-3 * tau.sum(axis=0) / np.cbrt(total))).all()


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("xc", ["mgga_x_modtpss+mgga_c_revtpss", "mgga_x_revm06_l+mgga_c_revm06_l"])
def test_equations_stay_finite_on_what_a_mixer_may_give_them(xc, spins):
    random = np.random.default_rng(0)
    shape = 5 * spins, 5000
    rows = 10 ** random.uniform(-14, 1, shape) * random.choice([1, 1, 1, -1, 0], shape)
    rho, g, tau = np.split(rows.astype(np.float32), [spins, 4 * spins])
    energy = checked_formula(xc, spins)(*map(list, (rho, g, v := 0 * rho, tau)))
    assert np.isfinite(energy) and np.isfinite(np.vstack([g, v, tau])).all()


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("spins", [1, pytest.param(2, marks=slow)])
@pytest.mark.parametrize("xc", ["r2scan", "scan", "rscan"])
def test_the_splines_follow_libxc_and_leave_it_the_rest(xc, spins, real):
    """From empty to beyond the table, to full polarisation, and to one orbital's tau and below."""
    random, points = np.random.default_rng(4), 4099
    total, minority = 10 ** random.uniform(-13, 4, points), 10 ** random.uniform(-8, -0.3, points)
    minority[:50] = 0
    rho = total * (random.permuted([1 - minority, minority], axis=0) if spins == 2 else [[1]])
    g = random.normal(size=(spins, 3, points)) * 10 ** random.uniform(-2, 3, points)
    alphas = 10 ** random.uniform(-4, 3, rho.shape) - 1e-3
    tau = ((g**2).sum(axis=1) / 8 + alphas) * rho ** (5 / 3)
    g = np.vstack(g * rho[:, None] ** (4 / 3))

    def results(evaluate, nudge=0):
        arrays = [x.astype(real) for x in (rho, g, 0 * rho, tau * (1 + nudge * np.finfo(real).eps))]
        return evaluate(*map(list, arrays)), np.vstack(arrays[1:])

    (energy, ours), libxc = (
        results(checked_meta_table(xc, spins)),
        partial(from_libxc, Parts(xc)),
    )
    expected, theirs = results(libxc)
    assert energy == pytest.approx(expected, rel=1e-7)
    # Where tau is nearly all one orbital's, its last digits decide alpha.
    rounding = sum(abs(results(libxc, nudge)[1] - theirs) for nudge in (-4, 4))
    # Each derivative counts as much as its ingredient is there.
    errors = (abs(ours - theirs) - rounding) * abs(np.vstack([g, rho, tau])) / total
    sizes = np.cbrt(total) + 1e-3 * tau.sum(axis=0) / total ** (4 / 3)
    floor = np.where(total < 1e-8, 1e-5, 0)  # libxc's least tau shows there
    assert (errors < 1e-5 * sizes + floor).all()


def test_m06_l_draws_a_warning_in_a_vacuum_or_in_time_steps():
    alone = settings_from_dict(driven(molecule(electrons={"xc": "m06-l"}), [kick(0.01)], 0.02, 0.1))
    solid = settings_from_dict(driven(silicon(xc="m06-l"), [kick(0.01)], 0.02, 0.1))
    assert "kinetic energy negative" in "".join(input_warnings(alone))
    assert "unstable near the nuclei" in "".join(input_warnings(solid))
    assert not input_warnings(settings_from_dict(silicon(xc="m06-l")))
    assert (alone.propagation.precision, solid.propagation.precision) == ("double", "single")


@pytest.mark.parametrize("xc", ["tpss", "revtpss"])
def test_tpss_gives_a_hydrogen_atom_no_correlation(xc):
    """It is built so. The atom lies on a point of the grid, where both of its taus vanish."""
    results = [
        run(
            molecule(
                atoms="H 0 0 0", cell=[10] * 3, cutoff=5, electrons={"xc": name, "magnetization": 1}
            )
        )
        for name in (xc, f"mgga_x_{xc}")
    ]
    whole, exchange = (result.ground_state["total_energy_ha"] for result in results)
    assert whole == pytest.approx(exchange, abs=2e-5) and not warned(results[0])


def test_c_comes_from_the_ground_state_and_is_then_held(tmp_path):
    def pulsed(**keys):
        fields = [pulse(4, 2, 0.4), kick(0.02, 0.11)]
        return driven(silicon(xc="tb-mbj", **keys), fields, 0.02, 0.2, scheme="pt-gl4")

    run(pulsed(), output=tmp_path, callback=lambda step: step.index == 7 and step.stop())
    found = run(pulsed(), output=tmp_path, restart=True)
    given = run(pulsed(mbj_c=found.ground_state["mbj_c"]))
    assert signal(found) == pytest.approx(signal(given), abs=1e-4 * np.ptp(signal(given)))
    t, work = found.timeseries["time_fs"] * FS, found.timeseries["energy_ha"]
    power = 10.26**3 / 4 * signal(found) * found.timeseries["field_z_au"]
    assert work[0] == 0 and work[5] == pytest.approx(np.trapezoid(power[:6], t[:6]), rel=0.03)
    assert work == pytest.approx(given.timeseries["energy_ha"], abs=1e-3 * work.max())
    assert (
        found.summary["propagation"]["energy_is_work"]
        and "has none" in (tmp_path / "run.log").read_text()
    )


@pytest.mark.parametrize(
    "system, keys",
    [
        (silicon(xc="r2scan"), {}),
        (molecule(cutoff=5, electrons={"xc": "r2scan"}), {}),
        pytest.param(hot(xc="r2scan", cutoff="8 Ha", moments=[0.5, 0.5]), {}, marks=slow),
        pytest.param(
            silicon(xc="r2scan", cutoff="12 Ha", projectors="grid"), {"step": "auto"}, marks=slow
        ),
        pytest.param(silicon(xc="tpss", cutoff="8 Ha"), {"ions": "ehrenfest"}, marks=slow),
    ],
)
def test_the_energy_gained_is_the_work_done(system, keys):
    settings = driven(system, [pulse(8, 1, 0.6)], 0.02, 0.6, scheme="pt-gl4")
    settings["propagation"] |= keys
    figures = run(settings).summary["propagation"]
    print(figures)
    assert figures["energy_mismatch_ha"] < 0.01 * figures["field_work_ha"]


@slow
def test_both_gauges_agree_as_they_do_with_pbe():
    def difference(xc):
        system = molecule(
            atoms="Li 0 0 0\nH 0 0 3", cell=(14, 14, 20), cutoff=10, electrons={"xc": xc}
        )
        length, velocity = (
            signal(run(driven(system, [pulse(4, 0.2, 1)], 0.025, 1, scheme="pt-gl4", gauge=gauge)))
            for gauge in ("length", "velocity")
        )
        return abs(length - velocity).max() / np.ptp(length)

    print(errors := [difference("r2scan"), difference("pbe")])
    assert errors[0] < 1.5 * errors[1] < 0.05


@pytest.mark.parametrize(
    "direction, system",
    [
        ([1, 1, 1], silicon),
        pytest.param("x", hot, marks=slow),
        pytest.param([1, 1, 0], silicon, marks=slow),
    ],
)
def test_symmetry_turns_the_current_density_too(direction, system):
    fewer, every = (
        run(
            driven(
                system(xc="r2scan", symmetry=x),
                [kick(0.2, 0, direction)],
                0.02,
                0.06,
                tolerance=1e-8,
            )
        )
        for x in (True, False)
    )
    assert fewer.summary["resources"]["kpoints_propagated"] < 8
    assert fewer.timeseries["current_x_au"] == pytest.approx(
        every.timeseries["current_x_au"], rel=1e-5
    )
    assert fewer.timeseries["energy_ha"] == pytest.approx(every.timeseries["energy_ha"], abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "xc, layout",
    [
        ("r2scan", {"kpoint_groups": 1, "band_groups": 1}),
        pytest.param("r2scan", {"band_groups": 2}, marks=slow),
        pytest.param("r2scan", {"kpoint_groups": 1, "band_groups": 1, "fft": "fftw"}, marks=slow),
        pytest.param("tb-mbj", {"kpoint_groups": 2}, marks=slow),
    ],
)
def test_another_layout_goes_on_to_the_serial_result(xc, layout, tmp_path):
    settings = driven(silicon(xc=xc), [kick(0.05)], 0.02, 0.1, COUNTED, induced_field=True)
    run(settings, output=tmp_path, callback=lambda step: step.index == 2 and step.stop())
    run_on_two_ranks(settings | {"parallel": layout}, tmp_path)
    ours, serial = read_timeseries(tmp_path), run(settings).timeseries
    for name in ("current_z_au", "polarization_z_au", "excited_electrons"):
        assert ours[name] == pytest.approx(serial[name], abs=2e-3 * abs(serial[name]).max())


@slow
def test_carbon_monoxides_first_bright_peak_against_pyscf(tmp_path):
    """PySCF 2.15's linear response with r2SCAN, in the aug-cc-pVTZ basis, gives 8.785 eV."""
    electrons = {"xc": "r2scan", "coulomb": "isolated"}
    system = molecule(
        atoms="C 0 0 0\nO 0 0 2.132", cell=(16, 16, 18), cutoff=25, electrons=electrons
    )
    result = run(driven(system, [kick(0.005, 0, "x")], 0.02, 4), output=tmp_path)
    peaks = spectra(tmp_path)[0].peaks
    print(peaks)
    assert not warned(result) and peaks["energy_ev"][0] == pytest.approx(8.785, abs=0.2)


@pytest.mark.parametrize(
    "settings, message",
    [
        (driven(silicon(xc="tb-mbj"), [], 0.1, 1, ions="ehrenfest"), "ions: tb-mbj has no energy"),
        (molecule(electrons={"xc": "tb-mbj"}), "xc: tb-mbj is for bulk"),
        (silicon(mbj_c=1.1), "mbj_c: applies only"),
        (silicon(xc="r2scan", pseudopotentials="dojo"), "of Si has a core correction"),
        (silicon(xc="hyb_gga_xc_pbeh+mgga_c_scan"), "a hybrid and a meta-GGA"),
    ],
)
def test_what_a_meta_gga_cannot_do_is_refused(settings, message):
    with pytest.raises(pwtd.InputError, match=message):
        run(settings)


def test_the_calculator_refuses_a_potential_with_no_energy():
    atoms = bulk("Si")
    atoms.calc = pwtd.Calculator(cutoff="4 Ha", kpoints=[2, 2, 2], xc="TB-mBJ")
    with pytest.raises(pwtd.InputError, match="no energy"):
        atoms.get_potential_energy()


@slow
def test_long_steps_save_applications_with_tb_mbj():
    """Runge-Kutta is charged only for steps of 0.006 fs, which are too long to be stable."""
    system, fields = silicon(cutoff="12 Ha", kpoints=[4, 4, 4], xc="tb-mbj"), [pulse(1.55, 0.3, 8)]
    with pytest.raises(pwtd.InputError, match="unstable"):
        run(driven(system, fields, 0.006, 8, scheme="s-rk4"))
    exact = run(driven(system, fields, 0.005, 8, scheme="s-rk4")).timeseries
    ours = run(driven(system, fields, 0.1, 8, scheme="pt-gl4")).timeseries
    expected = np.interp(ours["time_fs"], exact["time_fs"], exact["current_z_au"])
    error = abs(ours["current_z_au"] - expected).max() / abs(expected).max()
    print(error, exact["applications"][-1], ours["applications"][-1])
    assert error < 0.01 and 5 * ours["applications"][-1] < 4 * 8 / 0.006


@pytest.mark.parametrize("xc", ["r2scan", "mgga_x_r2scanl+mgga_c_tpss"])
def test_a_scarce_spins_fade_has_the_right_derivatives(xc):
    functional, random = Parts(xc), np.random.default_rng(0)
    rho = 0.02 * np.array([[1, 1, 1, 2e-3], [4e-4, 1e-3, 5e-3, 1]])
    gradient = np.repeat(rho, 3, axis=0) * random.uniform(-0.5, 0.5, (6, 4))
    given = np.vstack([rho, gradient, 0.7 * rho, -0.3 * rho][: 3 + functional.has_laplacian])

    def energy_and_slopes(rows):
        rows, v = list(rows.copy()), list(np.zeros((2, 4)))
        further = [rows[first : first + 2] for first in range(8, len(rows), 2)]
        points = partial(from_libxc, functional)
        return with_scarce_spin_faded(points, rows[:2], rows[2:8], v, *further), [*v, *rows[2:]]

    slopes = np.array(energy_and_slopes(given)[1])
    for index in np.ndindex(given.shape):
        step = np.zeros_like(given)
        step[index] = 1e-4 * given[index]
        change = energy_and_slopes(given + step)[0] - energy_and_slopes(given - step)[0]
        assert change == pytest.approx(2 * step[index] * slopes[index], rel=1e-5, abs=1e-17)


@pytest.mark.validation
def test_lithium_converges_though_its_scarcer_spin_has_nodes():
    atom = crystal(["Li"], [11, 11, 11], [[0, 0, 0]], 10, "sg15", xc="r2scan", magnetization=1)
    assert run(atom).ground_state["iterations"] < 80
