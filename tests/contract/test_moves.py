import numpy as np
import pytest

from gasjax.contract.moves import from_regression


@pytest.mark.parametrize("size", [1, 5, 8, 11])
@pytest.mark.parametrize("lanes", [1, 8], ids=["accelerator", "cpu"])
def test_a_window_of_a_regression_is_that_of_its_whole_table(lanes, size):
    random = np.random.default_rng(0)
    coefficients = random.normal(size=(6, 20)).astype("float32")
    features = random.normal(size=(6, 30)).astype("float32")
    first = np.arange(30, dtype="int32") % (21 - size)  # every window that there is
    table = coefficients.T @ features
    expected = np.take_along_axis(table, first + np.arange(size)[:, None], axis=0)
    found = from_regression(coefficients, features, lanes)(first, size)
    assert np.asarray(found) == pytest.approx(expected, abs=1e-5)
