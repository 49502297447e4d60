"""A fault on one rank alone, at each stage of a run."""

import pytest

from tests.helpers import run_python
from tests.simulation.cases import HYDROGEN, TOY

SABOTAGE = """
import pkgutil, sys
import pwtd
from pwtd.cli import main
from pwtd.parallel import failure
from pwtd.parallel.launch import world

target, rank, kind = sys.argv[1:]
def fail(*arguments, **keywords):
    raise getattr(pwtd, kind, MemoryError)("planted")
if world().rank == int(rank):
    owner, _, name = target.rpartition(".")
    setattr(pkgutil.resolve_name(owner), name, fail)
failure._PATIENCE = 0.2
sys.exit(main(["case.in"]))
"""


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.validation)


@pytest.mark.parametrize(
    ("case", "target", "rank", "kind", "status"),
    [
        thorough("toy", "pwtd.io.input.read_settings", 1, "InputError", 2),
        ("toy", "pwtd.models.Toy.apply", 1, "MemoryError", 1),
        thorough("toy", "pwtd.models.Toy.observe", 0, "ConvergenceError", 3),
        thorough("toy", "pwtd.io.files.Journal.add", 0, "OutputError", 1),
        thorough("hydrogen", "pwtd.kohn_sham.KohnSham.ground_state", 1, "MemoryError", 1),
        ("hydrogen", "pwtd.io.checkpoint.write", 0, "OutputError", 1),
        thorough("hydrogen", "pwtd.dynamics.Propagator.advance", 1, "ConvergenceError", 3),
        thorough("hydrogen", "pwtd.io.checkpoint.write", 0, "MemoryError", 1),
    ],
)
def test_a_fault_on_one_rank_ends_all(tmp_path, case, target, rank, kind, status):
    (tmp_path / "case.in").write_text(TOY if case == "toy" else HYDROGEN)
    done = run_python(["-c", SABOTAGE, target, rank, kind], ranks=2, cwd=tmp_path, timeout=60)
    assert done.returncode == status and "planted" in done.stderr
    assert ("Traceback" in done.stderr) == (kind == "MemoryError")
