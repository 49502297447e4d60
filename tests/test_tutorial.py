import re
import shlex

import pytest

from pwtd.analysis import spectra
from pwtd.cli import main
from tests.helpers import ROOT, read_results, read_timeseries

TEXT = (ROOT / "docs/tutorials/first-run.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


def test_the_tutorial_gives_the_peak_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text(*blocks("text"))
    (tmp_path / "h2.in").write_text(*blocks("toml"))
    for line in "".join(blocks("sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert read_timeseries("h2.out")["time_fs"][-1] == 7
    assert not read_results("h2.out")["warnings"]
    assert (tmp_path / "h2.out/spectrum.png").exists()
    peaks = spectra(["h2.out"])[0].peaks
    strongest = peaks["energy_ev"][peaks["oscillator_strength"].argmax()]
    assert strongest == pytest.approx(float(re.search(r"near ([\d.]+) eV", TEXT)[1]), abs=0.1)
