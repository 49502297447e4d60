"""Spinors and U under the analysis, the calculator and every layout of ranks."""

import json

import numpy as np
import pytest
from ase import Atoms

import pwtd
from pwtd.analysis import bands, plot_runs, populations, spectra, transitions
from pwtd.units import EV
from tests.checks.cases import run
from tests.helpers import read_results, read_timeseries, run_python
from tests.magnets import THIRDS, circular, driven, frustrated, phosphinidene, pulse, xenon_helide
from tests.observables.cases import kick

slow = pytest.mark.validation
CALL = "import json, sys, pwtd; pwtd.run(json.loads(sys.argv[1]), output=sys.argv[2])"


@slow
def test_populations_bands_and_the_plot_count_each_spinor_once(tmp_path):
    output = {"populations": True, "excited_electrons": True, "atom_moments": True}
    settings = driven(xenon_helide(hubbard={"Xe": 0.2}), circular()) | {"output": output}
    result = run(settings, output=tmp_path)
    holes = populations(tmp_path).summary["holes"]
    assert holes > 1e-3 and holes == pytest.approx(result.timeseries["excited_electrons"][-1], 0.02)
    tables = bands(tmp_path, "GX").tables
    dos, path = tables["dos"], tables[""]
    filled = dos["states_per_ev"] * (dos["energy_ev"] < result.ground_state["gap_ha"] / EV / 2)
    assert np.trapezoid(filled, dos["energy_ev"]) == pytest.approx(10, abs=1e-3)
    levels = np.array(result.ground_state["eigenvalues_ha"])
    at_gamma = path["energy_ev"][path["distance_per_angstrom"] == 0][:10]
    assert np.ptp(at_gamma - levels / EV) < 3e-3
    assert any("spin" in axes.get_ylabel() for axes in plot_runs(tmp_path).axes)


@slow
def test_the_weights_of_the_transitions_add_up_to_the_peak(tmp_path):
    system = xenon_helide(hubbard={"Xe": 0.2}, kpoints=[1, 1, 2], cutoff="5 Ha")
    output = {"transitions": True, "empty_bands": 40}
    run(driven(system, kick(0.002), 0.03, 1.5) | {"output": output}, output=tmp_path)
    energies, strengths, *_ = spectra(tmp_path)[0].peaks.values()
    found = transitions(tmp_path, energies[strengths.argmax()] * EV)
    assert abs(found.summary["missing"]) < 0.03


@slow
def test_the_calculator_gives_each_atoms_moment_as_the_atoms_move():
    atoms = Atoms("H3", 1.2 * THIRDS, cell=[7, 7, 5])
    keys = {"pseudopotentials": "dojo", "hubbard": {"H": "3 eV"}, "moments": THIRDS}
    atoms.calc = pwtd.Calculator(cutoff="3 Ha", **keys)
    energy, force = atoms.get_potential_energy(), atoms.get_forces()[0, 0]
    assert (np.vecdot(atoms.get_magnetic_moments(), THIRDS) > 0.4).all()
    atoms.positions[0, 0] += 0.004
    mean = (force + atoms.get_forces()[0, 0]) / 2
    assert (energy - atoms.get_potential_energy()) / 0.004 == pytest.approx(mean, abs=1e-4)


@slow
@pytest.mark.parametrize("band_groups", [1, 2])
def test_a_warm_magnet_finds_its_best_direction_on_two_ranks_too(band_groups, tmp_path):
    settings = phosphinidene([0.6, 1.2, 1.2], temperature=0.005)
    given = json.dumps(settings | {"parallel": {"band_groups": band_groups}})
    done = run_python(["-c", CALL, given, tmp_path], 2, timeout=600)
    assert done.returncode == 0, done.stderr
    ours, theirs = read_results(tmp_path)["ground_state"], run(settings).ground_state
    assert ours["total_energy_ha"] == pytest.approx(theirs["total_energy_ha"], abs=1e-8)
    assert ours["magnetization_vector"][2] == pytest.approx(0, abs=5e-3)


CASES = {
    "crystal": driven(xenon_helide(hubbard={"Xe": 0.2}), pulse((1, 1, 1)), fs=0.1, tolerance=1e-8),
    "molecule": driven(frustrated("dojo", hubbard={"H": 0.1}), fs=0.1, tolerance=1e-8)
    | {"absorber": {"width": "2 bohr"}},
}


@slow
@pytest.mark.parametrize(
    "case, ranks, parallel",
    [
        ("molecule", 1, {"fft": "fftw"}),
        ("molecule", 1, {"threads": 2}),
        ("molecule", 4, {"band_groups": 4}),  # one has no band
        ("molecule", 2, {"band_groups": 1, "fft": "fftw"}),
        ("crystal", 3, {"kpoint_groups": 1, "band_groups": 3}),
        ("crystal", 3, {"kpoint_groups": 1, "band_groups": 1}),
        ("crystal", 4, {"kpoint_groups": 2, "band_groups": 2}),
    ],
)
def test_a_layout_gives_the_serial_run(case, ranks, parallel, tmp_path):
    settings = CASES[case] | {"output": {"atom_moments": True}}
    given = json.dumps(settings | {"parallel": parallel})
    done = run_python(["-c", CALL, given, tmp_path], ranks, timeout=600)
    assert done.returncode == 0, done.stderr
    ours, theirs = read_timeseries(tmp_path), run(settings).timeseries
    for name in theirs.keys() - {"applications"}:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-6), name
