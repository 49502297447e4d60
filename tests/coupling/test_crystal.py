from itertools import product

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

from pwtd.units import FS
from tests.systems import build, laser, reference, trajectory

SILICON = reference("silicon")["system"]
CELL, POSITIONS = np.array(SILICON["cell"]), np.array(SILICON["positions"])
PULSE = laser(300, 0.5, 0.2, 0.15, (1, 0.3, 0))


def run(copies, kpoints, **options):
    images = np.array(list(product(*map(range, copies)))) @ CELL
    positions = (images[:, None] + POSITIONS).reshape(-1, 3)
    cell = np.array(copies)[:, None] * CELL
    # At this density cutoff, the supercell's grid has just twice the points along each axis.
    system = build(["Si"] * len(positions), cell, positions, 2.9, kpoints=kpoints, **options)
    rows = trajectory(
        system, system.ground_state(), PULSE, "pt-cn", 0.02, 0.4, 1e-8, gauge="velocity"
    )
    return rows["energy_ha"] / len(images), rows["current_x_au"], np.array(system.sizes.fft_grid)


def test_a_grid_of_k_points_equals_the_supercell():
    energy, current, grid = run((1, 1, 1), (2, 2, 2))
    super_energy, super_current, super_grid = run((2, 2, 2), (1, 1, 1))
    assert (super_grid == 2 * grid).all()
    assert abs(energy - super_energy).max() < 1e-7
    assert abs(current - super_current).max() < 1e-6 * abs(current).max()


def test_a_shifted_grid_gains_the_work_of_its_current():
    system = build(["Si"] * 2, CELL, POSITIONS, 4, kpoints=(2, 1, 1), kpoint_shift=(0.5, 0.5, 0.5))
    assert [abs(c.kpoint @ CELL.T / (2 * np.pi)).tolist() for c in system.sizes.channels] == [
        pytest.approx([0.25, 0.5, 0.5])
    ] * 2
    rows = trajectory(
        system, system.ground_state(), PULSE, "pt-gl4", 0.01, 0.4, 1e-8, gauge="velocity"
    )
    power = sum(rows[f"current_{x}_au"] * rows[f"field_{x}_au"] for x in "xyz")
    work = system.structure.volume * cumulative_simpson(power, x=rows["time_fs"] * FS, initial=0)
    gain = rows["energy_ha"] - rows["energy_ha"][0]
    assert abs(work - gain).max() < 1e-3 * abs(gain).max()
