import numpy as np
import pytest

import pwtd
from tests.helpers import needs, read_results, run_pwtd
from tests.systems import build, reference

CELL = np.array([[5.0, 0, 0], [0.7, 5.3, 0], [0.4, -0.6, 5.6]])
FRACTIONS = np.array([[0.1, 0.1, 0.2], [0.45, 0.3, 0.55]])
STRAIN = 1e-5 * np.array([[1, 0.3, -0.5], [0.3, -2, 0.8], [-0.5, 0.8, 1.5]])
CASES = {
    "pbe, core": {"symbols": ["Si", "Si"], "table": "dojo", "temperature": 0.02},
    "projectors on the grid": {"projectors": "grid", "cutoff": 9.1, "kpoints": (1, 1, 1)},
    "spin": {"symbols": ["Li", "Li"], "moments": (1, 1), "magnetization": 2, "temperature": 0.02},
    "spinors": {"table": "dojo_fr", "spin_orbit": True},
    "slab": {"coulomb": "slab", "kpoints": (2, 1, 1)},
    "hse06": {"xc": "hse06"},
    "r2scan": {"xc": "r2scan"},
    "u": {"table": "dojo", "hubbard": {"H-s": 0.2}},
}
TERMS = {"hse06": ["exact_exchange"], "r2scan": ["mgga"], "u": ["hubbard"]}


@pytest.mark.parametrize("case", [pytest.param(c, marks=needs(*TERMS.get(c, []))) for c in CASES])
def test_it_is_the_slope_of_the_ground_states_energy(case):
    keys = {"symbols": ["Li", "H"], "cutoff": 4.1, "kpoints": (1, 1, 2)} | CASES[case]
    cell, strain, fractions = CELL, STRAIN, FRACTIONS
    if case == "slab":
        cell = np.vstack([CELL[:2], [0, 0, 14]])
        fractions = FRACTIONS * [1, 1, 0.3]
        strain = STRAIN * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]

    def solved(sign):
        strained = cell + sign * cell @ strain
        system = build(cell=strained, positions=fractions @ strained, **keys)
        return system, system.ground_state(1e-7)

    (less, low), (system, ground), (more, high) = map(solved, (-1, 0, 1))
    assert less.space.planewave_counts == more.space.planewave_counts
    name = "free_energy_ha" if "temperature" in keys else "total_energy_ha"
    slope = (high.summary[name] - low.summary[name]) / 2e-5 / system.structure.volume
    stress = system.holding(ground.bands).stress(ground.orbitals)
    assert np.vdot(stress, strain / 1e-5) == pytest.approx(slope, abs=1e-7) and abs(slope) > 1e-5


def settings_of(name):
    system = reference("stress")[name]
    rows = zip(system["symbols"], system["positions"], strict=True)
    atoms = "\n".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in rows)
    structure = {"unit": "bohr", "cell": system["cell"], "atoms": atoms}
    return {"structure": structure, "electrons": system["electrons"]}, system["stress"]


@pytest.mark.parametrize("name", ["silicon", "aluminium", "lithium_hydride"])
def test_it_is_that_of_pw_x(name):
    settings, expected = settings_of(name)
    found = pwtd.run(settings).ground_state["stress_ha_per_bohr3"]
    assert np.array(found) == pytest.approx(np.array(expected), abs=2e-7)


@pytest.mark.parametrize("layout", ["kpoint_groups", "band_groups", "planewaves"])
def test_two_ranks_give_the_same(layout, tmp_path):
    from pwtd.io.input.document import write_input

    settings, expected = settings_of("silicon")
    groups = {"kpoint_groups": 1, "band_groups": 1} | ({layout: 2} if "_" in layout else {})
    write_input(tmp_path / "si.in", settings | {"parallel": groups})
    done = run_pwtd(["si.in"], 2, tmp_path)
    assert "stress in GPa" in done.stdout, done.stderr
    found = read_results(tmp_path / "si.out")["ground_state"]["stress_ha_per_bohr3"]
    assert np.array(found) == pytest.approx(np.array(expected), abs=2e-7)
