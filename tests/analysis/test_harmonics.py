"""A trusted harmonic is within a factor 1.5 of a run at a quarter of the step."""

import numpy as np
import pytest

from pwtd.analysis import gabor, plot_spectra
from pwtd.analysis.trust import Trust
from tests.analysis.trust_cases import WATER, crystal, pulse, spectrum_of, with_steps
from tests.checks.cases import molecule

slow = pytest.mark.validation


def ionising(cell, cutoff, width, nm, intensity, fs, **more):
    field, absorber = pulse(nm, intensity, fs, "z", "field"), {"width": f"{width} bohr"}
    return molecule(
        field, cell=cell, cutoff=cutoff, absorber=absorber, duration=f"{fs + 1} fs", **more
    )


CASES = {
    "small": ionising((9, 9, 28), 3, 2.4, 800, 1e14, 5.4),
    "plateau": ionising((20, 20, 40), 6, 5, 800, 1e14, 8, electrons={"coulomb": "isolated"}),
    "water": ionising((14, 14, 18), 7, 3, 700, 4e13, 7, atoms=WATER),
    "bound": molecule(pulse(500, 2e13, 5, "z"), cell=(11, 11, 13), cutoff=5, duration="5 fs"),
    "silicon": crystal(pulse(1200, 1e12, 12), cutoff=5, k=3, duration="12 fs"),
}
STEPS = {"pt-cn": (0.06, 0.024), "pt-gl2": (0.04,), "pt-gl4": (0.1, 0.05), "s-gl2": (0.008,)}
STEPS |= {"s-rk4": (0.006,), "pt-rk4": (0.006,)}


def factors(found, reference):
    """By which each yield is off."""
    ours = found.peaks["yield_au"]
    return np.exp(abs(np.log(ours / reference.peaks["yield_au"][: len(ours)])))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """At the step that suits the dipole, and at pwtd's own."""
    folder = tmp_path_factory.mktemp("small")
    coarse = spectrum_of(with_steps(CASES["small"], step="0.05 fs"), folder / "coarse")
    return coarse, spectrum_of(CASES["small"], folder / "chosen")


def test_a_plateau_that_the_step_has_lost_is_not_trusted(small):
    coarse, chosen = small
    off, trusted = factors(coarse, chosen), coarse.peaks["trusted"] == 1
    assert off.max() > 1000 and off[trusted].max() < 1.5 and trusted[:4].all()
    assert "since the step is too long: leave out `step`" in coarse.untrusted[0]
    assert chosen.peaks["trusted"][:20].all()


def test_figures_shade_what_the_step_does_not_resolve(small):
    coarse, chosen = small
    edge = coarse.summary["trusted_up_to_ev"] / coarse.summary["fundamental_ev"]
    (shade,) = plot_spectra([coarse]).axes[0].patches
    assert shade.get_x() == pytest.approx(edge)
    (shade,) = gabor(coarse.label).figure.axes[1].patches
    assert shade.get_y() == pytest.approx(edge)
    assert not plot_spectra([chosen]).axes[0].patches


@slow
def test_the_plateau_of_hydrogen(tmp_path):
    case = CASES["plateau"]
    coarse = spectrum_of(with_steps(case, step="0.05 fs"), tmp_path / "coarse")
    exact = spectrum_of(with_steps(case, scheme="pt-gl4", step="0.01 fs"), tmp_path / "exact")
    chosen = spectrum_of(case, tmp_path / "chosen")
    assert np.flatnonzero(coarse.peaks["trusted"]).tolist() == [0, 1, 2, 3, 4]
    assert factors(chosen, exact)[:25].max() < 1.05 and chosen.peaks["trusted"][:25].all()
    assert 1 / 1.5 < chosen.peaks["yield_au"][18] / 1.3e-5 < 1.5


@slow
@pytest.mark.parametrize("name", ["small", "water", "bound", "silicon"])
def test_the_rule_holds_for_every_scheme(name, tmp_path, monkeypatch):
    monkeypatch.setattr(Trust, "subgrid_signals", lambda _: [])  # the step alone is judged
    off, trusted = [], []
    for scheme, steps in STEPS.items():
        for step in steps if name == "bound" or steps[0] > 0.01 else ():
            found, finer = (
                spectrum_of(
                    with_steps(CASES[name], scheme=scheme, step=f"{h} fs"),
                    tmp_path / f"{scheme}{h}",
                )
                for h in (step, step / 4)
            )
            off += factors(found, finer).tolist()
            trusted += found.peaks["trusted"].tolist()
    off, trusted = np.array(off), np.array(trusted) == 1
    print(f"{trusted.sum()} trusted, the worst off by {off[trusted].max():.2f}")
    print(f"{trusted[off < 1.2].sum()} of the {(off < 1.2).sum()} good ones are trusted")
    assert off[trusted].max() < 1.5 and trusted[off < 1.2].mean() > 0.6
