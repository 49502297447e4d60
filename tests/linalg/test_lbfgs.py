import numpy as np
import pytest

from pwtd.linalg.lbfgs import InverseHessian


@pytest.mark.parametrize("steps", [2, 7])
def test_it_is_the_bfgs_update_of_the_last_steps(steps):
    random = np.random.default_rng(0)
    root = random.normal(size=(8, 8))
    hessian, guess = root @ root.T + np.eye(8), random.uniform(0.5, 2, 8).astype(np.float32)
    pairs = [(s, hessian @ s) for s in random.normal(size=(steps, 8))]
    inverse = InverseHessian(3, 8, lambda v: guess * v)
    for step, change in np.float32(pairs):
        inverse.learn(step, change)
        inverse.learn(step, -change)  # negative curvature teaches nothing

    s, y = pairs[-1]
    dense = np.diag(guess) * (s @ y) / (y @ (guess * y))
    for s, y in pairs[-3:]:
        left = np.eye(8) - np.outer(s, y) / (s @ y)
        dense = left @ dense @ left.T + np.outer(s, s) / (s @ y)
    gradient = random.normal(size=8).astype(np.float32)
    assert inverse.times(gradient) == pytest.approx(dense @ gradient, abs=1e-5)
