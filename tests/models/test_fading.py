import numpy as np
import pytest

from gasjax.models.fading import faded_sums


@pytest.mark.parametrize("days", [1, 2, 16, 17, 416])
def test_faded_sums_are_those_of_a_plain_loop(days):
    random = np.random.default_rng(days)
    steps, memory = random.normal(size=(days, 2)), random.choice([1, 1, 0.99, -0.9], (days, 2))
    expected = [np.zeros(2)]
    for step, kept in zip(steps, memory, strict=True):
        expected.append(step + kept * expected[-1])
    assert np.asarray(faded_sums(steps, memory)) == pytest.approx(np.array(expected[1:]), abs=1e-4)
