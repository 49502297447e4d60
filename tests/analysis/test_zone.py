"""The valleys of a hexagonal layer."""

import pytest

from pwtd.analysis import populations
from tests.checks.cases import laser, run

CELLS = {120: [[4.73, 0, 0], [-2.365, 4.0963002, 0]], 60: [[4.73, 0, 0], [2.365, 4.0963002, 0]]}


def excited(folder, angle, ellipticity):
    """Light at the gap, on a layer whose bond is along y in either cell."""
    atoms = "B 0 0 0\nN 0 2.7308668 0"
    light = laser(270, 0.1, 2.7, "x") | {"ellipticity": ellipticity, "minor_direction": "y"}
    settings = {
        "structure": {"unit": "bohr", "cell": [*CELLS[angle], [0, 0, 10]], "atoms": atoms},
        "electrons": {"cutoff": "12 Ha", "kpoints": [3, 3, 1]},
        "field": [light if ellipticity else laser(270, 0.1, 2.7, "x")],
        "propagation": {"scheme": "pt-cn", "step": "0.06 fs", "duration": "2.7 fs"},
        "output": {"populations": True},
    }
    run(settings, output=folder)
    return populations(folder)


@pytest.mark.parametrize(
    "angle, ellipticity, sign",
    [(120, 1, 1)]
    + [
        pytest.param(*c, marks=pytest.mark.validation)
        for c in [(60, 1, 1), (120, -1, -1), (60, 0, 0)]
    ],
)
def test_circular_light_fills_one_valley(angle, ellipticity, sign, tmp_path):
    """The threefold axis lets each sense of rotation across the gap at one corner only."""
    found = excited(tmp_path, angle, ellipticity)
    summary = found.summary
    both = summary["electrons_in_k_valley"] + summary["electrons_in_k_prime_valley"]
    assert both == pytest.approx(summary["electrons"])
    assert summary["valley_polarization"] == pytest.approx(sign, abs=0.1)
    labels = [text.get_text() for axes in found.figure.axes for text in axes.texts]
    assert labels.count("K") == labels.count("K$'$") == 3
