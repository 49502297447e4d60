"""The command line, and what a cluster does to it."""

import os
import pty
import resource
import signal
import termios
from contextlib import suppress

import pytest

from pwtd.cli import main
from pwtd.io.input import read_settings
from tests.helpers import finish, kill, read_results, read_timeseries, run_pwtd, start_python
from tests.simulation.cases import TOY, count_rows, options, rank_processes, wait_until

ENDLESS = options("propagation.duration=1e4", "propagation.step=1e-3")


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.in").write_text(TOY)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["absent.in"], 2, "absent.in"),
        (["case.in", "--set", "propagation.stpe=1"], 2, "case.in: propagation.stpe"),
        (["case.in", "--set", "propagation.max_iterations=1"], 3, "did not converge"),
        (["case.in", "--output", "case.in"], 1, "cannot write case.in"),
        (["case.in", "--output", "case.in/below"], 1, "cannot write case.in/below"),
        (["check", "case.in", "--ranks", "0"], 2, "--ranks"),
        (["example", "benzine"], 2, "benzene"),
    ],
)
def test_a_failure_has_its_status_and_no_traceback(capsys, words, status, message):
    assert main(words) == status
    error = capsys.readouterr().err
    assert message in error and "Traceback" not in error


def test_a_fault_of_our_own_shows_its_traceback(capsys, monkeypatch):
    monkeypatch.setattr("pwtd.models.Toy.apply", lambda *_: 1 / 0)
    assert main(["case.in"]) == 1
    assert "Traceback" in capsys.readouterr().err


def test_options_may_come_first_and_the_walltime_gives_75(tmp_path):
    assert main(["--restart", "case.in", "--set", "output.walltime=1e-6 s"]) == 75
    assert main(["--restart", "case.in"]) == 0
    assert count_rows(tmp_path / "case.out") == 101


def test_examples_are_listed_and_written_but_never_over_an_edit(tmp_path, capsys):
    assert main(["example"]) == 0
    assert "benzene_quick" in capsys.readouterr().out
    assert main(["example", "toy"]) == 0
    assert read_settings("toy.in").model.kind == "toy"
    (tmp_path / "toy.in").write_text("edited")
    assert main(["example", "toy"]) == 2
    assert (tmp_path / "toy.in").read_text() == "edited"


def test_bad_input_is_told_once_on_two_ranks():
    done = run_pwtd(["case.in", "--set", "model.detla=1"], ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("model.detla") == 1 and "Abort" not in done.stderr


@pytest.mark.parametrize(
    ("number", "ranks", "to_one_rank"),
    [
        (signal.SIGTERM, 2, True),
        (signal.SIGUSR1, 2, False),
        pytest.param(signal.SIGUSR1, 2, True, marks=pytest.mark.validation),
        pytest.param(signal.SIGTERM, 1, False, marks=pytest.mark.validation),
        pytest.param(signal.SIGUSR1, 1, False, marks=pytest.mark.validation),
        (signal.SIGINT, 1, False),
    ],
)
def test_a_signal_ends_the_run_at_a_checkpoint(tmp_path, number, ranks, to_one_rank):
    out = tmp_path / "case.out"
    process = start_python(["-m", "pwtd", "case.in", *ENDLESS], ranks)
    try:
        wait_until(lambda: count_rows(out) > 3, process)
        (rank_processes(process)[-1] if to_one_rank else process).send_signal(number)
        done = finish(process, timeout=30)
    finally:
        kill(process)
    assert done.returncode == 75
    assert done.stdout.count(f"Stopped by {number.name}") == 1 and "\r" not in done.stdout
    rows = count_rows(out)
    assert read_results(out)["propagation"]["steps"] == rows - 1
    assert main(["case.in", *ENDLESS, "--restart", "--set", "output.walltime=1e-6 s"]) == 75
    assert count_rows(out) == rows + 1


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.validation)]
)
def test_a_run_goes_on_after_its_launcher_was_told_to_end(tmp_path, number):
    out = tmp_path / "case.out"
    process = start_python(["-m", "pwtd", "case.in", *ENDLESS], ranks=2)
    try:
        wait_until(lambda: count_rows(out) > 3, process)
        process.send_signal(number)
        done = finish(process, timeout=30)
    finally:
        kill(process)
    # Open MPI's mpirun kills the ranks, whether or not they have reached their checkpoint.
    assert done.returncode == (1 if "Open MPI" in str(read_results(out)["versions"]) else 75)
    assert main(["case.in", *ENDLESS, "--restart", "--set", "output.walltime=1e-6 s"]) == 75
    times = read_timeseries(out)["time"]
    assert times == pytest.approx([n / 1000 for n in range(len(times))])


def test_a_folder_is_locked_for_as_long_as_its_run_lives(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pwtd.io.folder._LOCK_PATIENCE", 0.1)
    process = start_python(["-m", "pwtd", "case.in", *ENDLESS])
    try:
        wait_until(lambda: count_rows(tmp_path / "case.out") > 3, process)
        assert main(["case.in", "--overwrite"]) == 2
        assert "in use by another run" in capsys.readouterr().err
    finally:
        kill(process)
    assert main(["case.in", *ENDLESS, "--restart", "--set", "propagation.duration=0.01"]) == 0


@pytest.mark.parametrize("victim", ["timeseries.csv", "checkpoint.h5"])
def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, victim):
    out, steps = (
        tmp_path / "case.out",
        options("propagation.step=0.002", "propagation.scheme=s-rk4"),
    )
    assert main(["case.in", *steps, "--set", "propagation.duration=0.1"]) == 0
    good = (out / "checkpoint.h5").read_bytes()
    limit = 20_000 if victim == "timeseries.csv" else 36_000  # the whole series takes 33,000 bytes

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = run_pwtd(["case.in", *steps, "--restart"], preexec_fn=fill_the_disk)
    assert done.returncode == 1
    assert done.stderr == f"error: cannot write case.out/{victim}: File too large\n"
    assert (out / "checkpoint.h5").read_bytes() == good and not list(out.glob("*.partial"))
    assert len(read_timeseries(out)["time"]) > 51  # and every row is whole
    assert main(["case.in", *steps, "--restart"]) == 0
    assert count_rows(out) == 501


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.validation), 2])
def test_a_terminal_gets_a_bar_and_the_log_gets_lines(tmp_path, ranks):
    terminal, child = pty.openpty()
    termios.tcsetwinsize(child, (24, 80))
    done = run_pwtd(["case.in", "--set", "propagation.duration=0.1"], ranks, stdout=child)
    os.close(child)
    shown = b""
    with suppress(OSError):
        while data := os.read(terminal, 4096):
            shown += data
    os.close(terminal)
    assert done.returncode == 0 and b"100%|" in shown
    log = (tmp_path / "case.out" / "run.log").read_text()
    assert "|" not in log and "100%  t = 0.1, step 10" in log
