import json

import pytest

from pwtd.cli import main
from pwtd.config import settings_from_dict
from pwtd.studies import bench
from pwtd.studies.bench_cases import crystal_input, ladder_input


@pytest.mark.parametrize("fft, precision", [("native", "single"), ("fftw", "double")])
def test_the_benchmark_reports_what_it_ran(fft, precision, tmp_path, monkeypatch):
    smaller = ladder_input("methane") | {"electrons": {"cutoff": "2 Ha"}}
    monkeypatch.setattr(bench, "ladder_input", lambda case: smaller)
    command = ["bench", "--cases", "methane", "--ranks", "1", "--output", str(tmp_path / "b.json")]
    command += ["--fft", fft, "--precision", precision] if fft == "fftw" else []
    assert main(command) == 0
    figures = json.loads((tmp_path / "b.json").read_text())["cases"]["methane"]
    assert (figures["orbitals"], figures["grid_points"]) == (4, 18**3)
    assert (figures["fft"], figures["precision"]) == (fft, precision)
    assert 1 <= figures["applications_per_step"] < 10
    assert main(command) == 2


@pytest.mark.parametrize("case, atoms", [("si8", 8), ("si64", 64), ("si216", 216)])
def test_the_crystals_are_valid_inputs(case, atoms):
    assert len(settings_from_dict(crystal_input(case)).atoms().symbols) == atoms


@pytest.mark.validation
def test_silicon_needs_five_times_fewer_applications_than_rk4(tmp_path):
    assert main(["bench", "--cases", "silicon", "--output", str(tmp_path / "b.json")]) == 0
    figures = json.loads((tmp_path / "b.json").read_text())["cases"]["silicon"]
    assert figures["times_fewer_applications"] >= 5
    assert figures["current_error"] < 0.01
