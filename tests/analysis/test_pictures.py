"""The figures of populations, bands and emission, and the data beside them."""

import numpy as np
import pytest

import pwtd
from pwtd.analysis import bands, gabor, plot_runs, populations, spectra
from pwtd.cli import main
from pwtd.units import EV, FS
from tests.analysis import synthetic
from tests.checks.cases import run
from tests.helpers import run_pwtd
from tests.observables.cases import COUNTED, driven, hydrogen, kick, metal, pulse, silicon
from tests.systems import reference
from tests.warm import named

slow = pytest.mark.validation


@pytest.fixture(scope="module")
def crystal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crystal")
    run(driven(silicon(), [pulse(4, 0.5, 1)], 0.05, 1, COUNTED), output=folder)
    return folder


def test_every_table_holds_the_same_carriers(crystal):
    found = populations(crystal)
    table, total = found.tables[""], found.summary["holes"]
    holes = -sum(table[f"band_{n}"][-1] for n in (1, 2, 3, 4))
    electrons = sum(table[f"band_{n}"][-1] for n in (5, 6, 7, 8)) + table["above"][-1]
    assert total > 0.1 and (holes, electrons) == pytest.approx((total, total), abs=1e-6)
    assert found.tables["kpoints"]["electrons"].mean() == pytest.approx(total, abs=1e-6)
    dos = bands(crystal, "GX").tables["dos"]
    energy, below = dos["energy_ev"], dos["energy_ev"] < -5
    assert np.trapezoid(dos["states_per_ev"], energy) == pytest.approx(16, rel=1e-4)
    assert np.trapezoid(dos["holes_per_ev"], energy) == pytest.approx(total, rel=1e-4)
    assert dos["electrons_per_ev"][below].max() == 0


def test_the_path_meets_the_grid_where_they_share_points(crystal):
    table = bands(crystal, "l-Γ-x").tables[""]
    data = pwtd.analysis.read_run(crystal).samples("populations")
    levels, change = (
        data["levels_ha"][0, 0],
        (data["populations"] - data["ground_occupations"])[-1, 0],
    )
    for rows, point in (
        (table["distance_per_angstrom"] == 0, 7),
        (table["k1"] - table["k2"] == 0.5, 5),
    ):
        expected = (levels[point] - levels[0, 3]) / EV
        assert table["energy_ev"][rows] == pytest.approx(expected, abs=2e-3)
        assert table["occupation_change"][rows] == pytest.approx(change[point], abs=1e-9)


@pytest.mark.parametrize(
    "words, message",
    [
        (["bands", "--path", "GQ"], "They are G, K, L, U, W, X"),
        (["bands", "--path", "G"], "must join points"),
        (["populations", "--time", "2fs"], "reach from 0 to 1 fs"),
        (["populations", "--broadening", "0"], "broadening"),
        (["transitions", "--energy", "3eV"], "run with output.transitions = true"),
        (["gabor", "--width", "5fs"], "width"),
    ],
)
def test_what_cannot_be_drawn_is_refused(crystal, words, message, capsys):
    assert main([*words, str(crystal)]) == 2
    assert message in capsys.readouterr().err


def test_a_command_writes_its_data_beside_its_figure_and_replaces_nothing(crystal, tmp_path):
    words = ["populations", str(crystal), "--output", str(tmp_path / "p.svg")]
    assert (main(words), main(words)) == (0, 2)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"p.svg", "p.csv", "p_energies.csv", "p_kpoints.csv"}


def test_the_main_component_is_drawn_solid(crystal):
    assert {line.get_linestyle() for axes in plot_runs(crystal).axes for line in axes.lines} == {
        "-"
    }


@slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    "system",
    [hydrogen(), metal(moments=[0.5]), silicon(xc="hse06"), silicon(kpoints=[1, 1, 1])],
)
def test_every_kind_of_system_is_drawn_alike_on_two_ranks(system, tmp_path):
    run(driven(system, [kick(0.05)], 0.02, 0.1, COUNTED), output=tmp_path)
    for command in ("populations", "bands"):
        done = run_pwtd([command, tmp_path], 2)
        assert done.returncode == 0 and done.stdout.count("wrote") == 1, done.stderr
    if "kpoints" in system["electrons"]:
        ours = np.genfromtxt(tmp_path / "bands.csv", delimiter=",", names=True)
        serial, low = bands(tmp_path).tables[""], ours["band"] < 5
        assert ours["energy_ev"][low] == pytest.approx(serial["energy_ev"][low], abs=5e-3)


@slow
def test_silicons_levels_along_the_path_against_pw_x(tmp_path):
    run(named("silicon"), output=tmp_path)
    table = bands(tmp_path, "GX").tables[""]
    known = reference("silicon")["quantum_espresso"]["occupied_eigenvalues_at_gamma"]
    at_gamma = table["energy_ev"][table["distance_per_angstrom"] == 0]
    assert at_gamma[:4] == pytest.approx((np.array(known) - known[3]) / EV, abs=2e-3)
    lowest = np.where(table["band"] == 5, table["energy_ev"], np.inf).argmin()
    assert 2 * table["k1"][lowest] == pytest.approx(0.85, abs=0.03)  # of the way to X, as measured


def emitting(folder, dipole, t):
    w, wave = 0.057, {"ellipticity": 1, "minor_direction": "y"}
    field = np.column_stack([np.cos(w * t), np.sin(w * t), 0 * t])
    laser = pulse(w / EV, 1, t[-1] / FS, "x", **wave)
    return synthetic.write_run(folder, t, [laser], "pt-gl4", dipole=dipole(w), field=field)


def turning(w, t):
    return np.column_stack([np.cos(w * t), np.sin(w * t), 0 * t])


def test_the_two_helicities_come_apart(tmp_path):
    t = np.arange(0, 1100, 1.0)
    folder = emitting(tmp_path / "a", lambda w: turning(4 * w, t) + turning(-5 * w, t), t)
    (found,) = spectra(folder)
    plus, minus, total = (found.peaks[f"yield{part}_au"][3:5] for part in ("_plus", "_minus", ""))
    assert found.summary["helicity_axis_z"] == 1 and plus + minus == pytest.approx(total)
    assert minus[0] < 1e-4 * plus[0] and plus[1] < 1e-4 * minus[1]


def test_gabor_finds_when_each_burst_comes(tmp_path):
    t = np.arange(0, 600, 1.0)

    def dipole(w):
        bursts = ((9, 200), (-21, 400))
        return sum(
            turning(n * w, t) * np.exp(-(((t - when) / 25) ** 2))[:, None] for n, when in bursts
        )

    table = gabor(emitting(tmp_path / "a", dipole, t), width=1.5 * FS).tables[""]
    for sense, order, when in (("plus", 9, 200), ("minus", 21, 400)):
        peak = table[f"intensity_{sense}_au"].argmax()
        assert table["order"][peak] == pytest.approx(order, abs=0.6)
        assert table["time_fs"][peak] * FS == pytest.approx(when, abs=5)
