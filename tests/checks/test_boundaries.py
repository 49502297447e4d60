import json

import numpy as np
import pytest

from pwtd.atoms.structure import Structure
from pwtd.checks.boundaries import IonLimits
from tests.checks.cases import kick, laser, molecule, run, warned
from tests.helpers import run_python

INSTANT = {"step": "0.05 au", "duration": "0.05 au", "precision": "double"}
JUMP = "the density reaches the face"


def sum_rule(result, strength=1e-3):
    """The sum of all oscillator strengths, from how fast a kick moves the dipole at first."""
    return np.diff(result.timeseries["dipole_z_au"])[0] / (strength * 0.05)


def test_in_the_velocity_gauge_the_estimate_is_what_the_jump_takes_from_the_sum_rule():
    wide, narrow = (
        run(molecule(kick(), cell=(9, 9, edge), cutoff=8, gauge="velocity", **INSTANT))
        for edge in (18, 8.5)
    )
    lost = 1 - sum_rule(narrow) / sum_rule(wide)
    assert narrow.summary["propagation"]["sum_rule_error"] == pytest.approx(lost, rel=0.15)
    assert lost > 0.02 and JUMP in warned(narrow)
    assert not warned(wide)


@pytest.mark.parametrize("direction, warns", [("z", False), ("x", True), ([1, 0, 1], True)])
def test_only_the_faces_that_the_field_crosses_count(direction, warns):
    result = run(molecule(kick(direction=direction), cell=(8.1, 8.1, 14), **INSTANT))
    assert (JUMP in warned(result) and "cell vector 1" in warned(result)) == warns


def test_electrons_that_a_pulse_sets_free_are_warned_of_unless_they_are_absorbed():
    pulse, steps = laser(60, 5, 0.5), {"step": "0.02 fs", "duration": "0.8 fs", "scheme": "pt-gl4"}
    free, absorbed = (
        run(molecule(pulse, cell=(8.1, 8.1, 24), absorber=absorber, **steps))
        for absorber in ({}, {"width": "2 bohr", "strength": "3 Ha"})
    )
    assert JUMP in warned(free) and "first seen at" in warned(free)
    errors = [result.summary["propagation"]["sum_rule_error"] for result in (free, absorbed)]
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("coulomb", ["isolated", "periodic"])
@pytest.mark.parametrize("atom, charge, bound", [("H", -1, False), ("He", 0, True)])
def test_a_level_above_the_vacuum_is_warned_of(coulomb, atom, charge, bound):
    electrons = {"charge": charge, "coulomb": coulomb, "tolerance": 1e-3}
    result = run(molecule(atoms=f"{atom} 0 0 0", cell=(13, 13, 13), cutoff=4, electrons=electrons))
    assert ("is not bound" in warned(result)) != bound


def test_isolated_ions_are_warned_of_once_they_are_half_the_cell_apart():
    cation = {"charge": 1, "magnetization": 1, "coulomb": "isolated", "tolerance": 1e-5}
    seen = []
    result = run(
        molecule(
            atoms="H 0 0 -3.2\nH 0 0 3.2",
            cell=(7, 7, 14),
            cutoff=2,
            velocities=[[0, 0, -0.02], [0, 0, 0.02]],
            electrons=cation,
            step="2 au",
            duration="20 au",
        ),
        callback=lambda step: seen.append(np.ptp(step.positions[:, 2])),
    )
    assert seen[7] < 7 < seen[10]
    assert "more than half of cell vector 3 apart" in warned(result)
    assert "(first seen at t = 0.4838 fs)" in result.summary["warnings"][-1]


def test_an_atom_that_drifts_out_of_its_cell_is_warned_of():
    atom = {"atoms": "He 0 0 0", "cell": (8.1, 8.1, 8.1), "cutoff": 2, "velocities": [[0, 0, 0.2]]}
    near, across = (run(molecule(**atom, step="0.5 au", duration=f"{t} au")) for t in (1, 22))
    assert "has crossed" not in warned(near)
    assert "atom 1 (He) has crossed the face" in warned(across) and JUMP in warned(across)


@pytest.mark.parametrize(
    "z, kinds", [(2, []), (5, ["ion in absorber"]), (-7, ["ion at jump", "ion in absorber"])]
)
def test_ions_that_drift_are_told_from_those_that_stay_inside(z, kinds):
    start = Structure(("H", "H"), np.diag([12, 12, 14]), [[0, 0, -0.7], [0, 0, 0.7]])
    limits = IonLimits(start, isolated=True, absorber_width=2)
    assert [kind for kind, _ in limits.passed(start.positions + np.array([0, 0, z]))] == kinds


@pytest.mark.parametrize("band_groups", [1, 2])
def test_ranks_find_what_one_does(band_groups, tmp_path):
    settings = molecule(
        laser(100, 3, 0.4, [1, 2, 2]),
        atoms="He 0.3 0 -1.5\nHe 0 0.2 1.5",
        cell=(7, 8, 9),
        step="0.05 fs",
        duration="0.4 fs",
        tolerance=1e-9,
    )
    script = "import json, sys, pwtd; pwtd.run(json.loads(sys.argv[1]), output='out')"
    parallel = json.dumps(settings | {"parallel": {"band_groups": band_groups}})
    done = run_python(["-c", script, parallel], 2, tmp_path)
    assert done.returncode == 0, done.stderr
    ranks, serial = json.loads((tmp_path / "out/results.json").read_text()), run(settings).summary
    assert ranks["warnings"] == serial["warnings"]
    for figure in ("sum_rule_error", "field_work_ha", "energy_mismatch_ha"):
        assert ranks["propagation"][figure] == pytest.approx(
            serial["propagation"][figure], rel=1e-4
        )
