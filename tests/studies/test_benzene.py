import csv

import numpy as np
import pytest

from pwtd.cli import main
from pwtd.studies import benzene
from pwtd.studies.report import read_table
from tests.helpers import read_results, run_pwtd
from tests.systems import reference


def test_the_default_system_is_the_references():
    lines = benzene.Benzene().ground_input()["structure"]["atoms"].splitlines()
    positions = np.array([line.split()[1:] for line in lines], float)
    assert positions == pytest.approx(
        np.array(reference("benzene")["system"]["positions"]), abs=1e-7
    )


def test_bonds_and_box_move_the_atoms():
    lines = benzene.Benzene(box=16, bonds=(1.5, 1.0)).ground_input()["structure"]["atoms"]
    positions = np.array([line.split()[1:] for line in lines.splitlines()], float)
    bonds = np.linalg.norm(positions[[1, 6]] - positions[0], axis=1)
    assert bonds * 0.529177211 == pytest.approx([1.5, 1.0])
    assert positions.mean(axis=0) == pytest.approx(8)


@pytest.mark.parametrize("first_rows", [1, 2])
def test_the_study_resumes_and_checks_rk4_on_a_stretch(tmp_path, monkeypatch, capsys, first_rows):
    hydrogen = {"unit": "bohr", "cell": [6, 6, 6], "atoms": "H 2.3 3 3\nH 3.7 3 3"}
    small = {"structure": hydrogen, "electrons": {"cutoff": "3 Ha"}}
    monkeypatch.setattr(benzene.Benzene, "ground_input", lambda self: small)
    command = ["study", "benzene", "--output", str(tmp_path), "--rows"]
    rows = ["800:pt-cn:0.125", "800:s-rk4:0.01"]
    assert main([*command, *rows[:first_rows], "--duration", "16"]) == 0
    first = (tmp_path / "800nm_pt-cn_0.125/timeseries.csv").read_text()
    assert main([*command, *rows, "--duration", "17"]) == 0
    assert (tmp_path / "800nm_pt-cn_0.125/timeseries.csv").read_text().startswith(first)
    assert read_table(tmp_path / "table.csv")["applications"][1] == "7600 (arithmetic)"
    assert float(capsys.readouterr().out.rpartition("there by ")[2].split()[0]) < 0.01
    assert (tmp_path / "800nm.png").exists()


@pytest.mark.parametrize("row", ["800:pt-cn", "800:pt-xx:0.05", "800:s-rk4:0.0005"])
def test_a_bad_row_is_refused_before_any_work(row, tmp_path):
    assert main(["study", "benzene", "--output", str(tmp_path / "out"), "--rows", row]) == 2
    assert not (tmp_path / "out").exists()


def study(folder, *rows, duration):
    words = ["study", "benzene", "--output", folder, "--duration", duration, "--rows", *rows]
    assert run_pwtd(list(map(str, words)), cwd=folder, timeout=6 * 3600).returncode == 0
    print((folder / "table.csv").read_text())
    with (folder / "table.csv").open() as table:
        return list(csv.DictReader(table))


@pytest.mark.validation
@pytest.mark.hour
def test_at_800_nm_the_default_tolerance_gives_the_tight_answer(tmp_path):
    default, _ = study(tmp_path, "800:pt-cn:0.05", "800:pt-cn:0.05:1e-8", duration=30)
    assert float(default["dipole_error"]) < 0.002
    assert abs(float(default["error_ev"])) < 2e-4
    assert not read_results(tmp_path / "800nm_pt-cn_0.05")["warnings"]


@pytest.mark.validation
@pytest.mark.hour
def test_at_250_nm_the_automatic_step_gives_the_converged_energy(tmp_path):
    rows = (f"250:pt-gl4:{step}" for step in (0.04, 0.05, "auto"))
    _, fixed, automatic = study(tmp_path, *rows, duration=25.2)
    assert abs(float(fixed["error_ev"])) < 0.002
    assert abs(float(automatic["error_ev"])) < 0.008
    assert int(automatic["applications"]) <= 4500
    assert not read_results(tmp_path / "250nm_pt-gl4_auto")["warnings"]
