"""Running pwtd as a user does, and reading what it wrote."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

ROOT = Path(__file__).resolve().parent.parent
MPIRUN = Path(sys.executable).parent / "mpirun"


def launcher(ranks):
    return [MPIRUN if MPIRUN.exists() else "mpirun", "-n", ranks]


def start_python(args, ranks=1, cwd=None, env=None, **popen):
    """Start Python with this checkout on its path, under the real mpirun if ranks > 1."""
    prefix = launcher(ranks) if ranks > 1 else []
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [str(word) for word in (*prefix, sys.executable, *args)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": path, **(env or {})},
        text=True,
        **(pipes | popen),
    )


def kill(process):
    """SIGKILL a process that a test started, and every rank under it."""
    if process.poll() is not None:
        return
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in [*reversed(parent.children(recursive=True)), parent]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.communicate()


def finish(process, timeout=120):
    """Wait for a started process; one that hangs is killed, and fails the test."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except BaseException:
        kill(process)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_python(args, ranks=1, cwd=None, timeout=120, env=None, **popen):
    return finish(start_python(args, ranks, cwd, env, **popen), timeout)


def run_pwtd(args, ranks=1, cwd=None, timeout=120, env=None, **popen):
    """`python -m pwtd ARGS`; the result has returncode, stdout and stderr."""
    return run_python(["-m", "pwtd", *args], ranks, cwd, timeout, env, **popen)


def read_timeseries(folder):
    """The columns of a run's timeseries.csv, by name."""
    header, *rows = (Path(folder) / "timeseries.csv").read_text().splitlines()
    values = np.array([row.split(",") for row in rows], float)
    return dict(zip(header.split(","), values.T, strict=True))


def read_results(folder):
    return json.loads((Path(folder) / "results.json").read_text())


def needs(*terms):
    """Marks a test outside these terms' own folders, so that each can be deleted alone."""
    return pytest.mark.skipif(not all(map(has, terms)), reason=f"needs {terms}")


def has(term):
    return (ROOT / "pwtd/hamiltonian/terms" / term / "__init__.py").exists()


def manuals_example(page, name):
    """What the block of Python that defines this name makes of it."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)
    (block,) = (text for text in blocks if re.search(rf"(class|def) {name}\b", text))
    exec(block, names := {})
    return names[name]


def stored_blocks(path, name):
    """A checkpoint's orbitals by their block's number, read as the manual describes them."""
    with h5py.File(path) as file:
        group = file[name]
        if "index" not in group:
            return {int(block): rows[:] for block, rows in group.items()}
        rows = iter(group["orbitals"][:])
        blocks = json.loads(group["index"][0])["blocks"]
        return {b: np.array([next(rows)[:length] for _ in range(n)]) for b, n, length in blocks}
