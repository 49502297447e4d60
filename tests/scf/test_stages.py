"""The stages of an SCF, each on its own."""

import json
import tracemalloc
from itertools import islice

import numpy as np
import pytest

from pwtd.dynamics import State
from pwtd.scf.conjugate_residual import ConjugateResidual
from pwtd.scf.mixing import Scf
from tests.helpers import ROOT, run_python
from tests.systems import from_reference, hydrogen


def test_ranks_that_take_groups_of_bands_in_turn_find_the_levels_of_the_whole_matrix():
    script = """
from pwtd.parallel.launch import world
from pwtd.parallel.layout import Layout
from tests.systems import hydrogen
for band_groups in 1, 2:
    ground = hydrogen(10, 3, layout=Layout(world(), band_groups)).ground_state(unoccupied=50)
    if world().rank == 0:
        print(ground.summary["unoccupied_eigenvalues_ha"])
"""
    done = run_python(["-c", script], 2, ROOT)
    system = hydrogen(10, 3)
    psi = system.ground_state().orbitals
    h = system.hamiltonian().build(State(psi), system.structure.positions)
    exact = np.linalg.eigvalsh(h.apply(0, np.eye(psi.size, dtype=complex)))[1:51]
    found = np.array(list(map(json.loads, done.stdout.splitlines())))
    assert found == pytest.approx(np.array([exact, exact]), abs=1e-5), done


def test_a_refinement_in_double_precision_holds_few_copies_of_the_orbitals():
    # Many k-points make the orbitals outweigh the grid.
    system = from_reference("silicon", cutoff=5, kpoints=(3, 3, 3))
    psi = Scf(system.hamiltonian(np.complex64), 0, None).filled()
    hamiltonian = system.hamiltonian()
    next(ConjugateResidual(hamiltonian, psi).errors())  # which builds the projectors
    tracemalloc.start()
    list(islice(ConjugateResidual(hamiltonian, psi).errors(), 4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 13 * psi.nbytes
