import re

import numpy as np
import pytest

from pwtd.errors import InputError
from pwtd.io.input import settings_from_dict
from pwtd.observables.houston_interpolation import KEPT_NODES
from pwtd.parallel.comm import Comm
from pwtd.planning.job import Job
from pwtd.planning.layout import make_plan
from pwtd.planning.speed import seconds
from pwtd.simulation.api import plan_system
from pwtd.tddft.evolution import PAPER_SOLVER, TUNED_SOLVER
from tests.checks.cases import laser, molecule
from tests.systems import from_reference

BENZENE, SILICON = from_reference("benzene").sizes, from_reference("silicon").sizes


def plan(sizes, ranks, memory=1e12, band_groups=None, kpoint_groups=None, **keys):
    job = Job(sizes, "pt-gl4", np.complex64, **keys)
    return make_plan(job, ranks, memory, band_groups, kpoint_groups)


def groups(plan):
    return plan.kpoint_groups, plan.band_groups, plan.planewave_groups


def test_the_default_layout_sends_least_for_its_work():
    assert groups(plan(BENZENE, 2)) == (1, 2, 1)
    assert groups(plan(SILICON, 8)) == (8, 1, 1)
    assert plan(BENZENE, 60).planewave_groups > 1
    assert all(plan(SILICON, n).ranks == n for n in (3, 7, 67, 1000))


def test_single_planes_let_the_fftw_engine_use_more_ranks():
    def speed_up(fft):
        few, many = (plan(BENZENE, n, band_groups=1, fft=fft) for n in (13, 50))
        return seconds(few) / seconds(many)

    # Both share the density's work among all ranks, but only one the orbitals' FFTs.
    assert speed_up("fftw") > 3 > 2 > speed_up("native") > 1.3


def test_the_history_shrinks_to_fit():
    whole = plan(BENZENE, 1)
    tight = plan(BENZENE, 1, 0.7 * whole.memory)
    assert tight.memory <= 0.7 * whole.memory
    assert 3 <= tight.job.solver.depth < whole.job.solver.depth


def test_what_cannot_fit_is_refused_with_what_would():
    with pytest.raises(InputError, match="would fit") as refusal:
        plan(BENZENE, 1, 0.3e9)
    ranks, cutoff = re.search(r"About (\d+) ranks.* of ([\d.]+) Ha", str(refusal.value)).groups()
    assert plan(BENZENE, int(ranks), 0.3e9).memory <= 0.3e9
    assert plan(from_reference("benzene", cutoff=float(cutoff)).sizes, 1, 0.3e9).memory <= 0.3e9


def test_empty_levels_and_an_absorber_take_memory():
    plain = plan(BENZENE, 1).memory
    a_copy = 8 * sum(BENZENE.bands) * BENZENE.planewaves
    absorbing = plan(BENZENE, 1, absorbs_in="length").memory
    assert absorbing - plain == pytest.approx(2 * a_copy)
    assert plan(BENZENE, 1, unoccupied=1500).memory > 100 * a_copy > plain / 2


def test_a_record_may_have_the_memory_that_the_nodes_other_ranks_leave():
    records = {"transitions": 3e9}
    assert plan(BENZENE, 4, 2e9, records=records, node_memory=8e9).memory > 3e9
    with pytest.raises(InputError, match=r"output\.transitions: .* 3 GB"):
        plan(BENZENE, 4, 2e9, records=records)


@pytest.mark.parametrize("key, count", [("band_groups", 4), ("kpoint_groups", 2)])
def test_an_impossible_layout_is_named(key, count):
    with pytest.raises(InputError, match=f"parallel.{key}"):
        plan(BENZENE, 6, **{key: count})


def test_the_papers_solver_is_not_charged_for_modes_that_it_lacks():
    assert plan(BENZENE, 1, solver=TUNED_SOLVER).modes > 0
    assert plan(BENZENE, 1, solver=PAPER_SOLVER).modes == 0


@pytest.mark.parametrize(
    "directions, gauge, copies",
    [("z", "velocity", KEPT_NODES), ("xz", "velocity", 1), ("z", "length", 1)],
)
def test_the_states_for_counting_are_charged_where_a_run_keeps_them(directions, gauge, copies):
    pulses = [laser(400, 0.1, 2, direction) for direction in directions]
    output = {"excited_electrons": True}
    settings = settings_from_dict(molecule(*pulses, duration="2 fs", gauge=gauge, output=output))
    assert plan_system(settings, Comm()).plan.job.followed == copies
