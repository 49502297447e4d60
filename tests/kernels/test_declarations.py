"""Each loop is declared in Python as its header has it."""

import re

import pytest

from pwtd.kernels import loops
from pwtd.kernels.binding import Kernel
from tests.helpers import ROOT

HEADERS = "".join(path.read_text() for path in (ROOT / "pwtd/kernels").glob("*.h"))
PROTOTYPES = dict(re.findall(r"^(?:void|double) NAME\((\w+)\)\((.*?)\) \{", HEADERS, re.M | re.S))
DECLARED = {name: each for name, each in vars(loops).items() if isinstance(each, Kernel)}


def test_every_loop_is_declared():
    assert DECLARED.keys() == PROTOTYPES.keys()


@pytest.mark.parametrize("name", DECLARED)
def test_the_arguments_are_of_the_same_kinds(name):
    theirs = [
        "_pointer" if {*"*["} & {*argument} else "c_double" if "double" in argument else "c_long"
        for argument in PROTOTYPES[name].split(",")
    ]
    assert [convert.__name__ for convert in DECLARED[name].converters] == theirs
