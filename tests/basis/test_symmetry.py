"""Runs with symmetry against runs on the whole grid of k-points."""

import shutil

import h5py
import numpy as np
import pytest
import spglib
from ase import Atoms
from ase.build import bulk, graphene
from ase.io.cube import read_cube_data

import pwtd
from pwtd.atoms.structure import Structure
from pwtd.atoms.symmetry import Symmetry
from pwtd.basis.kpoints import KPoints
from pwtd.calculator import Calculator
from tests.helpers import read_results, run_pwtd, stored_blocks
from tests.simulation.cases import assert_same_series, options, settings, stop_at

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

SILICON = bulk("Si")
OFF_CENTRE = Atoms("Si2", SILICON.positions + 0.123, cell=SILICON.cell, pbc=True)
WURTZITE = bulk("BeO", "wurtzite", a=2.7, c=4.38, u=0.39)
# A screw axis of order 3 and no inversion, so that time reversal and the phases both matter.
SCREW = Atoms(
    "He3",
    scaled_positions=[[0.3, 0, 1 / 3], [0, 0.3, 2 / 3], [0.7, 0.7, 0]],
    cell=[3.2, 3.2, 3.6, 90, 90, 120],
    pbc=True,
)
LAYER = graphene("BN", a=2.5, vacuum=4.5)
OXYGEN = Atoms("O2", [[0, 0, 0], [0, 0, 1.25]], cell=[3.2, 3.2, 4.2], pbc=True)
LASER = {"kind": "laser", "wavelength": "200 nm", "peak": "1 V/angstrom", "envelope": "sin2"}
CIRCULAR = {"ellipticity": 1, "minor_direction": "y"}
SHIFTED = {"kpoint_shift": [0.5, 0.5, 0.5]}


def case(direction, laser=None, **electrons):
    return {
        "electrons": {"cutoff": "3 Ha", "kpoints": [2, 2, 2], "tolerance": 1e-9} | electrons,
        "field": LASER | {"duration": "0.3 fs", "direction": direction} | (laser or {}),
        "propagation": {"step": "0.02 fs", "duration": "0.2 fs", "tolerance": 1e-8},
        "output": {"excited_electrons": True},
    }


def currents(result):
    return np.array([result.timeseries[f"current_{axis}_au"] for axis in "xyz"])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.validation)


CASES = {
    "axis": (SILICON, case("x", kpoints=[3, 3, 3]), 9),
    "grid with fewer operations": (OFF_CENTRE, case([1, 1, 1], kpoints=[3, 3, 3]), 10),
    "diagonal": (SILICON, case([1, 1, 1]), 4),
    "no special direction": (SILICON, case([1, 0.3, 0.7]), 8),
    "circular": (SILICON, case("x", CIRCULAR), 6),
    "shifted": (SILICON, case([1, 1, 1], **SHIFTED), 4),
    "screw axis": (SCREW, case("z", kpoints=[3, 3, 3], cutoff="5.5 Ha"), 15),
    "spin": (OXYGEN, case("z", magnetization=2, cutoff="6 Ha"), 6),
    "hexagonal": slow(WURTZITE, case("z", kpoints=[3, 3, 2], cutoff="14.5 Ha"), 6),
    "layer": slow(LAYER, case("y", kpoints=[3, 3, 1], cutoff="12 Ha"), 6),
    "cubic cell": slow(bulk("Si", cubic=True), case("z", cutoff="5.5 Ha", **SHIFTED), 2),
}


@pytest.mark.parametrize("atoms, keys, count", CASES.values(), ids=CASES)
def test_symmetry_changes_only_the_cost(atoms, keys, count):
    ours = pwtd.run(keys, atoms)
    whole = pwtd.run(keys | {"electrons": keys["electrons"] | {"symmetry": False}}, atoms)
    error = abs(currents(ours) - currents(whole)).max() / abs(currents(whole)).max()
    print(f"error of the current {error:.1e}")
    assert error < 1e-5
    for name in ("energy_ha", "excited_electrons"):
        assert ours.timeseries[name] == pytest.approx(whole.timeseries[name], abs=1e-6)
    for name in ("forces_ha_per_bohr", "eigenvalues_ha", "total_energy_ha"):
        assert abs(np.subtract(ours.ground_state[name], whole.ground_state[name])).max() < 1e-7
    assert whole.summary["resources"]["kpoints_propagated"] == np.prod(keys["electrons"]["kpoints"])
    assert ours.summary["resources"]["kpoints_propagated"] == count


def symmetry_of(atoms, fft_grid):
    return Symmetry.of(Structure(atoms.symbols, atoms.cell.array, atoms.positions), fft_grid)


@pytest.mark.parametrize("atoms", [SILICON, WURTZITE, SCREW, bulk("NaCl", "rocksalt", a=5.6)])
@pytest.mark.parametrize("counts", [(4, 4, 4), (3, 3, 3)])
def test_the_weights_are_those_of_spglibs_own_reduction(atoms, counts):
    crystal = atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers
    sizes = np.unique(spglib.get_ir_reciprocal_mesh(counts, crystal)[0], return_counts=True)[1]
    weights = KPoints(counts, (0, 0, 0), symmetry_of(atoms, (24, 24, 24))).weights
    assert sorted(weights * np.prod(counts)) == pytest.approx(sorted(sizes))


def test_diamond_in_a_field_along_its_bond_keeps_20_of_64_points():
    left = symmetry_of(bulk("C"), (18, 18, 18)).in_field(np.ones((1, 3)) / np.sqrt(3))
    assert len(KPoints((4, 4, 4), (0, 0, 0), left).kept) == 20


def test_an_operation_must_map_the_fft_grid_onto_itself():
    assert [len(symmetry_of(SILICON, (n, n, n)).rotations) for n in (18, 20)] == [24, 48]


CRYSTAL = """
[structure]
unit = "bohr"
cell = [[0, 5.13, 5.13], [5.13, 0, 5.13], [5.13, 5.13, 0]]
atoms = '''
Si 0 0 0
Si 2.565 2.565 2.565
'''
[electrons]
cutoff = "2.9 Ha"
kpoints = [2, 2, 2]
[[field]]
kind = "kick"
strength = "0.02 1/bohr"
direction = "x"
[propagation]
step = "0.02 fs"
duration = "0.12 fs"
tolerance = 1e-9
[output]
density_at = ["0.12 fs"]
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    pwtd.run(settings(folder, CRYSTAL, "electrons.symmetry=false"), output=folder / "out")
    return folder / "out"


def test_a_restart_may_switch_symmetry_and_the_layout(whole, tmp_path):
    out = tmp_path / "case.out"
    pwtd.run(settings(tmp_path, CRYSTAL), output=out, callback=stop_at(2))
    without = settings(tmp_path, CRYSTAL, "electrons.symmetry=false")
    pwtd.run(without, output=out, restart=True, callback=stop_at(4))
    done = run_pwtd(["case.in", "--restart"], ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_series(out, whole)
    assert read_results(out)["resources"]["kpoints_propagated"] < 8
    ours, theirs = (read_cube_data(path / "density_change_0.12fs.cube")[0] for path in (out, whole))
    assert abs(ours - theirs).max() < 1e-3 * abs(theirs).max()


def test_a_ground_state_serves_a_field_in_any_direction(whole, tmp_path):
    other = "field.0.direction=[1, 1, 1]", "propagation.duration=0.02 fs"
    pwtd.run(settings(tmp_path, CRYSTAL, *other), output=tmp_path / "seed")
    seeded = settings(tmp_path, CRYSTAL, f"output.ground_state={tmp_path / 'seed'}")
    pwtd.run(seeded, output=tmp_path / "out")
    assert_same_series(tmp_path / "out", whole)


@pytest.mark.parametrize("groups", ["band_groups=1", "band_groups=2", "kpoint_groups=4"])
def test_every_layout_gives_the_whole_grids_result(whole, tmp_path, groups):
    """The ground state has 3 k-points, which are too few for 4 groups."""
    (tmp_path / "case.in").write_text(CRYSTAL)
    one = [] if "kpoint" in groups else ["parallel.kpoint_groups=1"]
    words = ["case.in", *options(f"parallel.{groups}", *one)]
    done = run_pwtd(words, ranks=2 if one else 4, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_series(tmp_path / "case.out", whole)


def test_a_stored_state_that_lacks_the_symmetry_is_not_forced_into_it(whole, tmp_path, monkeypatch):
    seed = shutil.copytree(whole, tmp_path / "seed")
    blocks = stored_blocks(seed / "checkpoint.h5", "ground").values()
    with h5py.File(seed / "checkpoint.h5", "r+") as file:
        for n, rows in enumerate(blocks):
            noise = np.random.default_rng(0).normal(size=rows.shape)
            place = np.s_[4 * n : 4 * n + 4, : rows.shape[1]]
            file["ground/orbitals"][place] = np.linalg.qr((rows + 1e-3 * noise).T)[0].T
    case, out = settings(tmp_path, CRYSTAL, f"output.ground_state={seed}"), tmp_path / "out"
    result = pwtd.run(case, output=out, callback=stop_at(0))
    assert result.summary["resources"]["kpoints_propagated"] == 8
    monkeypatch.delattr("pwtd.kohn_sham.KohnSham.residual")  # the verdict is stored
    result = pwtd.run(case, output=out, restart=True, callback=stop_at(1))
    assert result.summary["resources"]["kpoints_propagated"] == 8


def test_electrons_that_break_the_symmetry_are_found_without_it():
    """Boron's one p electron must pick an axis of the cube."""
    boron = Atoms("B", cell=[5.5] * 3, pbc=True)
    keys = {"cutoff": "6 Ha", "kpoints": [2, 2, 2], "magnetization": 1, "tolerance": 1e-6}
    ours, whole = (pwtd.run({"electrons": keys | {"symmetry": on}}, boron) for on in (True, False))
    assert ours.summary["resources"]["kpoints_propagated"] == 8
    energy = whole.ground_state["total_energy_ha"]
    assert ours.ground_state["total_energy_ha"] == pytest.approx(energy, abs=1e-5)


def test_moving_ions_go_without_symmetry(tmp_path):
    moving = "propagation.ions=ehrenfest", "propagation.duration=0.02 fs"
    result = pwtd.run(settings(tmp_path, CRYSTAL, *moving))
    assert result.summary["resources"]["kpoints_propagated"] == 8
    with pytest.raises(pwtd.InputError, match=r"electrons\.symmetry: needs fixed ions"):
        settings(tmp_path, CRYSTAL, *moving, "electrons.symmetry=true")


def test_the_calculator_follows_atoms_that_change_the_symmetry():
    keys = {"cutoff": "3 Ha", "kpoints": [2, 2, 2]}
    atoms, ours = SILICON.copy(), Calculator(**keys)
    for step in ([0, 0, 0], [0.05, 0.05, 0.05], [0, 0.02, 0.05]):
        atoms.positions[1] += step
        expected = Calculator(**keys, symmetry=False).get_forces(atoms)
        assert ours.get_forces(atoms) == pytest.approx(expected, abs=1e-5)
