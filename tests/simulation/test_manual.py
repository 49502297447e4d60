"""The examples of docs/how-to/python.md, as one script."""

import re

import pytest

from tests.helpers import ROOT, run_python

# In the very first run, which is the one that loads libraries as it goes.
THREADS = """
import pwtd, threadpoolctl
pools = []
tiny = {"unit": "bohr", "cell": [8, 8, 8], "atoms": "He 0 0 0"}
steps = {"step": "0.01 fs", "duration": "0.01 fs"}
used = pwtd.run(
    {"structure": tiny, "electrons": {"cutoff": "2 Ha"}, "propagation": steps},
    callback=lambda step: pools.extend(threadpoolctl.threadpool_info()),
).summary["resources"]
assert max(pool["num_threads"] for pool in pools) == used["threads"]
"""
CHECKS = """
import numpy as np
from pwtd.parallel.launch import world

assert len(time) == 11 and dipole[-1] - dipole[0] > 0.01
assert not first.finished and whole.finished
assert len(peaks) == (0 if world().rank else 6)
assert np.allclose(whole.timeseries["dipole_z_au"], dipole, rtol=0, atol=1e-4)
assert 0.7 < atoms.get_distance(0, 1) < 0.95 and abs(atoms.get_forces()).max() < 0.05
assert len(set(world().gather_all((dipole[-1], atoms.get_distance(0, 1))))) == 1
"""


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.validation), 2])
def test_the_examples_run(tmp_path, ranks):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/how-to/python.md").read_text(), re.S)
    greedy = {"OMP_NUM_THREADS": "3", "OPENBLAS_NUM_THREADS": "3"}
    done = run_python(["-c", "\n".join([THREADS, *blocks, CHECKS])], ranks, tmp_path, env=greedy)
    assert done.returncode == 0, done.stderr
