import numpy as np
import pytest

from pwtd.xc.splines import checked_table


@pytest.mark.parametrize("xc, gradients", [("pbe", 3), ("lda", 0)])
@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("beyond", [0, 10])
def test_the_table_takes_any_number_of_points(xc, gradients, real, beyond):
    def evaluate(points):
        rho, v, *gradient = arrays = np.array(points, real)
        return checked_table(xc, 1)([rho], gradient, [v]), arrays[1:, :11]

    points = np.random.default_rng(0).uniform(0.1, 1, (2 + gradients, 11))
    points[0, beyond] = 1e4  # too dense for the table
    energy, results = evaluate(points)
    padded_energy, padded_results = evaluate(np.pad(points, ((0, 0), (0, 5))))
    assert energy == pytest.approx(padded_energy, rel=1e-7)
    assert np.array_equal(results, padded_results)
