"""No example warns, and the coarse ones say so.

Other tests run the spectra of two metals and of vibrating water, and the paper's two pulses whole.
The benchmark runs silicon's harmonics and its film, and AlP's susceptibility.
"""

import re

import pytest

import pwtd
from pwtd.io.input import read_settings
from tests.helpers import ROOT

NAMES = {path.stem for path in (ROOT / "inputs").glob("*.in")}
ELSEWHERE = {"aluminium_optics", "sodium_cluster", "silicon_harmonics", "water_infrared"}
ELSEWHERE |= {"silicon_film", "aluminium_phosphide"}
SHORTENED = {"benzene": "0.1 fs", "benzene_250nm": "0.1 fs", "benzene_rk4": "0.002 fs"}


@pytest.mark.validation
@pytest.mark.parametrize("name", sorted(NAMES - ELSEWHERE))
def test_an_example_runs_without_a_warning(name, tmp_path):
    end = [f"propagation.duration={SHORTENED[name]}"] if name in SHORTENED else []
    path = ROOT / "inputs" / f"{name}.in"
    summary = pwtd.run(read_settings(path, end), output=tmp_path).summary
    print(summary["propagation"])
    assert [doubt for doubt in summary["warnings"] if not (end and "has ended" in doubt)] == []
    if (error := 100 * summary["propagation"].get("kpoint_error", 0)) > 5:
        stated = map(float, re.findall(r"(\d+)%", path.read_text().partition("[")[0]))
        assert any(figure == pytest.approx(error, rel=0.2) for figure in stated)
