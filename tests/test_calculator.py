import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.constraints import FixBondLengths
from ase.dft.bandgap import bandgap
from ase.eos import calculate_eos
from ase.spectrum.band_structure import calculate_band_structure
from ase.units import Bohr, Ha
from ase.vibrations import Vibrations

import pwtd
from tests.helpers import run_python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def lithium_hydride():
    atoms = Atoms("LiH", [[0, 0, 0], [0.3, 0.2, 1.5]], cell=[4.5, 4.5, 6])
    atoms.calc = pwtd.Calculator(cutoff="4 Ha", verbose=True)
    return atoms


def test_units_forces_and_the_reuse_of_orbitals(capsys):
    atoms = lithium_hydride()
    energy, force = atoms.get_potential_energy(), atoms.get_forces()[1, 2]
    ground = pwtd.run({"electrons": atoms.calc.parameters}, atoms).ground_state
    assert energy == pytest.approx(ground["total_energy_ha"] * Ha)
    assert atoms.get_dipole_moment() == pytest.approx(
        np.array(ground["dipole_au"]) * Bohr, abs=1e-6
    )
    assert atoms.get_dipole_moment()[2] < -0.1  # the hydrogen is the negative end

    atoms.positions[1, 2] += 1e-3
    slope = (atoms.get_potential_energy() - energy) / 1e-3
    assert -slope == pytest.approx((force + atoms.get_forces()[1, 2]) / 2, abs=1e-3)
    cold, warm = re.findall(r"iteration +1 +residual (\S+)", capsys.readouterr().out)
    assert float(warm) < float(cold) / 100

    atoms.calc.set(cutoff="5 Ha")  # the old orbitals no longer fit
    assert atoms.get_potential_energy() < energy - 0.1


def test_a_mistaken_keyword_is_named():
    atoms = lithium_hydride()
    atoms.calc.set(magnetizaton=0)
    with pytest.raises(pwtd.InputError, match="did you mean magnetization"):
        atoms.get_forces()


@pytest.mark.filterwarnings("error::UserWarning")
def test_masses_and_constraints_are_left_to_ase_but_moments_are_used():
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.8]], cell=[4.5, 4.5, 5.5], masses=[2, np.inf])
    atoms.set_constraint(FixBondLengths([[0, 1]]))
    atoms.calc = pwtd.Calculator(cutoff="3 Ha", tolerance=1e-4)
    singlet = atoms.get_potential_energy()
    atoms.set_initial_magnetic_moments([1, 1])
    assert atoms.get_potential_energy() > singlet + 3
    assert atoms.get_magnetic_moment() == pytest.approx(2)


def test_a_metals_forces_are_the_slope_of_its_free_energy():
    atoms = Atoms("Al2", [[0, 0, 0], [1.2, 1.4, 2.1]], cell=[2.9, 2.9, 4], pbc=True)
    keys = {"cutoff": "5 Ha", "pseudopotentials": "dojo", "kpoints": [2, 2, 1]}
    atoms.calc = pwtd.Calculator(**keys, temperature="0.02 Ha")
    force, free = atoms.get_forces()[1, 0], []
    for shift in 0.002, -0.004:
        atoms.positions[1, 0] += shift
        free.append(atoms.get_potential_energy(force_consistent=True))
    assert (free[1] - free[0]) / 0.004 == pytest.approx(force, rel=1e-3)
    internal = atoms.calc.ground_state["total_energy_ha"] * Ha
    assert internal > free[1] + 0.1
    assert atoms.get_potential_energy() == pytest.approx((internal + free[1]) / 2)
    calc = atoms.calc
    levels, electrons = calc.get_eigenvalues(kpt=1), calc.get_occupation_numbers(kpt=1)
    fermi_dirac = 2 / (1 + np.exp((levels - calc.get_fermi_level()) / (0.02 * Ha)))
    assert electrons == pytest.approx(fermi_dirac, abs=1e-3)
    counts = [calc.get_occupation_numbers(k).sum() for k in range(len(calc.get_ibz_k_points()))]
    assert calc.get_k_point_weights() @ counts == pytest.approx(6)


def test_ases_equation_of_state_and_bands_work_on_silicon():
    atoms = bulk("Si", a=5.47)
    atoms.calc = calc = pwtd.Calculator(cutoff="11 Ha", kpts=(2, 2, 2), tolerance=1e-5)
    volume = calculate_eos(atoms, npoints=5, eps=0.09).fit()[0]
    atoms.set_cell(atoms.cell * (volume / atoms.get_volume()) ** (1 / 3), scale_atoms=True)
    assert 5.4 < (4 * volume) ** (1 / 3) < 5.55
    assert abs(atoms.get_stress()[:3]).max() < 0.006  # a hundredth of the bulk modulus
    assert calc.get_bz_k_points() % 0.5 == pytest.approx(0.25)  # Monkhorst and Pack's
    assert not atoms.get_magnetic_moments().any() and not calc.get_spin_polarized()
    assert bandgap(calc)[0] == pytest.approx(calc.ground_state["gap_ha"] * Ha, abs=0.01)

    path = atoms.cell.bandpath("GX", npoints=7)
    bands = calculate_band_structure(
        atoms, path, {"kpts": {"size": [4] * 3, "gamma": True}}
    ).energies[0]
    assert np.ptp(bands[0, 1:4]) < 0.01 and np.ptp(bands[-1, :2]) < 0.01  # as symmetry demands
    assert bands[:, 4].argmin() == 5 and 0.4 < bands[:, 4].min() - bands[0, 3] < 0.8


def test_ases_vibrations_have_the_curvature_of_the_energy(tmp_path):
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.77]], cell=[4, 4, 4.8])
    atoms.calc = pwtd.Calculator(cutoff="6 Ha", tolerance=1e-6)
    vibrations = Vibrations(atoms, indices=[1], name=str(tmp_path / "vib"))
    vibrations.run()
    energies = []
    for z in (0.76, 0.77, 0.78):
        atoms.positions[1, 2] = z
        energies.append(atoms.get_potential_energy())
    stiffness = vibrations.get_vibrations().get_hessian_2d()[2, 2]
    assert stiffness == pytest.approx(np.diff(energies, 2)[0] / 1e-4, rel=0.01)


def test_a_tiny_step_is_neither_undone_nor_given_another_grid():
    atoms, calculator = bulk("Si"), pwtd.Calculator(cutoff="2 Ha", kpoints=[4, 4, 4])
    still = calculator.get_potential_energy(atoms)
    atoms.positions[1] += 2e-4
    push = calculator.get_forces(atoms)[1].sum()
    assert calculator.ground_state["fft_grid"] == [12, 12, 12] and abs(push) > 1e-3
    assert calculator.get_potential_energy(atoms) - still == pytest.approx(-push * 1e-4, rel=0.05)


ON_TWO_RANKS = """
import pwtd
from ase import Atoms
from pwtd.parallel.launch import world

rank = world().rank
same, own = (Atoms("H2", [[0, 0, 0], [0, 0, z]], cell=[5, 5, 6]) for z in (0.8, 0.8 + rank / 10))
own.calc = pwtd.Calculator(cutoff="3 Ha")
electrons = {"cutoff": "3 Ha", "tolerance": 1e-3}
mine = electrons | {"tolerance": 0.1 / (1 + rank)}
for key, attempt in {
    "structure.atoms": own.get_potential_energy,
    "electrons.tolerance": lambda: pwtd.run({"electrons": mine}, same),
    "output": lambda: pwtd.run({"electrons": electrons}, same, output=None if rank else "run"),
}.items():
    try:
        attempt()
    except pwtd.InputError as error:
        assert f"{key}: differs between ranks 0 and 1" in str(error) and "seed" in str(error)
    else:
        raise SystemExit(f"{key} went unnoticed")
assert pwtd.run({"electrons": electrons}, same, output=f"run{rank}").finished
"""


def test_ranks_that_disagree_all_get_an_error(tmp_path):
    done = run_python(["-c", ON_TWO_RANKS], 2, tmp_path)
    assert done.returncode == 0, done.stderr
