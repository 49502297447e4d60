"""The checkpoint's files, and the ranks' shares of the work on them."""

import json
import os
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest

import pwtd
from pwtd.io import checkpoint
from pwtd.parallel.comm import Comm
from tests.helpers import ROOT, read_results, run_python, stored_blocks
from tests.simulation.cases import CORRECTED, TOY, assert_same_series, settings, stop_at
from tests.systems import build

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIXTURE = ROOT / "tests" / "data" / "checkpoint_format_2" / "crystal"
CRYSTAL = (FIXTURE / "case.in").read_text()
OFTEN, SHORT = "output.checkpoint_every=1e-6 s", "propagation.duration=0.05"
FILES = {".lock", "checkpoint.h5", "results.json", "run.log", "timeseries.csv"}
GROUND, PREVIOUS = {"checkpoint.ground.h5"}, {"checkpoint.previous.h5"}


def orbitals(path, name):
    return np.concatenate([rows.ravel() for rows in stored_blocks(path, name).values()])


def crash_at(index):
    return lambda step: 1 / (step.index - index)


def test_the_steps_link_to_the_ground_state_and_the_last_checkpoint_holds_it(tmp_path):
    out, seen = tmp_path / "out", []

    def look(step):
        with h5py.File(out / "checkpoint.h5") as file:
            holder = os.stat(file["ground"].file.filename)
            seen.append((holder.st_ino, holder.st_mtime_ns, *file["ground/orbitals"][0]))
            assert ("current" in file) == (step.index > 1)

    pwtd.run(settings(tmp_path, TOY, SHORT, OFTEN), output=out, callback=look)
    assert len(seen) == 6 and len(set(seen)) == 1
    assert set(os.listdir(out)) == FILES | GROUND | PREVIOUS  # the previous one links to it
    (out / "checkpoint.ground.h5").unlink()
    assert tuple(orbitals(out / "checkpoint.h5", "ground")) == seen[0][2:]


def test_a_run_with_one_checkpoint_of_its_steps_keeps_no_other(tmp_path):
    pwtd.run(settings(tmp_path, TOY, SHORT), output=tmp_path / "out")
    assert set(os.listdir(tmp_path / "out")) == FILES


def test_overwrite_clears_the_linked_ground_state(tmp_path, monkeypatch):
    out, case = tmp_path / "out", settings(tmp_path, TOY, SHORT, OFTEN)
    with pytest.raises(ZeroDivisionError):
        pwtd.run(case, output=out, callback=crash_at(3))
    assert set(os.listdir(out)) == FILES | GROUND | PREVIOUS
    monkeypatch.setattr("pwtd.models.Toy.observe", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        pwtd.run(case, output=out, overwrite=True)
    assert not list(out.glob("*.h5"))


def test_without_hard_links_each_checkpoint_holds_the_ground_state(tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(ZeroDivisionError):
        pwtd.run(settings(tmp_path, TOY, OFTEN), output=tmp_path / "out", callback=crash_at(3))
    assert set(os.listdir(tmp_path / "out")) == FILES | PREVIOUS
    assert orbitals(tmp_path / "out" / "checkpoint.h5", "ground").any()


def test_a_run_that_was_changed_before_its_first_row_survives_a_crash_after_it(tmp_path):
    out, case = tmp_path / "out", settings(tmp_path, TOY, SHORT)
    pwtd.run(settings(tmp_path, TOY, "propagation.step=0.02", "output.walltime=1e-6 s"), output=out)
    with pytest.raises(ZeroDivisionError):
        pwtd.run(case, output=out, restart=True, callback=crash_at(2))
    assert pwtd.run(case, output=out, restart=True).finished


@pytest.fixture
def out(tmp_path):
    """The crystal after step 3."""
    (tmp_path / "case.in").write_text(CRYSTAL)
    (tmp_path / "case.out").mkdir()
    shutil.copy(FIXTURE / "checkpoint.h5", tmp_path / "case.out")
    return tmp_path / "case.out"


def test_a_linked_checkpoint_gives_its_ground_state_and_a_lone_copy_is_enough(out, tmp_path):
    case, still = settings(tmp_path, CRYSTAL, OFTEN), CRYSTAL.partition("[[field]]")[0]
    with pytest.raises(ZeroDivisionError):
        pwtd.run(case, output=out, restart=True, callback=crash_at(5))
    for seed in out, out / "checkpoint.h5":
        taken = pwtd.run(settings(tmp_path, still, f"output.ground_state={seed}")).ground_state
        del taken["stress_ha_per_bohr3"]  # which only a run with no steps has
        assert taken == read_results(out)["ground_state"]  # even its seconds
    (out / "checkpoint.ground.h5").unlink()
    seen = []
    with pytest.warns(UserWarning, match=r"checkpoint\.ground\.h5 is not there"):
        pwtd.run(case, output=out, restart=True, callback=lambda step: seen.append(step.index))
    assert seen == [5, 6] and set(os.listdir(out)) == FILES | GROUND | PREVIOUS
    assert_same_series(out, FIXTURE, 1e-6, but=CORRECTED)


def test_a_ground_state_is_read_once_and_its_symmetry_tested_once(out, tmp_path, monkeypatch):
    loaded, load = [], checkpoint.Stored.load
    monkeypatch.setattr(
        checkpoint.Stored, "load", lambda *pair: loaded.append(pair[0]._name) or load(*pair)
    )
    for index in 4, 5:
        pwtd.run(tmp_path / "case.in", output=out, restart=True, callback=stop_at(index))
        monkeypatch.delattr("pwtd.kohn_sham.KohnSham.residual", raising=False)
    assert loaded == ["ground", "current"] * 2


# Rewrites the checkpoint on each layout, and prints the rows that each rank read and wrote.
ON_RANKS = """
import errno, fcntl, json, os, shutil
from pathlib import Path
import h5py, pwtd
from pwtd.io.input import read_settings
from pwtd.io import checkpoint, shared_file
from pwtd.parallel.launch import world
from pwtd.simulation import restart
from pwtd.simulation.api import plan_system

comm, counts, report = world(), [0, 0], []
source, path = os.path.abspath("case.in"), Path("case.out/checkpoint.h5")
rows, fill, fsync = checkpoint.Table.read, shared_file.Filler.fill, os.fsync

def counted_rows(*arguments):
    counts[0] += sum(map(len, found := rows(*arguments)))
    return found

def counted_fill(self, holes, values):
    counts[1] += len(holes) * values.shape[1]
    fill(self, holes, values)

def full(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")

def rewrite(kpoint_groups, band_groups):
    counts[:] = 0, 0
    groups = f"parallel.kpoint_groups={kpoint_groups}", f"parallel.band_groups={band_groups}"
    system = plan_system(read_settings(source, groups), comm)
    try:
        with system.running():
            restart.verified(comm, path, restart.read_header(comm, path))
            psi, header = restart.load(system, path, "current"), checkpoint.read_header(path)
            checkpoint.write(comm, path, header, system.space, {"current": psi})
        report.append(comm.gather_all(counts[:]))
    except pwtd.PwtdError as error:
        report.append(comm.gather_all(str(error)))

checkpoint.Table.read, shared_file.Filler.fill = counted_rows, counted_fill
rewrite(3, 1)
os.fsync = full if comm.rank == 2 else fsync
rewrite(3, 1)
os.fsync = fsync
rewrite(1, 3)
os.chdir("elsewhere" if comm.rank == 1 else ".")  # as if its node had a folder of its own
rewrite(1, 1)
os.chdir(os.path.dirname(source))
fcntl.lockf = full
rewrite(1, 1)
if comm.rank == 0:
    with h5py.File(shutil.copy(path, "good.h5")) as file, path.open("r+b") as raw:
        raw.seek(file["current/orbitals"].id.get_chunk_info(3).byte_offset)
        raw.write(b"spoilt")
rewrite(1, 1)
if comm.rank == 0:
    print(json.dumps(report))
"""


def test_ranks_share_the_reading_the_writing_and_the_errors(out, tmp_path):
    other = shutil.copytree(out, tmp_path / "elsewhere" / "case.out")
    (other / "checkpoint.h5.partial").write_text("another's")
    with h5py.File(other / "checkpoint.h5", "r+") as file:
        del file["current"]
    done = run_python(["-c", ON_RANKS], ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first, full, second, apart, no_locks, damaged = json.loads(done.stdout)
    for counts in first, second:  # 2 states of 4 bands at 8 k-points, of which 4 are kept
        assert counts == [[12, 12], [11, 12], [9, 8]]
    assert full == ["cannot write case.out/checkpoint.h5: No space left on device"] * 3
    assert apart == [[16, 16], [0, 0], [16, 16]]
    assert [written for _, written in no_locks] == [32, 0, 0]
    assert (other / "checkpoint.h5.partial").read_text() == "another's"
    assert len(set(damaged)) == 1 and "checkpoint.h5: the checkpoint is trunc" in damaged[0]
    for name in "ground", "current":  # a serial run wrote the fixture
        ours, theirs = (
            stored_blocks(p, name) for p in (tmp_path / "good.h5", FIXTURE / "checkpoint.h5")
        )
        assert len(ours) == 4 and all(np.array_equal(ours[n], theirs[n]) for n in ours)


def test_writing_and_reading_take_less_than_a_copy_of_the_orbitals(tmp_path):
    space = build("C" * 8, 12, 1.4 * np.arange(24).reshape(8, 3), 15).unfolded
    psi, path = space.zeros() + 1, tmp_path / "checkpoint.h5"
    tracemalloc.start()
    try:
        checkpoint.write(Comm(), path, {}, space, {"search": psi})
        writing = tracemalloc.get_traced_memory()[1]
        again = checkpoint.Stored(Comm(), path, "search").load(space)
        reading = tracemalloc.get_traced_memory()[1] - again.nbytes
    finally:
        tracemalloc.stop()
    assert np.array_equal(again, psi) and max(writing, reading) < psi.nbytes
