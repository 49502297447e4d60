import json
from functools import cache

import numpy as np
import pytest

from tests.basis.against_numpy import ENGINES
from tests.helpers import ROOT, run_python
from tests.parallel import on_ranks

# For each number of ranks: the case, the band groups and the k-point groups.
LAYOUTS = {
    2: [("molecule", 2, 1), ("molecule", 1, 1), ("open shell", 1, 2), ("crystal", 1, 2)],
    3: [("molecule", 3, 1), ("molecule", 1, 1), ("crystal", 1, 3)],
    4: [("molecule", 2, 1), ("open shell", 2, 1), ("crystal", 1, 2)],
}
LAYOUTS[3] += [("molecule, grid", 3, 1), ("molecule, grid", 1, 1)]
LAYOUTS[4] += [("open shell, grid", 2, 1), ("crystal, grid", 1, 2)]
serial = cache(on_ranks.solve)


@pytest.mark.parametrize(
    "ranks, layouts",
    [
        (2, LAYOUTS[2]),
        (3, LAYOUTS[3][:3]),
        pytest.param(3, LAYOUTS[3][3:], marks=pytest.mark.validation),
        (4, [("molecule, grid", 2, 1), ("crystal", 2, 2)]),
        pytest.param(4, LAYOUTS[4], marks=pytest.mark.validation),
    ],
)
def test_every_layout_gives_the_serial_trajectory_and_the_formulas_traffic(ranks, layouts):
    done = run_python(["-m", on_ranks.__name__, json.dumps(layouts)], ranks, ROOT, timeout=600)
    assert done.returncode == 0, done.stderr
    runs = [(*layout, fft) for layout in layouts for fft in ENGINES]
    results = json.loads(done.stdout)
    for layout, (_, native, _), (_, fftw, _) in zip(
        layouts, results[::2], results[1::2], strict=True
    ):
        # In single precision. In double, each engine is held to the serial native run below.
        assert abs(np.subtract(native, fftw)).max() < 1e-6, layout
    for layout, (rows, _, traffic) in zip(runs, results, strict=True):
        for name, values in serial(layout[0])[0].items():
            assert abs(np.subtract(rows[name], values)).max() < 1e-7, (layout, name)
        if traffic:
            (sent, messages), formula = traffic[0]
            # The formula shares the planewaves evenly; ranks' shares differ by one coefficient.
            assert sent == pytest.approx(formula[0], abs=32), layout
            assert messages == formula[1], layout
            (sent, messages), formula = traffic[1]
            # A step's formula leaves out the bytes of sums of a few numbers.
            assert sent == pytest.approx(formula[0], rel=1e-3), layout
            assert messages == formula[1], layout


@pytest.mark.parametrize("fft", ENGINES)
@pytest.mark.parametrize("case", ["molecule", "molecule, grid"])
def test_threads_do_not_change_the_answer(case, fft):
    call = f"o.solve({case!r}, fft={fft!r})"
    script = f"import json, tests.parallel.on_ranks as o; print(json.dumps({call}))"
    done = run_python(["-c", script], env={"OMP_NUM_THREADS": "3", "OMP_WAIT_POLICY": "passive"})
    rows = json.loads(done.stdout)[0]
    assert rows["dipole_x_au"] == pytest.approx(serial(case)[0]["dipole_x_au"], abs=1e-7)
