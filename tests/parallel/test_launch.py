import fcntl
import os
import pty
import termios

import pytest

from pwtd.cli import main
from pwtd.errors import InputError
from pwtd.io.folder import Folder
from tests.helpers import finish, read_results, run_pwtd, run_python, start_python
from tests.simulation.cases import TOY

WORLD = """
import sys
from pwtd.parallel.launch import world
print(world().size, "mpi4py" in sys.modules)
"""
LIBRARY = """
from pwtd.parallel.launch import mpi_library, world
name = mpi_library()
if world().rank == 1:
    print(name)
"""
FARM = """
import sys
from pwtd.cli import main
from pwtd.parallel.launch import launched_rank
sys.exit(main(["case.in", "--output", f"{launched_rank()}.out"]))
"""
RELAXATION = """
from ase import Atoms, parallel
from ase.optimize import BFGS
assert parallel.world.size == 1
import pwtd
atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.7]], cell=[5, 5, 6])
search = BFGS(atoms, logfile="log")
atoms.calc = pwtd.Calculator(cutoff="2 Ha")
search.run(fmax=1e-6, steps=1)
parallel.parprint(parallel.world.size, "ranks")
"""
STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0"}


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.in").write_text(TOY.replace("duration = 1", "duration = 0.02"))


def test_the_ranks_use_the_mpi_that_this_test_run_is_for():
    names = os.environ.get("PWTD_TEST_MPI") or ("MPICH", "Open MPI", "Intel MPI", "MVAPICH")
    assert run_python(["-c", LIBRARY], ranks=2).stdout.startswith(names)


@pytest.mark.parametrize(
    "environment",
    [{"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, {"PMI_SIZE": "4", "PWTD_SERIAL": "1"}],
)
def test_a_serial_run_in_a_batch_job_loads_no_mpi(environment):
    assert run_python(["-c", WORLD], env=environment).stdout == "1 False\n"


def test_a_serial_run_in_an_interactive_step_loads_no_mpi():
    terminal, child = pty.openpty()
    done = run_python(
        ["-c", WORLD],
        env=STEP | {"SLURM_PTY_PORT": "1", "SLURM_TASK_PID": "1", "PMI_SIZE": "4"},
        stdin=child,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )
    os.close(child)
    os.close(terminal)
    assert done.stdout == "1 False\n"


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"} | STEP, "started 4 processes"),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, "launcher of the MPI that mpi4py loads"),
        ({"PMI_SIZE": "2", "MPI4PY_LIBMPI": "/absent/libmpi.so"}, "finds no MPI library"),
    ],
)
def test_a_foreign_launcher_is_refused(environment, message):
    done = run_pwtd(["any.in"], env=environment)
    assert done.returncode == 2 and message in done.stderr


def test_the_tasks_of_a_farm_run_alone_and_each_tells_its_errors(tmp_path):
    good, bad = (
        start_python(["-m", "pwtd", name], env=STEP | {"SLURM_PROCID": task})
        for name, task in (("case.in", "1"), ("absent.in", "2"))
    )
    assert "absent.in" in finish(bad).stderr
    done = finish(good)
    assert (done.returncode, done.stderr) == (0, "")
    assert read_results("case.out")["resources"]["ranks"] == 1
    assert not list(tmp_path.glob("case.out/.task*"))


def test_a_task_of_a_farm_reads_its_structure_though_mpi_cannot_start(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    text = '[structure]\nfile = "h2.xyz"\nvacuum = "5 bohr"\n[electrons]\ncutoff = "2 Ha"\n'
    (tmp_path / "h2.in").write_text(text)
    done = run_pwtd(["check", "h2.in"], env=STEP | {"MPI4PY_LIBMPI": "/absent/libmpi.so"})
    assert done.returncode == 0, done.stderr


@pytest.mark.validation
def test_ase_knows_the_ranks_even_if_it_was_used_first(tmp_path):
    done = run_python(["-c", RELAXATION], ranks=2)
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert done.stdout == "2 ranks\n"
    assert len((tmp_path / "log").read_text().splitlines()) == 3


def test_lone_tasks_that_share_a_folder_are_all_refused(tmp_path, monkeypatch):
    def arrive(task, meanwhile=lambda _: None):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="--mpi=pmi2"):
            patch.setattr("pwtd.io.folder.lone_task", lambda: ("7.0.0", task))
            patch.setattr("time.sleep", meanwhile)
            Folder(tmp_path / "case.out")

    arrive(0, meanwhile=lambda _: arrive(1))
    arrive(2)
    assert main(["case.in"]) == 0 and not list(tmp_path.glob("case.out/.task*"))


def test_ranks_with_different_commands_are_refused_unless_they_are_serial(tmp_path):
    done = run_python(["-c", FARM], ranks=2)
    assert done.returncode == 2 and done.stderr.count("PWTD_SERIAL=1") == 1
    assert not list(tmp_path.glob("*.out"))
    assert run_python(["-c", FARM], ranks=2, env={"PWTD_SERIAL": "1"}).returncode == 0
    assert [read_results(f"{n}.out")["resources"]["ranks"] for n in (0, 1)] == [1, 1]
