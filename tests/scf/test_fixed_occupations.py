import numpy as np
import pytest

from pwtd.dynamics import State
from pwtd.errors import ConvergenceError, InputError
from pwtd.fields import Field
from tests.helpers import ROOT, run_python
from tests.systems import build, hydrogen, reference, solved, trajectory

QUICK = ["methane", "water", "water_lda", "ammonia_core_triclinic", "gold_hydride"]
slow = pytest.mark.validation


@pytest.mark.parametrize(
    "name", [*QUICK, "oxygen_triplet", "silicon", pytest.param("benzene", marks=slow)]
)
def test_agrees_with_quantum_espresso(name):
    ours, theirs = solved(name)[1].summary, reference(name)["quantum_espresso"]
    forces = np.array(ours["forces_ha_per_bohr"])
    assert ours["planewaves"] == theirs["planewaves_at_gamma"]
    assert ours["fft_grid"] == theirs["fft_grid"]
    assert ours["total_energy_ha"] == pytest.approx(theirs["total_energy"], abs=1e-5 * len(forces))
    assert ours["ewald_energy_ha"] == pytest.approx(theirs["ewald_energy"], abs=1e-6)
    assert (
        np.ptp(np.subtract(ours["eigenvalues_ha"], theirs["occupied_eigenvalues_at_gamma"])) < 1e-4
    )
    assert abs(forces - forces.mean(axis=0) - theirs["forces"]).max() < 2e-4


@pytest.mark.parametrize("tolerance, limit", [(1e-6, 1e-5), (1e-9, 1e-7)])
def test_nothing_moves_without_a_field(tolerance, limit):
    rows = trajectory(*solved("methane"), Field(), "pt-cn", 0.05, 0.5, tolerance)
    assert max(np.ptp(rows[f"dipole_{x}_au"]) for x in "xyz") < limit
    assert np.ptp(rows["energy_ha"]) < limit


def imidogen(z, **options):
    return build("NH", 8, [[4, 4, 3], [4.3, 4, z]], 6, "dojo", magnetization=2, **options)


@pytest.mark.parametrize("xc", ["lda", pytest.param("pbe", marks=slow)])
def test_the_force_is_the_converged_energys_slope(xc):
    options = {"xc": xc, "density_cutoff": 100}  # which holds the core
    below, above = (imidogen(z, **options).ground_state().summary for z in (4.998, 5.002))
    mean = (below["forces_ha_per_bohr"][1][2] + above["forces_ha_per_bohr"][1][2]) / 2
    slope = (above["total_energy_ha"] - below["total_energy_ha"]) / 0.004
    assert mean == pytest.approx(-slope, abs=1e-5)


def test_a_spin_that_a_cores_ripples_take_below_zero_still_converges():
    assert imidogen(5).ground_state(1e-8).summary["iterations"] < 40


def test_beckes_exchange_converges_where_mixing_takes_a_spin_through_zero():
    radical = build("NH", 8, [[4, 4, 3.5], [4.4, 4, 5.4]], 6, xc="blyp", magnetization=2)
    assert radical.ground_state(1e-5).summary["iterations"] < 25


def test_psp8_and_upf_twins_agree():
    positions = [[4.5, 4.5, 4.5], [4.5, 6.3, 3.8], [6.05, 3.6, 3.8], [2.95, 3.6, 3.8]]
    upf, psp8 = (
        build("NHHH", 9, positions, 12, table).ground_state(1e-5).summary["total_energy_ha"]
        for table in ("dojo", "psp8")
    )
    assert psp8 == pytest.approx(upf, abs=4e-4)


def test_an_isolated_cation_does_not_feel_its_box():
    ammonium = 1.12 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    small, large = (
        build("NHHHH", edge, ammonium, 30, charge=1, coulomb="isolated").ground_state(1e-4)
        for edge in (16, 20)
    )
    assert small.summary["total_energy_ha"] == pytest.approx(
        large.summary["total_energy_ha"], abs=1e-3
    )


def test_a_hydrogen_atom_has_pbes_energy():
    ground = build("H", 10, [[0, 0, 0]], 15, magnetization=1, coulomb="isolated").ground_state(1e-5)
    assert ground.summary["total_energy_ha"] == pytest.approx(-0.5, abs=4e-3)


def test_empty_levels_are_those_of_the_whole_matrix():
    system = hydrogen(edge=6, cutoff=3)
    ground, hamiltonian = system.ground_state(unoccupied=3), system.hamiltonian()
    h = hamiltonian.build(State(ground.orbitals), system.structure.positions)
    identity = np.eye(ground.orbitals.size, dtype=complex)
    exact = np.linalg.eigvalsh(h.apply(0, identity))
    assert ground.summary["unoccupied_eigenvalues_ha"] == pytest.approx(exact[1:4], abs=1e-5)
    assert ground.summary["gap_ha"] == pytest.approx(exact[1] - exact[0], abs=1e-5)


@pytest.mark.parametrize(
    "system",
    [
        {"symbols": "OO", "cell": 8, "positions": [[4, 4, 2.85], [4, 4, 5.15]], "cutoff": 6},
        {
            "symbols": ["Mg"],
            "cell": 4.3 * (1 - np.eye(3)),
            "positions": [[0, 0, 0]],
            "cutoff": 12,
            "kpoints": (2, 2, 2),
        },
    ],
    ids=["singlet oxygen", "magnesium"],
)
def test_no_gap_is_refused(system):
    with pytest.raises(InputError, match="no gap"):
        build(**system).ground_state()


def radical(symbols, magnetization, xc, bond=None, **options):
    positions = np.add([0.3, 0.7, 1.1], [[0, 0, 0]] + ([[0, 0, bond]] if bond else []))
    return build(symbols, 7.5, positions, 6, xc=xc, magnetization=magnetization, **options)


@pytest.mark.parametrize(
    "case", [("O", 2, "pbe"), ("B", 1, "pbe"), ("C", 2, "lda"), ("NO", 1, "pbe", 2.18)], ids=str
)
def test_a_partly_filled_shell_converges_to_the_lowest_levels(case):
    system = radical(*case)
    ground, hamiltonian, space = system.ground_state(), system.hamiltonian(), system.space
    h_psi, h = hamiltonian.act(State(ground.orbitals), system.structure.unwrapped())
    residual = h_psi - space.rotate(ground.orbitals, space.overlap(ground.orbitals, h_psi))
    assert np.linalg.norm(residual) < 1e-8 * np.sqrt(sum(space.bands))
    filled, gaps = [], []
    for index, block in enumerate(space.blocks):
        matrix = h.apply(index, np.eye(block.size, dtype=complex))
        *lowest, empty = np.linalg.eigvalsh(matrix)[: block.bands + 1]
        filled += lowest
        gaps.append(empty - lowest[-1])
    assert ground.summary["eigenvalues_ha"] == pytest.approx(filled, abs=1e-7)
    assert ground.summary["gap_ha"] == pytest.approx(min(gaps), abs=2e-5)


@slow
def test_ranks_that_share_a_minimisation_find_the_serial_energy():
    script = """
from pwtd.parallel.launch import world
from pwtd.parallel.layout import Layout
from tests.scf.test_fixed_occupations import radical
for groups in (1, 1), (2, 1), (1, 2):
    ground = radical("B", 1, "lda", layout=Layout(world(), *groups)).ground_state()
    if world().rank == 0:
        print(ground.summary["total_energy_ha"])
"""
    done = run_python(["-c", script], 2, ROOT)
    serial = radical("B", 1, "lda").ground_state().summary["total_energy_ha"]
    assert list(map(float, done.stdout.split())) == pytest.approx([serial] * 3, abs=1e-9), done


def test_a_radical_without_a_gap_is_not_told_to_set_its_spin():
    system = build("NO", 9, [[0, 0, 0], [0, 0, 2.18]], 10, xc="lda", magnetization=1)
    with pytest.raises(InputError, match="no gap") as refusal:
        system.ground_state()
    assert "magnetization" not in str(refusal.value)


def test_iterations_may_end_in_any_stage():
    needed = hydrogen().ground_state().summary["iterations"]
    cases = [(hydrogen(), most) for most in range(1, needed)]
    for system, most in cases + [(radical("O", 2, "lda"), most) for most in (6, 12, 30)]:
        with pytest.raises(ConvergenceError, match=f"in {most} iterations.*max_iterations"):
            system.ground_state(max_iterations=most)


def test_a_tolerance_below_rounding_is_named():
    with pytest.raises(ConvergenceError, match=r"electrons\.tolerance"):
        hydrogen().ground_state(1e-18, 80)
