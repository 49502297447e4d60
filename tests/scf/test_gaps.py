"""The gap must not depend on how many empty levels are asked for."""

import pytest

from pwtd.analysis import bands
from pwtd.units import EV
from tests.checks.cases import run
from tests.helpers import needs
from tests.observables.cases import silicon
from tests.warm import crystal

slow = pytest.mark.validation


def chain(**keys):
    """Its lowest empty levels lie close together."""
    return silicon(kpoints=[1, 1, 3], tolerance=1e-6, **keys)


def ethene(**keys):
    hydrogens = [[0, y, z] for y in (-1.75, 1.75) for z in (-2.33, 2.33)]
    places = [[0, 0, 1.26], [0, 0, -1.26], *hydrogens]
    return crystal("CCHHHH", [11, 12, 13], places, 7, "sg15", tolerance=1e-6, **keys)


@pytest.mark.parametrize(
    "system, keys",
    [
        pytest.param(chain, {"xc": "pbe0"}, marks=needs("exact_exchange")),
        (chain, {"xc": "pbe"}),
        pytest.param(chain, {"xc": "hse06"}, marks=slow),
        pytest.param(chain, {"xc": "pbe0", "temperature": 0.001}, marks=slow),
        pytest.param(ethene, {"xc": "pbe0"}, marks=slow),
    ],
)
def test_the_default_gap_is_that_of_many_empty_levels(system, keys):
    few, many = (run(system(unoccupied=n, **keys)).ground_state["gap_ha"] for n in (0, 6))
    assert few == pytest.approx(many, abs=2e-5)


@slow
def test_a_hybrids_bands_have_its_gap(tmp_path):
    gap = run(silicon(xc="pbe0", tolerance=1e-6), output=tmp_path).ground_state["gap_ha"]
    levels = bands(tmp_path, path="LGX").tables[""]["energy_ev"]
    assert levels[levels > 0.1].min() == pytest.approx(gap / EV, abs=2e-3)
