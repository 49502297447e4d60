import re

import numpy as np
import pytest
from ase import Atoms

import pwtd
from pwtd.units import ANGSTROM, EV


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_log_has_the_levels_the_gap_the_dipole_and_the_forces(capsys):
    atoms = Atoms("LiH", [[0, 0, 0], [0, 0, 1.9]], cell=[5, 5, 7])
    electrons = {"cutoff": "4 Ha", "magnetization": 2}
    ground = pwtd.run({"electrons": electrons}, atoms, verbose=True).ground_state
    log = capsys.readouterr().out
    assert ground["occupations"] == [[1, 1, 1, 0], [1, 0]]
    up, down = np.array(ground["eigenvalues_ha"])[[0, 3]] / EV
    assert re.search(rf"1 +{up:.4f} +1.0000 +{down:.4f} +1.0000", log)
    assert f"{ground['gap_ha'] / EV:.3f} eV" in log
    assert f"of size {np.linalg.norm(ground['dipole_au']) * 2.541746:.4f}" in log
    assert re.search(rf"2 H .* {ground['forces_ha_per_bohr'][1][2] * ANGSTROM / EV:.4f}", log)
