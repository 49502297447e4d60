"""What a user does first, outside the checkout; and the paper's case, whole."""

import subprocess
import sys

import numpy as np
import pytest

from pwtd.units import EV
from tests.helpers import ROOT, read_results, read_timeseries, run_pwtd

pytestmark = pytest.mark.validation


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_pwtd_runs_its_example(source, tmp_path):
    def run(*words):
        subprocess.run(list(map(str, words)), cwd=tmp_path, check=True)

    scripts = tmp_path / "env/bin"
    run(sys.executable, "-m", "venv", "env")
    if source == "wheel":
        run(scripts / "pip", "wheel", "--quiet", "--no-deps", ROOT)
        (wheel,) = tmp_path.glob("pwtd-*.whl")
        print(wheel.stat().st_size)
        assert wheel.stat().st_size < 25e6
        run(scripts / "pip", "install", "--quiet", wheel)
        launcher = [scripts / "pwtd"]
    else:
        url = f"git+file://localhost{ROOT}"  # pip 23 wants a host
        run(scripts / "pip", "install", "--quiet", f"pwtd[mpich] @ {url}")
        launcher = [scripts / "mpirun", "-n", 2, scripts / "python", "-m", "pwtd"]
    run(scripts / "pwtd", "example", "benzene_quick")
    run(*launcher, "benzene_quick.in")
    assert read_results(tmp_path / "benzene_quick.out")["status"] == "finished"


def test_the_papers_benzene_agrees_with_an_independent_pt_cn(tmp_path):
    assert run_pwtd([ROOT / "inputs/benzene.in"], 2, tmp_path, timeout=7200).returncode == 0
    rows = read_timeseries(tmp_path / "benzene.out")
    time, gain = rows["time_fs"], (rows["energy_ha"] - rows["energy_ha"][0]) / EV
    assert abs(rows["dipole_x_au"]).max() == pytest.approx(1.732, rel=0.002)
    assert gain[time >= 25].mean() == pytest.approx(1.3e-3, abs=2e-4)
    assert np.ptp(np.interp([5.5, 24.5], time, rows["applications"])) <= 1500
