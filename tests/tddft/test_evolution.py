from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from pwtd.dynamics import SCHEMES, Propagator, Solver, State
from pwtd.errors import ConvergenceError
from pwtd.fields import Field
from pwtd.observables.houston import Houston
from pwtd.tddft.evolution import PAPER_SOLVER
from pwtd.units import EV, FS
from tests.helpers import read_timeseries, run_pwtd
from tests.systems import (
    TESTS,
    Absorber,
    build,
    from_reference,
    hydrogen,
    laser,
    reference,
    solved,
    solved_hydrogen,
    trajectory,
)

slow = pytest.mark.validation
PULSE = laser(200, 2, 0.6, 0.3)
INDEPENDENT = np.genfromtxt(TESTS / "reference/methane_pulse.csv", delimiter=",", names=True)


@cache
def methane(scheme, step, tolerance=1e-6, duration=1.2):
    return trajectory(*solved("methane"), PULSE, scheme, step, duration, tolerance)


def misses(rows):
    """The largest differences from the independent code, over its peaks: dipole and energy."""
    times = INDEPENDENT["time_fs"][INDEPENDENT["time_fs"] <= rows["time_fs"][-1] + 1e-9]
    ours = rows["dipole_x_au"], rows["energy_ha"] / EV
    theirs = INDEPENDENT["induced_dipole_x_au"], INDEPENDENT["energy_change_ev"]
    return [
        abs(CubicSpline(rows["time_fs"], a - a[0])(times) - b[: len(times)]).max() / abs(b).max()
        for a, b in zip(ours, theirs, strict=True)
    ]


@pytest.mark.parametrize(
    "scheme, step",
    [
        ("pt-cn", 0.004),
        ("pt-gl4", 0.02),
        pytest.param("s-rk4", 0.004, marks=slow),
        pytest.param("pt-rk4", 0.004, marks=slow),
        pytest.param("pt-gl2", 0.004, marks=slow),
        pytest.param("s-gl2", 0.002, marks=slow),
    ],
)
def test_methane_follows_an_independent_code(scheme, step):
    print("misses", misses(methane(scheme, step)))
    assert max(misses(methane(scheme, step))) < 0.005


def test_pt_cn_converges_to_it_at_second_order():
    coarse, fine = (misses(methane("pt-cn", step))[0] for step in (0.02, 0.004))
    assert np.log(coarse / fine) / np.log(5) == pytest.approx(2, abs=0.2)


@slow
def test_s_rk4_converges_at_fourth_order_on_methane():
    """Well inside the stability limit: next to it, the fifth-order damping shows too."""
    a, b, c = (methane("s-rk4", h, duration=0.2)["psi"] for h in (0.002, 0.001, 0.0005))
    print("order", np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)))
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(4, abs=0.2)


SHORT = laser(100, 3, 0.2, 0.1, (1, 0, 2))


@pytest.mark.parametrize(
    "scheme, step, order",
    [("s-rk4", 0.005, 4), ("pt-rk4", 0.005, 4), ("s-gl2", 0.01, 2), ("pt-gl2", 0.01, 2)],
)
def test_each_scheme_converges_to_the_same_dipole_at_its_order(scheme, step, order):
    errors = [
        abs(on_hydrogen(scheme, h)[:: round(0.02 / h)] - on_hydrogen("pt-gl4", 0.004)[::5]).max()
        for h in (step * 2, step)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@cache
def on_hydrogen(scheme, step):
    return trajectory(*solved_hydrogen(), SHORT, scheme, step, 0.3, 1e-10)["dipole_z_au"]


def test_the_energy_gained_is_the_fields_work():
    rows = methane("pt-cn", 0.004)
    time = rows["time_fs"]
    power = rows["field_x_au"] * CubicSpline(time, rows["dipole_x_au"])(time, 1)
    work, gain = (
        cumulative_simpson(power, x=time, initial=0),
        rows["energy_ha"] - rows["energy_ha"][0],
    )
    assert abs(work - gain).max() < 1e-3 * gain.max()


def test_pt_cn_keeps_the_orbitals_orthonormal():
    psi = methane("pt-cn", 0.02)["psi"].reshape(4, -1)
    assert abs(psi.conj() @ psi.T - np.eye(4)).max() < 1e-10


def test_single_precision_does_not_move_the_answer():
    single, double = methane("pt-cn", 0.02), methane("pt-cn", 0.02, 0.99e-6)
    assert abs(single["dipole_x_au"] - double["dipole_x_au"]).max() < 5e-5
    assert np.ptp(single["energy_ha"] - double["energy_ha"]) < 1e-4 * EV


@pytest.mark.parametrize("scheme", ["pt-cn", "pt-gl4"])
def test_automatic_steps_find_a_late_pulse(scheme):
    late = laser(100, 3, 20.2, 0.1, (1, 0, 2))
    rows = trajectory(*solved_hydrogen(), late, scheme, 0.005, 20.3, accuracy=1e-3)
    expected = on_hydrogen("pt-gl4", 0.004)
    assert rows["dipole_z_au"][-1] == pytest.approx(expected[-1], abs=0.01 * np.ptp(expected))
    assert len(rows["time_fs"]) < 200


@pytest.mark.parametrize("shift", [pytest.param((0, 0, 0), marks=slow), (10.3, 9.1, 9.8)])
def test_water_in_a_slow_pulse_has_ph_xs_polarizability(shift):
    positions = (np.array(reference("water")["system"]["positions"]) + shift) % 20
    system = from_reference("water", positions=positions)
    rows = trajectory(
        system, system.ground_state(1e-6), laser(8000, 0.05, 5, 3, (1, 1, 1)), "pt-cn", 0.15, 4.2
    )
    found = [np.polyfit(rows[f"field_{x}_au"], rows[f"dipole_{x}_au"], 1)[0] for x in "xyz"]
    print("polarizabilities", found)
    assert found == pytest.approx(
        reference("water")["quantum_espresso"]["cell_polarizability"], rel=0.03
    )


def test_a_closed_shell_is_the_same_with_spin():
    with_spin = hydrogen(magnetization=0)
    plain, spin = (
        trajectory(*solution, SHORT, "pt-cn", 0.02, 0.3, 1e-9)
        for solution in (solved_hydrogen(), (with_spin, with_spin.ground_state()))
    )
    # libxc's polarised PBE correlation is another code path, and the table has its own error.
    assert abs(plain["energy_ha"] - spin["energy_ha"]).max() < 1e-7
    assert abs(plain["dipole_z_au"] - spin["dipole_z_au"]).max() < 1e-6


@pytest.mark.parametrize("kicked", [False, True])
def test_length_and_velocity_gauges_agree(kicked):
    field = Field(kick=np.array([0, 0, 0.01])) if kicked else laser(300, 1, 0.3, 0.2, (0, 0, 1))
    length, velocity = (
        trajectory(
            *carbon_monoxide(),
            field,
            "pt-gl4",
            0.01 if kicked else 0.025,
            0.1 if kicked else 0.5,
            gauge=gauge,
        )["dipole_z_au"]
        for gauge in ("length", "velocity")
    )
    assert abs(length - velocity).max() < 0.01 * abs(length - length[0]).max()


@cache
def carbon_monoxide():
    # The gauges agree only where no density reaches the faces at which r jumps.
    system = build("CO", [7, 7, 18], [[0, 0, 0], [0, 0, 2.13]], 25, xc="lda")
    return system, system.ground_state(1e-6)


def test_pt_cn_and_s_rk4_lose_the_same_electrons_to_an_absorber():
    system = build(["He", "H", "H"], [8, 8, 16], [[0, 0, -2], [0, 0, 0.6], [0, 0, 2]], 4)
    ground, field = system.ground_state(), laser(60, 8, 0.25, 0.2, (0, 0, 1))
    pt, rk4 = (
        trajectory(system, ground, field, scheme, 0.006, 0.9, absorber=Absorber(2.5, 0.5))
        for scheme in ("pt-cn", "s-rk4")
    )
    assert rk4["electrons_lost"][-1] > 0.05
    assert pt["electrons_lost"][-1] == pytest.approx(rk4["electrons_lost"][-1], rel=0.02)
    assert abs(pt["dipole_z_au"] - rk4["dipole_z_au"]).max() < 0.02 * np.ptp(rk4["dipole_z_au"])


@pytest.mark.parametrize("scheme", ["pt-cn", "pt-gl2", "pt-gl4"])
def test_the_solvers_error_does_not_count_as_electrons_lost(scheme):
    system, ground = solved_hydrogen()
    field, faint = laser(800, 1, 2, 1, (0, 0, 1)), Absorber(1, 1e-9)
    # In double precision, since single precision's rounding alone would be about 1e-6.
    rows = trajectory(system, ground, field, scheme, 0.2, 3, 1e-4, absorber=faint, dtype=complex)
    assert abs(rows["electrons_lost"]).max() < 1e-7


def test_a_kick_excites_as_its_dipole_fluctuation_says():
    system = hydrogen(edge=14, cutoff=8)
    ground, field = system.ground_state(1e-6), Field(kick=np.array([0, 0, 0.01]))
    problem = system.evolution(field)
    houston = Houston(problem, ground.orbitals)
    excited = houston.excited(problem.start(ground.orbitals))
    rho = system.density_on_root(ground.orbitals).sum(axis=(0, 1))
    z = (np.arange(len(rho)) / len(rho) - 0.5) * system.structure.cell[2, 2]
    variance = np.average(z**2, weights=rho) - np.average(z, weights=rho) ** 2
    assert excited == pytest.approx(2 * 0.01**2 * variance, rel=0.03)


@pytest.mark.parametrize("duration", [9, pytest.param(20, marks=slow)])
def test_ehrenfest_keeps_the_energy_and_the_born_oppenheimer_period(duration):
    def molecule(bond):
        return hydrogen(edge=7, cutoff=8, bond=bond)

    system = molecule(1.65)
    rows = trajectory(
        system, system.ground_state(), Field(), "pt-cn", 0.05, duration, velocities=np.zeros((2, 3))
    )
    assert np.ptp(rows["energy_ha"]) < 2 * 1e-3 * EV
    bond = CubicSpline(rows["time_fs"], np.ptp(rows["positions"][:, :, 2], axis=1))
    turn = next(t for t in bond.derivative().roots() if t > 1)
    bonds = np.linspace(bond(turn), 1.65, 5)
    curve = np.polynomial.Polynomial.fit(
        bonds, [molecule(b).ground_state(1e-5).summary["total_energy_ha"] for b in bonds], 4
    )
    inner = min((curve - curve(1.65)).roots(), key=lambda r: abs(r - bonds[0])).real
    angles = (np.arange(50) + 0.5) * np.pi / 50
    r = (1.65 + inner) / 2 + (1.65 - inner) / 2 * np.cos(angles)
    speed = np.sqrt(2 * (curve(1.65) - curve(r)) / (system.structure.masses[0] / 2))
    half_period = np.pi * np.mean((1.65 - inner) / 2 * np.sin(angles) / speed)
    print("half periods", turn, half_period / FS, "energy, eV", np.ptp(rows["energy_ha"]) / EV)
    assert turn * FS == pytest.approx(half_period, rel=0.02)


@pytest.mark.parametrize("gauge", ["length", "velocity"])
def test_s_rk4_is_stable_up_to_its_stated_limit_and_not_far_beyond(gauge):
    system, ground = solved_hydrogen()
    problem = system.evolution(SHORT, gauge=gauge)
    limit = (
        SCHEMES["s-rk4"].longest_stable_step(*problem.spectrum_ends(State(ground.orbitals))) / FS
    )
    rows = trajectory(system, ground, SHORT, "s-rk4", limit, 100 * limit, gauge=gauge)
    assert rows["electrons"][-1] == pytest.approx(2, abs=0.01)
    with pytest.raises(ConvergenceError, match="unstable"):
        trajectory(system, ground, SHORT, "s-rk4", 1.2 * limit, 100 * limit, gauge=gauge)


def test_pt_rk4s_limit_is_set_by_the_width_of_the_spectrum():
    system = build(["He"], 6, [[0, 0, 0]], 2)  # so low a cutoff that the level's depth counts
    ground, field = system.ground_state(), Field(kick=np.array([0, 0, 0.01]))
    problem = system.evolution(field)
    ends = problem.spectrum_ends(State(ground.orbitals))
    identity = np.eye(ground.orbitals.size, dtype=complex)
    levels = np.linalg.eigvalsh(problem.act(State(ground.orbitals))[1].apply(0, identity))
    assert np.ptp(levels) <= np.ptp(ends) < 1.01 * np.ptp(levels)
    limit, by_radius = (SCHEMES[s].longest_stable_step(*ends) / FS for s in ("pt-rk4", "s-rk4"))
    stable = limit / 1.03
    rows = trajectory(system, ground, field, "pt-rk4", stable, 200 * stable)
    assert rows["electrons"][-1] == pytest.approx(2, abs=1e-3)
    with pytest.raises(ConvergenceError):
        trajectory(system, ground, field, "pt-rk4", by_radius, 200 * by_radius)


def test_the_papers_solver_finds_the_same_step_more_slowly():
    system, ground = solved_hydrogen()
    tuned, paper = (
        Propagator(
            system.evolution(SHORT), "pt-cn", State(ground.orbitals), 0.01 * FS, solver=solver
        )
        for solver in (Solver(), PAPER_SOLVER)
    )
    for _ in range(30):
        tuned.advance(np.inf)
        paper.advance(np.inf)
    assert np.linalg.norm(tuned.psi - paper.psi) < 1e-4
    assert paper.applications > 1.3 * tuned.applications


@slow
@pytest.mark.parametrize("scheme, step", [("pt-rk4", 0.004), ("s-gl2", 0.002), ("pt-gl2", 0.004)])
def test_methane_follows_it_on_two_ranks(scheme, step, tmp_path):
    s = reference("methane")["system"]
    atoms = "\n".join(
        f"{a} {x} {y} {z}" for a, (x, y, z) in zip(s["symbols"], s["positions"], strict=True)
    )
    (tmp_path / "methane.in").write_text(f"""
        [structure]
        unit = "bohr"
        cell = [14, 14, 14]
        atoms = '''{atoms}'''
        [electrons]
        cutoff = "12 Ha"
        [[field]]
        kind = "laser"
        wavelength = "200 nm"
        peak = "2 V/angstrom"
        centre = "0.6 fs"
        fwhm = "0.3 fs"
        direction = [1, 0, 0]
        [propagation]
        scheme = "{scheme}"
        step = "{step} fs"
        duration = "1.2 fs"
        """)
    done = run_pwtd(["methane.in"], 2, tmp_path, timeout=900)
    assert done.returncode == 0, done.stderr
    print("misses", misses(read_timeseries(tmp_path / "methane.out")))
    assert max(misses(read_timeseries(tmp_path / "methane.out"))) < 0.005
