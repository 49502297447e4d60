"""NFS's "stale file handle", planted in each call that can meet it."""

import errno
import fcntl
import os
from contextlib import closing
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest

from pwtd.analysis.run import read_run
from pwtd.cli import main
from pwtd.errors import InputError, OutputError
from pwtd.io import checkpoint
from pwtd.io.files import Journal
from pwtd.parallel.comm import Comm
from pwtd.parallel.dealing import Replicated
from tests.helpers import read_results
from tests.simulation.cases import TOY, options

STALE = OSError(errno.ESTALE, "Stale file handle")
FROM_HDF5 = KeyError(f"file read failed: errno = {errno.ESTALE}, error message = 'Stale'")


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pwtd.io.files._PAUSES", (0, 0))
    Path("case.in").write_text(TOY.replace("duration = 1", "duration = 0.05"))

    def plant(owner, name, calls, error=STALE):
        real, counter = getattr(owner, name), count()

        def flaky(*arguments, **keywords):
            if next(counter) in calls:
                raise error
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, name, flaky)
        return counter

    return plant


@pytest.mark.parametrize(
    ("owner", "name"),
    [(fcntl, "flock"), (os, "pwrite"), (os, "pread"), (h5py.Dataset, "__getitem__")],
)
def test_a_restart_outlasts_a_stale_handle(plant, owner, name):
    assert main(["case.in", "--output", "unbroken"]) == 0
    assert main(["case.in", *options("output.walltime=1e-6 s")]) == 75
    counter = plant(owner, name, {0, 1})
    assert main(["case.in", "--restart"]) == 0
    assert next(counter) > 2 and not read_results("case.out")["warnings"]
    assert (
        Path("case.out/timeseries.csv").read_text() == Path("unbroken/timeseries.csv").read_text()
    )


def test_a_lock_that_stays_stale_is_not_taken_for_no_lock(plant, capsys):
    plant(fcntl, "flock", range(99))
    assert main(["case.in"]) == 1 and "Stale file handle" in capsys.readouterr().err


def test_analysis_reads_again(plant):
    assert main(["case.in"]) == 0
    plant(Path, "read_text", {0, 2})
    assert len(read_run("case.out").times) == 6


@pytest.mark.parametrize("same", [True, False])
def test_bands_come_from_one_ground_state_though_the_file_is_replaced(plant, same):
    path, space, psi = Path("checkpoint.h5"), Replicated(Comm(), 1, 3), np.arange(3.0) + 0j
    header = {"ground_state_physics": {}, "ground_state": {"energy": 1}}
    checkpoint.write(Comm(), path, header, space, {"ground": psi})
    stored = checkpoint.Stored(Comm(), path, "ground")
    if same:
        checkpoint.write(Comm(), path, header, space, {"current": -psi}, alone=False)
        plant(h5py.Dataset, "__getitem__", {0}, FROM_HDF5)
        assert np.array_equal(stored.load(space), psi)
    else:
        checkpoint.write(Comm(), path, header | {"ground_state": {}}, space, {"ground": -psi})
        with pytest.raises(InputError, match="another run has replaced"):
            stored.load(space)


def test_a_journal_never_writes_into_the_file_that_replaced_it(plant):
    path = Path("rows")
    with closing(Journal(path, [b"ours\n"])) as journal:
        Path("other").write_text("another's\n")
        Path("other").replace(path)
        plant(os, "pwrite", {0})
        with pytest.raises(OutputError, match="deleted or replaced"):
            journal.add("more\n")
    assert path.read_text() == "another's\n"
