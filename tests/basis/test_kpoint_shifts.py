"""Grids of k-points with several shifts, and grids that break the crystal's symmetry."""

import json
from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene

import pwtd
from pwtd.analysis import bands, populations
from pwtd.basis.kpoints import KPoints
from pwtd.checks.advisories import input_warnings
from pwtd.io.input import settings_from_dict
from tests.helpers import needs, run_python
from tests.simulation.cases import assert_same_series, stop_at

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

SILICON, CUBE = bulk("Si"), bulk("Si", cubic=True)
LAYER = graphene("BN", a=2.5, vacuum=6)
FCC = [[0.5, 0.5, 0.5], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]
HALF = [0.5, 0.5, 0.5]


def case(kpoints, shift=(0, 0, 0), direction="x", **electrons):
    keys = {"electrons": {"cutoff": "3 Ha", "kpoints": kpoints, "kpoint_shift": shift} | electrons}
    if direction:
        keys["field"] = {"kind": "kick", "strength": "0.02 1/bohr", "direction": direction}
        keys["propagation"] = {"step": "0.02 fs", "duration": "0.06 fs", "tolerance": 1e-8}
    return keys


def doubts(atoms, keys):
    found = input_warnings(settings_from_dict(keys, atoms=atoms))
    return [doubt for doubt in found if "electrons.kpoint" in doubt]


def test_the_four_shifts_are_monkhorst_and_packs_special_points():
    """Chadi and Cohen's sets of 2 and of 10 points, in Phys. Rev. B 8, 5747."""
    symmetry = settings_from_dict(case([2, 2, 2]), atoms=SILICON).crystal().symmetry
    assert sorted(4 * KPoints((2, 2, 2), FCC, symmetry).weights) == [1, 3]
    assert sorted(32 * KPoints((4, 4, 4), FCC, symmetry).weights) == [1] * 2 + [3] * 6 + [6] * 2


def test_points_are_numbered_by_shift_and_then_by_step():
    grid = KPoints((2, 3, 1), [[0, 0, 0], [0.25, -0.1, 0.5]], None)
    assert (grid.shift_numbers[10], grid.grid_steps[10].tolist()) == (1, [1, 1, 0])
    assert grid.whole[10] == pytest.approx([1.25 / 2 - 1, 0.3, -0.5])
    assert grid.numbers(grid.whole + np.array([1, -2, 3])).tolist() == list(range(12))
    assert not grid.holds(grid.whole + 0.01).any()
    assert grid.interpolated(np.arange(12.0), grid.whole) == pytest.approx(np.arange(12), abs=1e-9)


def test_the_four_shifts_leave_no_current_across_the_field(tmp_path):
    one = pwtd.run(case([2, 2, 2], HALF), SILICON).timeseries
    assert abs(one["current_y_au"]).max() > 0.01 * abs(one["current_x_au"]).max()
    keys = case([1, 1, 1], FCC)
    pwtd.run(keys, SILICON, output=tmp_path, callback=stop_at(1))
    ours = pwtd.run(keys, SILICON, output=tmp_path, restart=True)
    whole = pwtd.run(case([1, 1, 1], FCC, symmetry=False), SILICON).timeseries
    assert ours.summary["resources"]["kpoints_propagated"] < 4
    assert abs(whole["current_y_au"]).max() < 1e-6 * abs(whole["current_x_au"]).max()
    assert ours.timeseries["current_x_au"] == pytest.approx(whole["current_x_au"], rel=1e-5)


@pytest.mark.parametrize("electrons", [{}, {"temperature": "0.02 Ha"}])
def test_shifts_that_make_a_finer_grid_give_its_result(electrons):
    helium = Atoms("He", cell=[2.2, 2.4, 2.6], pbc=True)
    thirds = [[0, 0, 0.5], [0.333, 0, 0.5], [-0.333, 0, 0.5]]
    ours = pwtd.run(case([1, 1, 2], thirds, **electrons), helium)
    finer = pwtd.run(case([3, 1, 2], [0, 0, 0.5], **electrons), helium)
    for name in ("energy_ha", "current_x_au"):
        assert ours.timeseries[name] == pytest.approx(finer.timeseries[name], abs=1e-8)


@pytest.mark.parametrize("xc", ["pbe0", "hse06"])
@needs("exact_exchange")
def test_a_hybrid_takes_such_shifts_for_the_finer_grid(xc):
    helium = Atoms("He", cell=[2.2, 2.4, 2.6], pbc=True)
    ours = pwtd.run(case([1, 1, 1], [[0, 0, 0.5], [0.5, 0, 0.5]], None, xc=xc), helium)
    finer = pwtd.run(case([2, 1, 1], [0, 0, 0.5], None, xc=xc), helium)
    for name in ("total_energy_ha", "eigenvalues_ha"):
        assert ours.ground_state[name] == pytest.approx(finer.ground_state[name], abs=1e-7)


@pytest.mark.validation
def test_populations_and_bands_on_two_ranks_are_those_of_the_finer_grid(tmp_path):
    eighths = [list(shift) for shift in product([0, 0.5], repeat=3)]
    extra = {"output": {"populations": True}}
    finer = pwtd.run(case([2, 2, 2]) | extra, SILICON, output=tmp_path / "finer")
    keys = finer.summary["input"]
    keys["electrons"] |= {"kpoints": [1, 1, 1], "kpoint_shift": eighths}
    script = "import json, sys, pwtd; pwtd.run(json.loads(sys.argv[1]), output=sys.argv[2])"
    done = run_python(["-c", script, json.dumps(keys), tmp_path / "shifts"], 2)
    assert done.returncode == 0, done.stderr
    assert_same_series(tmp_path / "shifts", tmp_path / "finer", 1e-6)
    for picture, table, column in (populations, "kpoints", "electrons"), (bands, "", "energy_ev"):
        ours, theirs = (picture(tmp_path / n).tables[table][column] for n in ("shifts", "finer"))
        assert ours == pytest.approx(theirs, abs=1e-3)


def test_a_slab_takes_several_shifts_in_its_plane_alone():
    keys = case([2, 2, 1], [[0, 0, 0], [1 / 3, 1 / 3, 0]], coulomb="slab")
    assert settings_from_dict(keys, atoms=LAYER).electrons.kpoint_count == 8
    keys["electrons"]["kpoint_shift"][1][2] = 0.5
    with pytest.raises(pwtd.InputError, match="in its plane alone"):
        settings_from_dict(keys, atoms=LAYER)


def test_a_grid_without_opposite_points_goes_without_time_reversal():
    keys = {"shift": [0.25, 0.25, 0.25], "direction": None, "cutoff": "2 Ha"}
    ours, whole = (
        pwtd.run(case([2, 2, 2], **keys, symmetry=on), bulk("AlP", "zincblende", a=5.4))
        for on in (True, False)
    )
    assert ours.summary["resources"]["kpoints_propagated"] == 4
    for name in ("total_energy_ha", "forces_ha_per_bohr"):
        assert abs(np.subtract(ours.ground_state[name], whole.ground_state[name])).max() < 1e-7


@pytest.mark.parametrize(
    "atoms, keys, words",
    [
        (
            SILICON,
            case([4, 4, 4], HALF),
            "kpoint_shift: the grid keeps only 12 of the crystal's 48",
        ),
        (
            SILICON,
            case([4, 4, 4], HALF),
            "[[0.5, 0.5, 0.5], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]",
        ),
        (SILICON, case([4, 4, 4], HALF, None), "forces"),
        (SILICON, case([4, 4, 2]), "across the field: take equal counts"),
        (CUBE, case([4, 4, 2], direction=[1, 0.3, 2]), "across the field"),
        (LAYER, case([6, 6, 1], [0.5, 0.5, 0], coulomb="slab"), "across the field"),
        (bulk("Po", "sc", a=3.3), case([4, 4, 4], [0.25, 0, 0]), "even harmonics"),
        (bulk("AlP", "zincblende", a=5.4), case([2, 2, 2], [0.25] * 3, [1, 1, 1]), "forces"),
        (graphene("BN", a=2.5, vacuum=6), case([3, 3, 1], [0.1, 0, 0], "z"), "false current"),
    ],
)
def test_a_grid_that_allows_what_the_crystal_forbids_is_warned_of(atoms, keys, words):
    keys["electrons"]["pseudopotentials"] = "dojo"
    (doubt,) = doubts(atoms, keys)
    assert words in doubt


@pytest.mark.parametrize(
    "atoms, keys",
    [
        (SILICON, case([4, 4, 4], FCC)),
        (SILICON, case([3, 3, 3], direction=[1, 0.3, 2])),
        (SILICON, case([2, 2, 3], direction=None)),
        (SILICON, case([1, 1, 1])),
        (CUBE, case([4, 4, 4], HALF)),
        (CUBE, case([4, 4, 2])),
        (SILICON, case([2, 2, 1])),
        (CUBE, case([2, 2, 3], direction="z")),
        (bulk("Al"), case([4, 4, 4], HALF, [1, 1, 1], temperature="0.01 Ha")),
        (LAYER, case([6, 6, 1], coulomb="slab")),
        (bulk("Mg"), case([6, 6, 4], [0, 0, 0.5])),
    ],
)
def test_a_harmless_grid_is_not(atoms, keys):
    assert doubts(atoms, keys) == []


@pytest.mark.parametrize(
    "keys, words",
    [
        (case([2, 2, 2], [HALF, [-0.5, 0.5, 0.5]]), "give each once"),
        (case([2, 2, 2], [HALF, 0.5]), "must be three numbers"),
        (case([2, 2, 2], [[n / 40, 0, 0] for n in range(33)]), "the limit is 32"),
        (case([64, 64, 64], FCC), "the limit is 262144"),
        pytest.param(
            case([2, 2, 2], FCC[:3], xc="pbe0"), "one lattice", marks=needs("exact_exchange")
        ),
    ],
)
def test_bad_shifts_are_refused(keys, words):
    with pytest.raises(pwtd.InputError, match=rf"electrons\.kpoint_shift: .*{words}"):
        settings_from_dict(keys, atoms=SILICON)
