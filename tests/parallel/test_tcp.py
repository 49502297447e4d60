"""The layout tests with MPICH's messages on TCP, as between nodes, in a network of their own."""

import os
import sys

import pytest

from tests.helpers import ROOT, launcher, run_python

# Treat every rank as on a node of its own, and reach it through libfabric's TCP.
OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
}
LAYOUT_TESTS = [
    "tests/parallel/test_layouts.py",
    "tests/basis/test_symmetry.py",
    "tests/parallel/test_comm.py",
    "tests/simulation/test_checkpoints.py",
    "tests/simulation/test_kohn_sham_system.py",
    "tests/simulation/test_scf_checkpoints.py",
]
COUNTING = """
import psutil, subprocess, sys
if list(psutil.net_if_addrs()) != ["lo"]:
    sys.exit(77)
status = subprocess.call(sys.argv[1:])
print(psutil.net_io_counters().bytes_sent)
sys.exit(status)
"""
SEND_8_MB = "from mpi4py import MPI; MPI.COMM_WORLD.Bcast(bytearray(8_000_000))"


def bytes_on_loopback(command, env):
    words = ["-m", "tests.loopback", sys.executable, "-c", COUNTING, *command]
    done = run_python(words, cwd=ROOT, env=env, timeout=3000)
    if done.returncode == 77:
        pytest.skip("a private network needs root on Linux")
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[-1])


@pytest.mark.validation
@pytest.mark.skipif("PWTD_TEST_MPI" in os.environ, reason="these settings are MPICH's")
def test_the_layout_tests_pass_over_tcp():
    probe = [*launcher(2), sys.executable, "-c", SEND_8_MB]
    assert bytes_on_loopback(probe, {}) < 1e5 and bytes_on_loopback(probe, OVER_TCP) > 8e6
    tests = [sys.executable, "-m", "pytest", "-q", "-m", "mpi and not validation", *LAYOUT_TESTS]
    assert bytes_on_loopback(tests, OVER_TCP) > 1e8
