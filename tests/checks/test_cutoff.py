import numpy as np
import pytest

from tests.checks.cases import kick, laser, molecule, run, warned

TOO_LOW = "the planewaves no longer hold the orbitals"
HELIUM = {"atoms": "He 0 0 0", "cell": (8.1, 8.1, 10), "cutoff": 8}


def test_a_large_vector_potential_is_warned_of_where_the_length_gauge_is_right():
    pulse, steps = laser(3200, 0.87, 21), {"step": "0.2 fs", "duration": "11 fs"}
    length, velocity = (
        run(molecule(pulse, gauge=gauge, **HELIUM, **steps)) for gauge in ("length", "velocity")
    )
    assert not warned(length)
    # An atom that follows a slow field holds half of field times dipole.
    held = length.timeseries["field_z_au"] * length.timeseries["dipole_z_au"] / 2
    assert np.ptp(length.timeseries["energy_ha"]) == pytest.approx(held.max(), rel=0.03)
    assert np.ptp(velocity.timeseries["energy_ha"]) > 10 * held.max()
    assert TOO_LOW in warned(velocity) and 'use gauge = "length"' in warned(velocity)


@pytest.mark.parametrize("strength, warns", [(0.1, False), (1.5, True)])
@pytest.mark.parametrize("gauge, kpoints", [("length", None), ("velocity", [1, 1, 2])])
def test_a_kick_can_push_the_orbitals_out_too(strength, warns, gauge, kpoints):
    steps = {"step": "0.01 fs", "duration": "0.3 fs" if kpoints else "0.01 fs", "gauge": gauge}
    electrons = {"kpoints": kpoints, "tolerance": 1e-4}
    result = run(molecule(kick(strength), electrons=electrons, **HELIUM, **steps))
    assert (TOO_LOW in warned(result)) == warns
