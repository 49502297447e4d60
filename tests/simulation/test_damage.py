"""Restarts from files that are damaged, out of date, open elsewhere or of the last release."""

import shutil

import h5py
import numpy as np
import pytest

import pwtd
from pwtd.analysis import read_run
from pwtd.io.samples import Samples
from tests.checks.cases import run, warned
from tests.helpers import ROOT, finish, read_timeseries, run_pwtd, start_python
from tests.simulation.cases import TOY, assert_same_series, contents, settings, stop_at

RELEASE = ROOT / "tests" / "data" / "checkpoint_format_3"
SHORT, OFTEN = "propagation.duration=0.1", "output.checkpoint_every=1e-6 s"


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def blanked(name, byte=b"\0"):
    """A write of one chunk that never reached the disk. HDF5's checksum passes what is left."""

    def spoil(path):
        with h5py.File(path) as file:
            chunk = file[name].id.get_chunk_info(0)
        with path.open("r+b") as file:
            file.seek(chunk.byte_offset)
            file.write(byte * chunk.size)

    return spoil


def spoil_the_description_of(name):
    def spoil(path):
        with h5py.File(path) as file:
            address = h5py.h5o.get_info(file[name].id).addr
        with path.open("r+b") as file:
            file.seek(address)
            file.write(b"spoilt")

    return spoil


@pytest.fixture(scope="module")
def toy_once(tmp_path_factory):
    """`out` has checkpoints of steps 4 and 5."""
    folder = tmp_path_factory.mktemp("toy")
    pwtd.run(settings(folder, TOY, SHORT), output=folder / "unbroken")
    pwtd.run(settings(folder, TOY, SHORT, OFTEN), output=folder / "out", callback=stop_at(5))
    return folder


@pytest.fixture
def out(toy_once, tmp_path):
    return shutil.copytree(toy_once / "out", tmp_path / "out")


def resume(case, out):
    """The result, and the first step that was taken."""
    seen = []
    return run(case, output=out, restart=True, callback=lambda s: seen.append(s.index)), seen[0]


@pytest.mark.parametrize(
    "spoil",
    [
        cut_short,
        blanked("files/timeseries.csv"),
        blanked("current/orbitals"),
        blanked("current/orbitals", b"\xff"),
        blanked("ground/orbitals"),
        blanked("header"),
        lambda path: path.write_bytes(bytes(path.stat().st_size)),
        lambda path: path.unlink(),
    ],
)
def test_a_restart_falls_back_on_the_checkpoint_before(out, toy_once, spoil):
    spoil(out / "checkpoint.h5")
    spoilt = contents(out).get("checkpoint.h5")
    result, first = resume(settings(out.parent, TOY, SHORT), out)
    (warning,) = result.summary["warnings"]
    assert first == 5 and "checkpoint.h5: " in warning and "before it is used" in warning
    assert contents(out).get("checkpoint.h5.rejected") == spoilt
    assert_same_series(out, toy_once / "unbroken")


def test_a_fall_back_that_is_refused_changes_nothing(out):
    cut_short(out / "checkpoint.h5")
    before = contents(out)
    with pytest.raises(pwtd.InputError, match=r"model\.delta"):
        resume(settings(out.parent, TOY, SHORT, "model.delta=0.3"), out)
    assert contents(out) == before
    for name in "previous", "ground":
        cut_short(out / f"checkpoint.{name}.h5")
    with pytest.raises(pwtd.InputError, match=r"out/checkpoint\.h5: .*damaged"):
        resume(settings(out.parent, TOY, SHORT), out)


def test_a_later_versions_checkpoint_is_not_passed_over(out):
    with h5py.File(out / "checkpoint.h5", "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(pwtd.InputError, match="format 99"):
        resume(settings(out.parent, TOY, SHORT), out)


@pytest.mark.validation
def test_ranks_fall_back_together(out, toy_once):
    blanked("current/orbitals")(out / "checkpoint.h5")
    settings(out.parent, TOY)
    done = run_pwtd(["case.in", "--set", SHORT, "--output", "out", "--restart"], 2, out.parent)
    assert done.returncode == 0 and done.stderr.count("before it is used") == 1, done.stderr
    assert_same_series(out, toy_once / "unbroken")


def test_a_checkpoint_that_is_open_elsewhere_is_not_damaged(out):
    case = settings(out.parent, TOY, SHORT)
    with h5py.File(out / "checkpoint.h5"):
        assert not warned(run(case, output=out, restart=True, callback=stop_at(7)))
    hold = "import h5py, time; f = h5py.File('checkpoint.h5', 'r+'); print(flush=True); input()"
    viewer = start_python(["-c", hold], cwd=out, stdin=-1)
    try:
        viewer.stdout.readline()
        result, first = resume(case, out)
    finally:
        finish(viewer)
    assert first == 8 and not warned(result)


def from_the_release(name, folder):
    return RELEASE / name / "case.in", shutil.copytree(RELEASE / name, folder / "out")


@pytest.mark.parametrize(
    ("name", "samples", "count"),
    [
        ("absorber", "populations", 7),
        ("induced_field", "populations", 4),
        ("transitions", "transitions", 7),
    ],
)
def test_the_releases_files_go_on_to_its_result(name, samples, count, tmp_path):
    case, out = from_the_release(name, tmp_path)
    before = Samples.read(out / f"{samples}.h5").arrays()
    result, first = resume(case, out)
    assert first == 4 and "anew" not in warned(result)
    if name == "transitions":
        assert_same_series(out, RELEASE / name, 1e-6)
    else:  # the absorber and the feedback have been corrected, which shows in the new rows alone
        assert "an earlier version began this run" in warned(result)
        ours, theirs = read_timeseries(out), read_timeseries(RELEASE / name)
        assert all(np.array_equal(ours[key][:first], theirs[key][:first]) for key in theirs)
        signal = "dipole_z_au" if name == "absorber" else "polarization_z_au"
        assert ours[signal] == pytest.approx(theirs[signal], rel=0.03)
    after = Samples.read(out / f"{samples}.h5").arrays()
    assert after["time_fs"] == pytest.approx(np.linspace(0, 0.06, count))
    for key in before.keys() & {"populations", "density_matrix"}:
        assert np.array_equal(after[key][: len(before[key])], before[key])


def rewound(path):
    samples = Samples.read(path)
    samples.cut_after(0.01)
    samples.write(path)


@pytest.mark.parametrize("by_the_release", [True, False])
@pytest.mark.parametrize(
    ("name", "file", "spoil"),
    [
        ("absorber", "populations.h5", spoil_the_description_of("holes")),
        ("absorber", "populations.h5", blanked("populations")),
        ("absorber", "populations.h5", rewound),
        ("transitions", "transitions.h5", blanked("density_matrix")),
        ("transitions", "transitions.h5", rewound),
        ("transitions", "transitions.states.h5", blanked("states/0")),
    ],
)
def test_a_record_that_cannot_go_on_is_set_aside(name, file, spoil, by_the_release, tmp_path):
    case, out = from_the_release(name, tmp_path)
    if not by_the_release:
        run(case, output=out, restart=True, callback=stop_at(4))
    spoil(out / file)
    spoilt = (out / file).read_bytes()
    result, first = resume(case, out)
    assert f"{file}: " in warned(result) and "begins anew" in warned(result)
    assert (out / f"{file}.rejected").read_bytes() == spoilt
    times = Samples.read(out / file.replace(".states", "")).arrays()["time_fs"]
    assert times[-1] == 0.06 and times[0] >= read_timeseries(out)["time_fs"][first - 1]


def test_another_runs_states_are_not_taken(tmp_path):
    text = (RELEASE / "transitions" / "case.in").read_text()
    for name, direction in ("out", "z"), ("other", "[1, 0, 1]"):
        case = settings(tmp_path, text, f"field.0.direction={direction}")
        run(case, output=tmp_path / name, callback=stop_at(2))
    shutil.copy(tmp_path / "other" / "transitions.states.h5", tmp_path / "out")
    result, _ = resume(settings(tmp_path, text), tmp_path / "out")
    assert "states.h5: it is from another run" in warned(result)


def test_a_ground_state_is_taken_from_the_checkpoint_before(tmp_path):
    case, out = from_the_release("transitions", tmp_path)
    energy = run(case, output=out, restart=True).ground_state["total_energy_ha"]
    cut_short(out / "checkpoint.h5")
    still = case.read_text().partition("[[field]]")[0]
    result = run(settings(tmp_path, still, f"output.ground_state={out}"))
    assert result.ground_state["total_energy_ha"] == energy and "before it" in warned(result)


def test_transitions_from_before_the_runs_end_are_not_analysed(tmp_path):
    case, out = from_the_release("transitions", tmp_path)
    run(case, output=out, restart=True)
    assert len(read_run(out).samples("transitions")["time_fs"]) == 7
    shutil.copy(RELEASE / "transitions" / "transitions.h5", out)
    with pytest.raises(pwtd.InputError, match=r"transitions\.h5: it ends at 0\.03 fs"):
        read_run(out).samples("transitions")
