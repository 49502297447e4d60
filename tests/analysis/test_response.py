import numpy as np
import pytest
from scipy.linalg import expm

from pwtd.analysis import Damping, harmonic_intensity, polarizability, susceptibility
from pwtd.errors import InputError
from tests.analysis import synthetic
from tests.analysis.synthetic import DENSITY, KICK, even, lorentz, uneven

W = np.linspace(0, 0.8, 161)
WIDTH = 0.05  # the window has fallen to 3e-7 by the end


def assert_close(found, exact, share):
    np.testing.assert_allclose(found, exact, atol=share * abs(exact).max(), rtol=0)


@pytest.mark.parametrize("times", [even, uneven])
def test_exponential_damping_gives_lorentz_oscillators(times):
    t, damping, exact = times(), Damping("exponential", WIDTH), lorentz(W + 0.5j * WIDTH)
    assert_close(polarizability(t, 3 + synthetic.kicked_dipole(t), KICK, W, damping), exact, 1e-5)
    chi = susceptibility(t, synthetic.kicked_current(t), KICK, W, damping)
    assert_close(chi, DENSITY * exact, 1e-4)


@pytest.mark.parametrize("times", [even, uneven])
def test_the_midpoint_rule_s_red_shift_is_undone(times):
    t, damping, exact = times(step=1.5), Damping("gaussian", 0.03), even(step=0.25)
    alpha = polarizability(exact, synthetic.kicked_dipole(exact), KICK, W, damping)
    dipole, current = synthetic.kicked_dipole(t, True), synthetic.kicked_current(t, True)
    corrected = polarizability(t, dipole, KICK, W, damping, midpoint=True)
    raw = polarizability(t, dipole, KICK, W, damping)

    assert W[corrected.imag[100:].argmax() + 100] == pytest.approx(0.62, abs=0.003)
    assert W[raw.imag[100:].argmax() + 100] < 0.59
    assert corrected[:30].real == pytest.approx(alpha[:30].real, rel=1e-3)
    assert (W @ corrected).imag == pytest.approx((W @ alpha).imag, rel=1e-3)
    assert_close(susceptibility(t, current, KICK, W, damping, True), DENSITY * corrected, 1e-3)


@pytest.mark.parametrize(
    ("times", "midpoint", "share"), [(even, False, 1e-5), (uneven, False, 1e-3), (even, True, 1e-5)]
)
def test_pade_gives_lines_far_sharper_than_the_run_is_long(times, midpoint, share):
    t = times(80, 0.5)
    dipole = np.outer(synthetic.kicked_dipole(t, midpoint), [1, 0]).round(13)
    alpha = polarizability(t, dipole, KICK, W, Damping(broadening=0.004, pade=True), midpoint)
    # The step's warping of frequencies keeps complex ones exact too.
    assert_close(alpha[:, 0], lorentz(W + 0.002j), share)
    assert not alpha[:, 1].any()


@pytest.mark.parametrize("window", ["gaussian", "exponential", "cosine", "polynomial", "none"])
def test_each_window_has_the_line_width_that_it_states(window):
    t, w = even(400, 1), np.linspace(0.45, 0.55, 1001)
    line = polarizability(t, np.sin(0.5 * t), 1, w, Damping(window)).imag
    measured = np.ptp(w[line > line.max() / 2])
    assert measured == pytest.approx(Damping(window).line_width(400), rel=0.02)


def test_long_steps_of_the_real_scheme_give_the_sum_over_states():
    from pwtd.models import propagate

    levels, moments = np.r_[0, synthetic.LINES], np.sqrt(synthetic.STRENGTHS / 2 / synthetic.LINES)
    position = np.zeros((4, 4))
    position[0, 1:] = position[1:, 0] = moments
    kicked = expm(-1e-4j * position)[:, 0]
    run = propagate(lambda t: np.diag(levels - 0.7), kicked, step=2, duration=60, scheme="pt-cn")
    dipole = -np.einsum("ti,ij,tj->t", run.states.conj(), position, run.states).real
    alpha = polarizability(run.times, dipole, 1e-4, W, Damping(None, 0.01, True), midpoint=True)
    assert_close(alpha, lorentz(W + 0.005j), 1e-3)


def test_harmonic_intensity_of_a_gaussian_pulse():
    t, w = uneven(), np.linspace(0.2, 0.4, 21)
    signal = np.exp(-0.5 * ((t - 300) / 40) ** 2) * np.cos(0.3 * t)
    exact = np.pi / 2 * 40**2 * np.exp(-((40 * (w - 0.3)) ** 2))
    assert_close(harmonic_intensity(t, signal + 5, w, Damping("none")), exact, 1e-6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"window": "hamming"}, "not one of"),
        ({"broadening": -0.1}, "must lie between"),
        ({"broadening": float("nan")}, "must lie between"),
        ({"window": "cosine", "broadening": 0.01}, "no width"),
        ({"window": "gaussian", "pade": True}, "Lorentzian"),
    ],
)
def test_damping_that_makes_no_sense(settings, cause):
    with pytest.raises(InputError, match=cause):
        Damping(**settings)


@pytest.mark.parametrize("t", [np.arange(3.0), np.arange(1.0, 20), np.zeros(20)])
def test_times_that_make_no_sense(t):
    with pytest.raises(InputError, match="a spectrum needs"):
        polarizability(t, t, 1, W)


@pytest.mark.parametrize("t", [even(300), uneven(300)], ids=["even", "uneven"])
def test_the_transform_for_long_steps_is_the_same_at_many_frequencies_as_at_each(t):
    w, dipole = np.linspace(0, 1.2, 900), synthetic.kicked_dipole(t, midpoint=True)
    each = [polarizability(t, dipole, KICK, x, midpoint=True)[0] for x in w[::50]]
    assert polarizability(t, dipole, KICK, w, midpoint=True)[::50] == pytest.approx(each, abs=1e-5)
