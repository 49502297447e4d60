"""Held projectiles, and the fit of their stopping power."""

import numpy as np
import pytest

import pwtd
from pwtd.analysis import plot_runs, plot_stopping, stopping_powers
from pwtd.cli import main
from pwtd.io.input import read_settings
from pwtd.units import ANGSTROM, EV, FS
from tests.analysis import synthetic
from tests.helpers import ROOT
from tests.warm import crystal, driven

POWER = 0.2


def flight(folder, speed=0.5, leak=0.0, growth=0.0):
    """A wake that builds up, a lattice's ripple, and a steady drag."""
    t = synthetic.uneven(30 / speed, 0.1 / speed)
    x = speed * t
    energy = POWER * (x + np.exp(-2 * x)) + 0.05 * np.sin(1.6 * x) + growth * x**2
    drag = POWER * (1 - 2 * np.exp(-2 * x)) + 0.08 * np.cos(1.6 * x) + 2 * growth * x + leak
    columns = {"time_fs": t / FS, "energy_ha": 900 + energy}
    columns |= {
        f"projectile_force_{a}_au": -u * drag for a, u in (("x", 0.6), ("y", 0), ("z", 0.8))
    }
    document = crystal("HH", [9, 9, 9], [[0, 0, 0], [4, 4, 4]], 5)
    document["structure"] |= {"velocities": [[0, 0, 0], [0.6 * speed, 0, 0.8 * speed]]}
    document["structure"] |= {"velocity_unit": "au"}
    return synthetic.write_folder(folder, document, columns)


def test_the_command_fits_each_run_and_never_overwrites_unasked(tmp_path, capsys):
    folders = [str(flight(tmp_path / str(speed), speed)) for speed in (0.5, 2)]
    assert main(["stopping", *folders, "--skip", "2 angstrom"]) == 0
    table = np.genfromtxt(tmp_path / "0.5/stopping.csv", delimiter=",", names=True)
    assert table["velocity_au"] == pytest.approx([0.5, 2])
    for name in "stopping_power_ev_per_angstrom", "mean_drag_ev_per_angstrom":
        assert table[name] == pytest.approx(POWER * ANGSTROM / EV, rel=2e-3)
    assert "note" not in capsys.readouterr().out
    assert main(["stopping", *folders]) == 2
    assert plot_stopping(stopping_powers(folders)).axes[-1].get_xlabel() == "Velocity (a.u.)"


@pytest.mark.parametrize(
    ("fault", "note"), [({"leak": 0.01}, "disagree"), ({"growth": 0.003}, "not steady")]
)
def test_a_doubtful_fit_has_a_note(fault, note, tmp_path):
    (said,) = stopping_powers(flight(tmp_path / "a", **fault))[0].notes
    assert note in said


def test_refusals(tmp_path):
    with pytest.raises(pwtd.InputError, match='ions = "held"'):
        stopping_powers(synthetic.kicked_crystal(tmp_path / "a"))
    with pytest.raises(pwtd.InputError, match="after the skipped"):
        stopping_powers(flight(tmp_path / "b"), skip=31)


@pytest.mark.filterwarnings("ignore:.*planewaves no longer hold")
@pytest.mark.parametrize(
    ("scheme", "step"), [("pt-cn", 0.002), ("pt-gl4", "auto"), ("s-rk4", 0.002)]
)
def test_the_energy_gained_is_the_work_against_the_force(scheme, step, tmp_path):
    positions = [[0, 2.7, 0], [0, 0, 0], [2.7, 2.7, 3.8]]
    settings = crystal(
        ["H", "Al", "Al"], [5.4, 5.4, 7.6], positions, 4, kpoints=[1, 1, 1], temperature=0.02
    )
    settings["structure"] |= {"velocities": [[0, 0, 1], [0, 0, 0], [0, 0, 0]]}
    settings["structure"] |= {"velocity_unit": "au"}
    places = []
    result = pwtd.run(
        driven(settings, None, scheme, step, 0.15, ions="held"),
        output=tmp_path,
        callback=lambda now: places.append(now.positions.copy()),
    )
    found = result.timeseries
    work = -np.trapezoid(found["projectile_force_z_au"], found["time_fs"] * FS)
    assert found["energy_ha"][-1] - found["energy_ha"][0] == pytest.approx(work, rel=0.01)
    assert result.summary["propagation"]["holding_work_ha"] == pytest.approx(work)
    assert places[-1] - places[0] == pytest.approx(np.outer([1, 0, 0], [0, 0, 0.15 * FS]))
    assert work > 0.1
    assert "Force on projectile (eV/Å)" in [axes.get_ylabel() for axes in plot_runs(tmp_path).axes]


@pytest.mark.validation
def test_the_proton_in_aluminium(tmp_path):
    pwtd.run(read_settings(ROOT / "inputs/aluminium_proton.in"), output=tmp_path)
    (fit,) = stopping_powers(tmp_path)
    print(fit.summary)
    assert not fit.notes
    assert 9 < fit.summary["stopping_power_ev_per_angstrom"] < 13
