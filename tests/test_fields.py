import math

import numpy as np
import pytest

from pwtd.fields import Field, Gaussian, Laser, PotentialLaser, Sin2, Tabulated, Trapezoid

X, Y = [1, 0, 0], [0, 1, 0]
TIMES = np.linspace(-2, 30, 321)
PULSES = {
    "gaussian": Laser(1.3, 0.2, [1, 2, 3], Gaussian(12, 5), 0.4, 0.5, X),
    "gaussian, on at 0": Laser(0.01, 0.2, X, Gaussian(2, 5), 1.0),
    "gaussian, many cycles": Laser(25, 0.2, X, Gaussian(12, 8)),
    "sin2": Laser(1.3, 0.2, X, Sin2(12, 20), 0.4),
    "sin2, one cycle": Laser(2 * math.pi / 20, 0.2, X, Sin2(12, 20), 0.4),
    "sin2 on A": PotentialLaser(0.4, 0.2, X, Sin2(12, 20), 0.4, 0.5, Y),
    "gaussian on A, on at 0": PotentialLaser(1.3, 0.2, X, Gaussian(2, 5), 1.0),
    "trapezoid": Laser(1.3, 0.2, X, Trapezoid(12, 20, 3), 0.4),
    "triangle": Laser(0.001, 0.2, X, Trapezoid(8, 20, 10), 1.5),
    "table": Tabulated(TIMES[::10], np.outer(np.sin(TIMES[::10]), [0.1, 0, 0.2])),
}


def test_the_papers_laser():
    laser = Laser(frequency=0.7, peak=0.02, direction=[0, 0, 5], envelope=Gaussian(15, 6))
    assert laser.electric(18) == pytest.approx([0, 0, 0.01 * math.sin(0.7 * 3)])


def test_envelopes():
    assert [Sin2(0, 8)(s) for s in (-5, -2, 0, 4)] == pytest.approx([0, 0.5, 1, 0])
    assert [Trapezoid(0, 8, 2)(s) for s in (-5, -3.5, 1, 3)] == pytest.approx([0, 0.25, 1, 0.5])


def test_a_circular_field_turns_towards_the_minor_direction():
    laser = Laser(1, 1, X, Trapezoid(0, 100, 1), math.pi / 2, 1, [3, 2, 0])
    for t in (0, 0.4, 2):
        assert laser.electric(t) == pytest.approx([math.cos(t), math.sin(t), 0])


@pytest.mark.parametrize("name", PULSES)
def test_vector_potential_against_quadrature(name):
    field = Field([PULSES[name]], kick=[0, 0.5, 0])
    nodes, weights = np.polynomial.legendre.leggauss(24)
    expected = np.array([0, -0.5, 0])
    for start in range(34):  # every kink lies on a whole number
        assert field.vector_potential(start) == pytest.approx(expected, abs=2e-12)
        expected -= weights @ [field.electric(start + (x + 1) / 2) for x in nodes] / 2


def test_an_envelope_on_a_leaves_none_behind():
    plain, on_a = (kind(0.4, 0.2, X, Sin2(10, 20), 1.0) for kind in (Laser, PotentialLaser))
    assert abs(plain.integral(21)[0]) > 0.1 and not on_a.integral(21).any()
    assert on_a.electric(10) == pytest.approx(plain.electric(10))


def test_pulses_add():
    one, other = PULSES["sin2"], PULSES["table"]
    assert Field([one, other]).electric(9) == pytest.approx(one.electric(9) + other.electric(9))
    assert not Field().electric(1).any()
    assert Field().longest_step(0) == math.inf


def test_a_table_follows_the_laser_that_it_samples():
    laser = Laser(2, 0.2, Y, Gaussian(14, 5))
    table = Tabulated(TIMES, [laser.electric(t) for t in TIMES])
    assert table.electric(13.333) == pytest.approx(laser.electric(13.333), abs=2e-6)
    assert table.frequency == pytest.approx(2, rel=0.01)
    assert table.time_scale == pytest.approx(math.pi, rel=0.1)
    assert table.span == pytest.approx(laser.span, abs=0.5)


def test_constant_and_empty_tables():
    assert Tabulated([0, 4], [X, X]).integral(9) == pytest.approx([4, 0, 0])
    assert Field([Tabulated([0, 4], np.zeros((2, 3)))]).longest_step(1) == 0.5


def test_longest_steps_resolve_each_pulse_and_leap_between_them():
    pump, probe = Laser(1, 1, X, Sin2(100, 40)), Laser(0.01, 1, X, Gaussian(1000, 2))
    field, times = Field([pump, probe]), [0.0]
    while times[-1] < math.inf:
        times.append(times[-1] + field.longest_step(times[-1]))
    times = np.array(times)
    for start, end, scale in ((80, 120, 2 * math.pi), (996, 1004, 2)):
        assert np.diff(np.clip(times, start, end)).max() <= scale / 8 + 1e-9
    assert len(times) < 100
    assert field.longest_step(80 - 1e-13) == pytest.approx(2 * math.pi / 8)
