import numpy as np
import pytest

from pwtd.dynamics.predictor import Predictor


@pytest.mark.parametrize("stage_times, frequencies", [([1.0], 9), ([0.2, 0.8], 14)])
def test_as_many_frequencies_as_it_has_terms_are_followed(stage_times, frequencies):
    """Real coefficients would take two terms for each."""
    random, predictor = np.random.default_rng(0), Predictor(12, len(stage_times), lambda x: x)
    modes = random.normal(size=(frequencies, 200)).view(complex)
    angles = np.linspace(0.3, 0.6 * frequencies, frequencies)  # of a step, and too fast to sample

    def stages(n):
        return np.exp(-1j * np.outer(np.add(n, stage_times), angles)) @ modes

    for n in range(17):
        predictor.record(stages(n))
    assert predictor.guess() == pytest.approx(stages(17), abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_guess_from_nearly_parallel_steps_stays_near_them(seed):
    random, predictor = np.random.default_rng(seed), Predictor(12, 1, lambda x: x)
    line, across = random.normal(size=(2, 1, 100)).view(complex)
    for n in range(3):
        predictor.record((1 + 0.1 * n) * line + 1e-4 * n**2 * across)
    predictor.record(1.3 * line + 0.3 * across)
    assert np.linalg.norm(predictor.guess()) < 5 * np.linalg.norm(line)
