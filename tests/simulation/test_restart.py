"""Restarts, on the toy."""

import shutil

import h5py
import pytest

import pwtd
from tests.helpers import read_results, read_timeseries
from tests.simulation.cases import TOY, contents, settings, stop_at

HALF = "propagation.duration=0.5"


@pytest.fixture(scope="module")
def stopped_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    pwtd.run(settings(folder, TOY, HALF), output=folder / "out", callback=stop_at(20))
    return folder / "out"


@pytest.fixture
def out(stopped_once, tmp_path):
    return shutil.copytree(stopped_once, tmp_path / "out")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return pwtd.run(settings(tmp_path_factory.mktemp("whole"), TOY, HALF)).timeseries


def resume(out, *overrides, **keywords):
    case = settings(out.parent, TOY, HALF, *overrides)
    return pwtd.run(case, output=out, restart=True, **keywords)


def assert_matches(out, unbroken):
    series = read_timeseries(out)
    assert series["time"].tolist() == unbroken["time"].tolist()
    assert series["energy"] == pytest.approx(unbroken["energy"], abs=1e-9)
    assert (series["applications"][1:] > series["applications"][:-1]).all()
    assert read_results(out)["propagation"]["steps"] == len(unbroken["time"]) - 1


def test_rows_past_the_checkpoint_are_written_once(out, unbroken):
    assert read_results(out)["status"] == "stopped"
    with pytest.raises(ZeroDivisionError):
        resume(out, callback=lambda step: 1 / (step.index - 30))
    with (out / "timeseries.csv").open("a") as file:
        file.write("0.31,0.99")
    assert resume(out).finished
    assert_matches(out, unbroken)


def test_the_checkpoint_alone_is_enough(out, unbroken):
    for name in ("timeseries.csv", "results.json", "run.log"):
        (out / name).unlink()
    resume(out)
    assert_matches(out, unbroken)


def test_one_command_starts_extends_and_leaves_alone(tmp_path, unbroken):
    out = tmp_path / "out"
    assert resume(out, "propagation.duration=0.1").finished
    resume(out)
    assert_matches(out, unbroken)
    series, totals = (out / "timeseries.csv").read_text(), read_results(out)["propagation"]
    assert resume(out).finished
    assert (out / "timeseries.csv").read_text() == series
    assert read_results(out)["propagation"] == totals


def test_checkpoints_are_taken_by_the_clock(out):
    with pytest.raises(ZeroDivisionError):
        resume(out, "output.checkpoint_every=1e-6 s", callback=lambda step: 1 / (step.index - 24))
    seen = []
    resume(out, callback=lambda step: seen.append(step.index))
    assert seen[0] == 24


def test_every_job_gets_on_however_short_its_walltime(tmp_path):
    short = "propagation.duration=0.03", "output.walltime=1e-6 s"
    results = [resume(tmp_path / "out", *short) for _ in range(4)]
    assert [len(result.timeseries.get("time", ())) for result in results] == [0, 2, 3, 4]
    assert [result.finished for result in results] == [False, False, False, True]


def test_an_automatic_step_goes_on_at_its_length(tmp_path):
    resume(tmp_path / "out", "propagation.step=auto", callback=stop_at(12))
    times = resume(tmp_path / "out", "propagation.step=auto").timeseries["time"]
    assert times[12] - times[11] > 3 * times[1]
    assert times[13] - times[12] == pytest.approx(times[12] - times[11], rel=0.5)
    assert times[-1] == 0.5


@pytest.mark.parametrize(
    "change",
    [
        "model.delta=0.3",
        "propagation.step=0.02",
        "propagation.scheme=pt-cn",
        "propagation.duration=0.1",
    ],
)
def test_changed_physics_is_refused_by_key(out, change):
    before = contents(out)
    with pytest.raises(pwtd.InputError, match=f"case.in: {change.partition('=')[0]}"):
        resume(out, change)
    assert contents(out) == before


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip_a_bit_of_an_orbital(path):
    with h5py.File(path) as file:
        offset = file["current/orbitals"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def lose_the_write_of_an_orbital(path):
    with h5py.File(path) as file:
        chunk = file["ground/orbitals"].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))


def from_the_future(path):
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 99


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (cut_short, "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (flip_a_bit_of_an_orbital, "damaged"),
        (lose_the_write_of_an_orbital, "damaged.*zeros"),
        (lambda path: path.write_text("some text"), "not a pwtd checkpoint"),
        (lambda path: h5py.File(path, "w").close(), "not a pwtd checkpoint"),
        (from_the_future, "format 99"),
    ],
)
def test_a_bad_checkpoint_is_named_as_such(out, spoil, message):
    spoil(out / "checkpoint.h5")
    before = contents(out)
    with pytest.raises(pwtd.InputError, match=f"checkpoint.h5: .*{message}"):
        resume(out)
    assert contents(out) == before
