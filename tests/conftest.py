"""Lets the tests run on Open MPI as on MPICH, and marks those that may start several ranks."""

import ctypes
import inspect
import os
import re
from functools import cache

import pytest

from pwtd.kernels import binding
from tests import helpers

# As root, on more ranks than cores, and through shared memory. Version 5 reads the PRTE names.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}
os.environ.update(OPEN_MPI | os.environ)


@cache
def may_launch(function):
    """Whether it names a way to `helpers.launcher`, directly or through other test code."""
    waiting, seen = [function], set()
    while waiting:
        member = inspect.unwrap(waiting.pop())
        if member not in seen:
            seen.add(member)
            names = set(re.findall(r"\w+", inspect.getsource(member)))
            found = (member.__globals__.get(name) for name in names)
            waiting += [
                other
                for other in found
                if inspect.isroutine(other) and str(other.__module__).startswith("tests.")
            ]
    return helpers.launcher in seen


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.get_closest_marker("hour"))
    for item in items:
        fixtures = (getattr(item.module, name, None) for name in item.fixturenames)
        functions = [item.function, *filter(lambda f: hasattr(f, "__wrapped__"), fixtures)]
        serial = hasattr(item, "callspec") and item.callspec.params.get("ranks") == 1
        if not serial and any(map(may_launch, functions)):
            item.add_marker("mpi")


@pytest.fixture(autouse=True, scope="session")
def no_wisdom_in_the_users_home(tmp_path_factory):
    os.environ["PWTD_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def no_ranks_without_the_marker(request, monkeypatch):
    if not request.node.get_closest_marker("mpi"):
        monkeypatch.setattr(helpers, "launcher", lambda _: pytest.fail("needs pytest.mark.mpi"))


@pytest.fixture(params=binding.usable_builds(), ids=lambda path: path.name.split(".")[0])
def each_build(request, monkeypatch):
    """Runs a test with each build of the compiled loops that this processor can run."""
    monkeypatch.setattr(binding, "library", lambda: ctypes.CDLL(str(request.param)))
    monkeypatch.setattr(binding, "_function", cache(binding._function.__wrapped__))
