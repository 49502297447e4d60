"""The light in a film, with a current that a dielectric function gives."""

import numpy as np
import pytest

from pwtd.io.input import settings_from_dict
from pwtd.tddft.maxwell import light_in
from pwtd.units import EV, NANOMETRE, SPEED_OF_LIGHT
from tests.films import fresnel
from tests.reduced_cases import PULSE, crystal


def light_for(photon_ev, **film):
    pulse = {k: x for k, x in PULSE.items() if k != "wavelength"}
    pulse["photon_energy"] = f"{photon_ev} eV"
    settings = settings_from_dict(crystal(fields=[pulse]) | {"film": film})
    return light_in(settings.film, settings.atoms())


def stationary(light, w, epsilon):
    """The reflectance and the transmittance, for A = exp(-i w t) along x."""
    x = np.array([1.0, 0, 0])

    def rate(y, incident):
        currents = w**2 * (epsilon - 1) / (4 * np.pi) * light.in_cells(y, incident)
        return (light.rate(y, currents, 1j * w * incident) + 1j * w * y).ravel()

    units = np.eye(3 * light.rows).reshape(-1, light.rows, 3)
    y = np.linalg.solve(np.transpose([rate(u, 0 * x) for u in units]), -rate(0 * units[0], x))
    before, behind = light.at_faces(y.reshape(-1, 3), x)[:, 0]
    film = light.film
    return abs(before - 1) ** 2, abs(behind) ** 2 * film.index_after / film.index_before


@pytest.mark.parametrize("photon_ev", [0.4, 1.55, 3.1])
@pytest.mark.parametrize("nm", [0.5, 3, 6, 10, 30, 100, 200, 700])
def test_the_default_cells_give_fresnels_formulas(nm, photon_ev):
    w = photon_ev * EV
    drude = 1 - (12 * EV) ** 2 / (w * (w + 0.5j * EV))
    for before, after in (1, 1), (1, 1.45), (1.5, 1):
        light = light_for(photon_ev, thickness=f"{nm} nm", index_before=before, index_after=after)
        for epsilon in 1, 2.1, 16, 14 + 6j, drude:
            exact = fresnel(w, epsilon, nm * NANOMETRE, before, after)
            assert stationary(light, w, epsilon) == pytest.approx(
                exact, abs=0.01 if len(light.shares) == 1 else 1e-3
            )


def test_its_energy_changes_by_the_flux_less_the_work_on_the_electrons():
    light = light_for(1.55, thickness="80 nm", cells=5, index_before=1.2, index_after=1.7)
    random = np.random.default_rng(0)
    y, currents = random.normal(size=(light.rows, 3)), random.normal(size=(5, 3))
    incident = np.array([0.3, -0.8, 0])
    rate = light.rate(y, currents, incident)
    before, behind = light.at_faces(-rate, incident)
    squares = np.linalg.norm([incident, before - incident, behind], axis=1) ** 2
    flux = SPEED_OF_LIGHT / (4 * np.pi) * squares @ [1.2, -1.2, -1.7] / light.thickness
    work = light.shares @ np.vecdot(light.in_cells(-rate, incident), currents)
    change = (light.energy(y + rate) - light.energy(y - rate)) / 2
    assert change == pytest.approx(flux - work, rel=1e-10)
