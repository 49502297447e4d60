"""Spectra with free electrons in them."""

import json

import numpy as np
import pytest

import pwtd
from pwtd.analysis import Damping, plot_spectra, spectra
from pwtd.io.input import read_settings
from pwtd.units import EV
from tests.analysis import synthetic
from tests.helpers import ROOT
from tests.warm import aluminium, driven, kick, pulse

WEIGHT = -synthetic.SPURIOUS  # the steady current of the synthetic crystal


def warmed(folder, gap_over_temperature=0.0):
    results = json.loads((folder / "results.json").read_text())
    results["input"]["electrons"]["temperature"] = "0.01 Ha"
    results["ground_state"] = {"gap_ha": 0.01 * gap_over_temperature}
    (folder / "results.json").write_text(json.dumps(results))
    return folder


@pytest.mark.parametrize("scheme", ["pt-gl4", "pt-cn"])
def test_a_drude_lorentz_metal_gives_its_closed_forms(scheme, tmp_path):
    folder = warmed(synthetic.kicked_crystal(tmp_path / "a", scheme, synthetic.even(1500, 0.25)))
    (found,) = spectra(folder, Damping("exponential", 0.02), 1.6, drude_width=0.01)
    table, w = found.table, found.table["energy_ev"] * EV
    bound = synthetic.DENSITY * synthetic.lorentz(w + 0.01j)
    epsilon = 1 + 4 * np.pi * (bound - WEIGHT / (w * (w + 0.01j)))
    n = np.sqrt(epsilon)
    assert table["epsilon_real"] + 1j * table["epsilon_imag"] == pytest.approx(epsilon, 0.02, 0.02)
    assert table["conductivity_real_au"][0] == pytest.approx(
        WEIGHT * 0.01 / (w[0] ** 2 + 1e-4), 1e-2
    )
    assert table["reflectivity"] == pytest.approx(
        ((n.real - 1) ** 2 + n.imag**2) / ((n.real + 1) ** 2 + n.imag**2), abs=0.01
    )
    assert found.summary["drude_frequency_ev"] * EV == pytest.approx(
        np.sqrt(4 * np.pi * WEIGHT), rel=1e-3
    )
    plasmon = w[(epsilon.imag / abs(epsilon) ** 2).argmax()]
    assert found.summary["loss_peak_ev"] * EV == pytest.approx(plasmon, abs=0.005)
    assert "dielectric_constant" not in found.summary and not found.notes
    assert plot_spectra([found]).axes[-1].lines[0].get_ydata() == pytest.approx(
        table["reflectivity"]
    )


@pytest.mark.parametrize(
    ("gap", "is_metal", "note"),
    [(4, True, "kept as a metal's"), (12, False, "removed as an"), (30, False, None)],
)
def test_the_gap_decides_about_the_steady_current(gap, is_metal, note, tmp_path):
    (found,) = spectra(warmed(synthetic.kicked_crystal(tmp_path / "a"), gap))
    assert ("drude_weight_au" in found.summary) == is_metal
    assert note in found.notes[0] if note else not found.notes


def test_a_pulse_on_a_metal_keeps_the_current_that_follows_the_vector_potential(tmp_path):
    table = spectra(warmed(synthetic.driven_crystal(tmp_path / "a")))[0].dielectric
    w = table["energy_ev"] * EV
    epsilon = 1 + 4 * np.pi * (synthetic.DENSITY * synthetic.lorentz(w) - WEIGHT / w**2)
    assert table["epsilon_real"] == pytest.approx(epsilon, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*so weak a field")
@pytest.mark.validation
def test_a_slow_pulse_drives_the_current_that_the_drude_weight_predicts(tmp_path):
    metal = aluminium(kpoints=[4, 4, 4], ecut=4)
    pwtd.run(driven(metal, kick(0.002), "pt-cn", 0.05, 6), output=tmp_path)
    weight = spectra(tmp_path)[0].summary["drude_weight_au"]
    slow = pwtd.run(driven(metal, pulse(8000, 0.001, 40, 16), "pt-cn", 1, 40)).timeseries
    slope = slow["current_x_au"][-1] / slow["vector_potential_x_au"][-1]
    assert weight > 0
    assert slope == pytest.approx(-weight, rel=0.03)  # bound electrons add w^2 chi


def example(name, folder, *changes):
    result = pwtd.run(read_settings(ROOT / "inputs" / f"{name}.in", list(changes)), output=folder)
    (found,) = spectra(folder)
    print(found.summary, found.peaks)
    assert not result.summary["warnings"]
    assert all(note.startswith("the k-grid's error is about") for note in found.notes)
    return found


@pytest.mark.validation
def test_aluminiums_drude_frequency_and_plasmon(tmp_path):
    summary = example("aluminium_optics", tmp_path).summary
    assert summary["drude_frequency_ev"] == pytest.approx(12.5, rel=0.05)
    assert summary["loss_peak_ev"] == pytest.approx(15, rel=0.05)


@pytest.mark.validation
def test_the_sodium_clusters_plasmon(tmp_path):
    peaks = example("sodium_cluster", tmp_path).peaks
    assert peaks["energy_ev"][peaks["oscillator_strength"].argmax()] == pytest.approx(2.5, abs=0.25)
