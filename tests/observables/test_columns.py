"""The manual's new observable."""

import numpy as np
import pytest

from pwtd.observables.columns import OBSERVABLES
from tests.checks.cases import kick, molecule, run
from tests.helpers import manuals_example, read_timeseries


def test_a_new_observable_is_one_function_and_one_line(monkeypatch, tmp_path):
    added = manuals_example("docs/architecture.md", "self_overlap")
    monkeypatch.setattr("pwtd.observables.columns.OBSERVABLES", [*OBSERVABLES, added])
    settings = molecule(kick(0.3), step="0.02 fs", duration="0.1 fs")
    on_grid = []
    result = run(
        settings,
        output=tmp_path,
        callback=lambda step: on_grid.append(np.mean(step.density() ** 2)),
    )
    expected = np.prod(settings["structure"]["cell"]) * np.array(on_grid)
    assert np.ptp(expected) > 1e-2 * expected[0]
    assert result.timeseries["self_overlap_au"] == pytest.approx(expected, rel=1e-5)
    assert read_timeseries(tmp_path)["self_overlap_au"] == pytest.approx(expected, rel=1e-5)
