"""A functional has one value, whether splines, equations or libxc alone compute it."""

import numpy as np
import pytest

from pwtd.hamiltonian.terms.mgga import evaluators
from pwtd.hamiltonian.terms.mgga.evaluators import meta_points
from pwtd.xc import functional
from pwtd.xc.functional import Functional
from pwtd.xc.pointwise import EMPTY
from tests.checks.cases import run
from tests.warm import crystal

slow = pytest.mark.validation
DECADES = [-9, -7, -5, -3]  # each begins a range of densities; the fade lies in the second


def sample(spins, decade, least_share=1e-4, flat=False):
    """rho, its gradients and tau. Where it is `flat`, z is lifted."""
    random, points = np.random.default_rng(1), 1000
    total = 10 ** random.uniform(decade, decade + 2, points)
    share = least_share ** random.uniform(0, 1, points) / 2
    rho = total * (random.permuted([1 - share, share], axis=0) if spins == 2 else [[1]])
    g = random.normal(size=(spins, 3, points)) * 10 ** random.uniform(-2, 1 - 2 * flat, points)
    tau = (g**2).sum(axis=1) / 8 + 10 ** random.uniform(-3, 2 - 3 * flat, rho.shape)
    return rho, np.vstack(g * rho[:, None] ** (4 / 3)), tau * rho ** (5 / 3)


def evaluated(points, rho, *further):
    """The energy, and its derivative by each ingredient in a row."""
    v, (g, *tau) = 0 * rho, [x.copy() for x in further]
    return points(list(rho), list(g), list(v), *map(list, tau)), np.vstack([v, g, *tau])


def assert_same(ours, theirs, given, error):
    """Each derivative counts as much as its ingredient is there."""
    assert ours[0] == pytest.approx(theirs[0], rel=error)
    changes = abs((ours[1] - theirs[1]) * np.vstack(given))
    nothing = 2 * EMPTY ** (4 / 3)  # the exchange of a spin that counts as absent
    assert (changes < 30 * error * given[0].sum(axis=0) ** (4 / 3) + nothing).all()


def gga_points(xc, spins):
    return Functional(xc).evaluator(spins)


def without_splines(monkeypatch):
    monkeypatch.setattr(functional, "checked_table", lambda *_: None)
    monkeypatch.setattr(evaluators, "checked_meta_table", lambda *_: None)


@pytest.mark.parametrize(
    "xc, spins",
    [
        ("pbe", 1),
        ("pbe", 2),
        ("pbe0", 2),
        ("r2scan", 1),
        pytest.param("gga_x_b88+gga_c_pbe", 2, marks=slow),
        pytest.param("r2scan", 2, marks=slow),
        pytest.param("scan", 2, marks=slow),
    ],
)
def test_splines_and_libxc_agree_down_to_the_vacuum(xc, spins, monkeypatch):
    choose, count = (meta_points, 3) if "scan" in xc else (gga_points, 2)
    quick = choose(xc, spins)
    without_splines(monkeypatch)
    for decade in DECADES:
        given = sample(spins, decade)[:count]
        assert_same(evaluated(quick, *given), evaluated(choose(xc, spins), *given), given, 3e-6)


@pytest.mark.parametrize("xc", ["pbe", "blyp", "pbe0", "tpss"])
def test_two_equal_spins_are_the_same_as_none(xc):
    choose, count = (meta_points, 3) if xc == "tpss" else (gga_points, 2)
    for decade in DECADES:
        given = sample(1, decade)[:count]
        energy, slopes = evaluated(choose(xc, 2), *(np.vstack([x, x]) / 2 for x in given))
        first_spin = slopes[[0, 2, 3, 4, 8][: count + 2]]
        assert_same((energy, first_spin), evaluated(choose(xc, 1), *given), given, 3e-6)


@pytest.mark.parametrize("spins", [1, pytest.param(2, marks=slow)])
def test_a_part_with_equations_is_the_same_beside_any_other(spins):
    """Where the density is flat, libxc's own TPSS differs by per cents."""
    given, names = sample(spins, -3, flat=True), ("mgga_x_tpss", "mgga_c_tm")
    parts = [evaluated(meta_points(name, spins), *given) for name in names]
    joined = evaluated(meta_points("+".join(names), spins), *given)
    assert_same(joined, list(map(sum, zip(*parts, strict=True))), given, 1e-10)


@pytest.mark.parametrize("xc", ["blyp", "pbe0"])
def test_the_potential_is_the_energys_slope_through_the_fades(xc):
    rows, points = np.vstack(sample(2, -6.5, 0.01)[:2]), gga_points(xc, 2)
    slopes = evaluated(points, rows[:2], rows[2:])[1]
    for row, slope in enumerate(slopes):
        step = np.zeros_like(rows)
        step[row] = 1e-4 * rows[row]
        more, less = (evaluated(points, x[:2], x[2:])[0] for x in (rows + step, rows - step))
        assert more - less == pytest.approx(2 * step[row] @ slope, rel=1e-5)


@slow
@pytest.mark.parametrize("xc", ["pbe", "pbe0"])
def test_an_atom_has_the_same_energy_without_splines(xc, monkeypatch):
    atom = crystal(["N"], [12] * 3, [[0, 0, 0]], 8, "sg15", xc=xc, magnetization=3)
    quick = run(atom).ground_state["total_energy_ha"]
    without_splines(monkeypatch)
    assert run(atom).ground_state["total_energy_ha"] == pytest.approx(quick, abs=2e-8)


def test_a_libxc_whose_tpss_is_not_known_draws_a_warning(monkeypatch):
    monkeypatch.setattr(evaluators, "parameters_of", lambda number: {})
    monkeypatch.setattr(evaluators, "checked_formula", evaluators.checked_formula.__wrapped__)
    assert "energies may differ" in "".join(evaluators.unlifted("tpss"))
