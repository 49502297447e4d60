"""A shell with a U that can be filled in several ways, of which the lowest must be found."""

import numpy as np
import pytest

from pwtd.analysis import bands
from tests.checks.cases import run, warned
from tests.helpers import read_results
from tests.observables.cases import driven, kick, run_on_two_ranks, signal
from tests.warm import crystal

slow = pytest.mark.validation
U = 0.15


def lattice(symbol="B", **keys):
    """Atoms far apart. Cubic symmetry shares boron's one p electron among three orbitals."""
    usual = {"kpoints": [2, 2, 2], "moments": [1], "temperature": 0.005, "tolerance": 1e-7}
    return crystal([symbol], [8, 8, 8], [[0, 0, 0]], 4, hubbard={symbol: U}, **usual | keys)


def oxide(metal, moment, **keys):
    """Rock salt, with planes of opposite spins."""
    cell = 4.09 * (1 + np.eye(3))
    places = np.outer([0, 0.5, 0.25, 0.75], [1, 1, 1]) @ cell
    keys |= {"kpoints": [2, 2, 2], "moments": [moment, -moment, 0, 0]}
    return crystal([metal, metal, "O", "O"], cell, places, 25, hubbard={metal: 0.158022}, **keys)


def energy(result):
    return result.ground_state.get("free_energy_ha", result.ground_state["total_energy_ha"])


@pytest.fixture(scope="module")
def lowest():
    return run(lattice())


def test_one_full_orbital_spares_the_u_that_three_thirds_cost(lowest):
    """U/2 times the sum of n (1 - n) is U/3 for thirds. Their entropy wins a little of it back."""
    even, found = run(lattice(hubbard_starts=1)), lowest.ground_state
    assert even.ground_state["gap_ha"] == 0 and found["gap_ha"] > U / 2
    saved = even.ground_state["hubbard_energy_ha"] - found["hubbard_energy_ha"]
    assert saved == pytest.approx(U / 3, rel=0.15)
    assert found["start_energies_ha"][0] == pytest.approx(energy(even), abs=1e-4)
    assert min(found["start_energies_ha"]) == pytest.approx(energy(lowest), abs=1e-4)
    assert 1 < lowest.summary["resources"]["kpoints_propagated"] < 8 and not warned(lowest)


@pytest.mark.parametrize(
    "keys",
    [
        {"temperature": None},
        pytest.param({"symmetry": False}, marks=slow),
        pytest.param({"moments": [[0.6, 0, 0.8]]}, marks=slow),
    ],
)
def test_the_same_insulator_is_found_cold_or_with_no_symmetry_or_with_spinors(lowest, keys):
    assert energy(run(lattice(**keys))) == pytest.approx(energy(lowest), abs=1e-5)


def test_a_half_filled_shell_has_one_start():
    found, even = (run(lattice("N", moments=[3], hubbard_starts=n)) for n in (6, 1))
    assert len(found.ground_state["start_energies_ha"]) == 1
    assert energy(found) == pytest.approx(energy(even), abs=1e-9)


@slow
def test_steps_and_restarts_keep_only_the_symmetry_that_the_state_leaves(tmp_path):
    def kicked(**keys):
        return driven(lattice(**keys), [kick(0.02, direction=[1, 1, 0])], 0.02, 0.1)

    def stop(step):
        return step.index == 2 and step.stop()

    unbroken = run(kicked(), output=tmp_path / "unbroken")
    run(kicked(), output=tmp_path / "broken", callback=stop)
    restarted = run(kicked(), output=tmp_path / "broken", restart=True)
    taken_over = kicked(symmetry=False) | {"output": {"ground_state": str(tmp_path / "unbroken")}}
    whole_grid = run(taken_over)
    for result in unbroken, restarted:
        assert result.summary["resources"]["kpoints_propagated"] < 8
        for axis in "xyz":
            name = f"current_{axis}_au"
            assert result.timeseries[name] == pytest.approx(whole_grid.timeseries[name], abs=2e-8)
    assert abs(whole_grid.timeseries["current_x_au"]).max() > 1e-5 > abs(signal(whole_grid)).max()
    levels = bands(tmp_path / "broken", path="GX").tables[""]
    assert abs(levels["energy_ev"]).min() > 1


@slow
def test_jobs_of_no_time_get_through_all_starts(lowest, tmp_path):
    hurried, jobs = lattice() | {"output": {"walltime": "1e-6 s"}}, 1
    while not (result := run(hurried, output=tmp_path, restart=True)).finished:
        jobs += 1
        assert jobs < 20
    assert jobs > 3 and energy(result) == pytest.approx(energy(lowest), abs=1e-8)


@slow
@pytest.mark.mpi
def test_two_ranks_try_the_same_starts(lowest, tmp_path):
    run_on_two_ranks(lattice(), tmp_path)
    ours, serial = read_results(tmp_path)["ground_state"], lowest.ground_state
    assert ours["start_energies_ha"] == pytest.approx(serial["start_energies_ha"], abs=1e-4)
    assert ours["free_energy_ha"] == pytest.approx(serial["free_energy_ha"], abs=1e-8)


@slow
@pytest.mark.parametrize("keys", [{"temperature": 0.004}, {}])
def test_iron_oxide_is_the_insulator_that_quantum_espresso_finds_from_an_uneven_start(keys):
    """pw.x gives -282.8126 Ha with a U of 4.3 eV, and a metal 0.05 Ha higher from an even start."""
    result = run(oxide("Fe", 4, **keys))
    assert energy(result) == pytest.approx(-282.8126, abs=1e-4)
    assert result.ground_state["gap_ha"] > 0.04
