"""The examples of a user's own model and paths, which are both the lattice's one-factor model."""

import numpy as np
import pytest

import gasjax
from examples.own_model import Reverting
from examples.own_paths import simulate
from tests.cases import small
from tests.oracles.lattice import lattice_value


@pytest.fixture(scope="module")
def exact():
    return lattice_value(small(), 12.0, 0.9, step=2)


def test_a_model_of_ones_own(exact):
    result = gasjax.value(small(), model=Reverting(12.0, 0.9), paths=3000)
    assert 0.99 * exact < result.value < exact + 4 * result.standard_error
    assert result.standard_error < 0.002 * exact


def test_paths_from_elsewhere(exact):
    paths = gasjax.Scenarios(simulate(small(), 12.0, 0.9, 10_000))
    result = gasjax.value(small(), model=paths, paths=5000)
    assert abs(result.value - exact) < 4 * result.standard_error
    assert any("no forwards" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("spot", "message"),
    [
        (np.ones((5, 400)), "Give 111"),
        (np.ones((111, 20)), "at least 200"),
        (np.ones(400), "shape"),
        (np.full((111, 400), np.nan), "is nan"),
        (np.zeros((111, 400)), "positive"),
        ("prices", "not an array"),
    ],
)
def test_wrong_paths_are_refused(spot, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.value(small(), model=gasjax.Scenarios(spot))
