"""Meta-GGAs with a temperature, where an open shell's scarcer spin runs out in the vacuum."""

import pytest

from tests.checks.cases import run, warned
from tests.observables.cases import driven, kick, signal
from tests.simulation.test_scf_checkpoints import send_signal, when  # noqa: F401
from tests.warm import crystal

slow = pytest.mark.validation


def atom(symbol, moment, xc, **keys):
    return crystal([symbol], [9, 9, 9], [[0, 0, 0]], 10, "sg15", xc=xc, moments=[moment], **keys)


@pytest.mark.parametrize(
    "given",
    [
        ("H", 1, "scan"),
        pytest.param(("H", 1, "rscan"), marks=slow),
        pytest.param(("N", 3, "scan"), marks=slow),
        pytest.param(("Li", 1, "tpss"), marks=slow),
        pytest.param(("Li", 1, "r2scan"), marks=slow),
    ],
)
def test_room_temperature_leaves_an_atom_as_it_is_cold(given):
    cold, warm = run(atom(*given)).ground_state, run(atom(*given, temperature="300 K"))
    assert warm.ground_state["free_energy_ha"] == pytest.approx(cold["total_energy_ha"], abs=1e-7)
    assert warm.ground_state["magnetization"] == pytest.approx(given[1], abs=1e-6)
    assert warm.ground_state["fermi_level_ha"] > max(cold["eigenvalues_ha"]) and not warned(warm)


@slow
def test_whole_occupations_survive_a_stop_and_take_steps(tmp_path, when):  # noqa: F811
    def kicked(**keys):
        return driven(atom("Li", 1, "tpss", **keys), [kick()], 0.01, 0.03)

    when(lambda stage: stage.minimising, send_signal)
    assert not run(kicked(temperature="300 K"), output=tmp_path).finished
    warm = run(kicked(temperature="300 K"), output=tmp_path, restart=True)
    assert signal(warm) == pytest.approx(signal(run(kicked())), abs=1e-5)


@slow
def test_a_hot_hydrogen_atom_is_the_same_with_scan_as_with_r2scan():
    """Both are built to be exact for one electron, so only the trace of the other spin differs."""
    scan, r2scan = (
        run(atom("H", 1, xc, temperature=0.01, tolerance=1e-5)).ground_state
        for xc in ("scan", "r2scan")
    )
    assert scan["free_energy_ha"] == pytest.approx(r2scan["free_energy_ha"], abs=1e-6)
    assert 0.99 < scan["magnetization"] < 0.9999


@slow
def test_false_empty_levels_of_the_scarcer_spin_draw_a_warning():
    """Lithium's empty 2s lies above its full one, but r2SCAN has a level far below."""
    lithium, nitrogen = (run(atom(*a, "r2scan", unoccupied=1)) for a in (("Li", 1), ("N", 3)))
    assert min(lithium.ground_state["unoccupied_eigenvalues_ha"]) < -0.3
    assert "false wells" in warned(lithium) and "the gap" not in warned(lithium)
    assert not warned(nitrogen)
