"""The examples of a user's own model and paths, which are both the lattice's one-factor model."""

import numpy as np
import pytest

import gasjax
from examples.own_model import Reverting
from examples.own_paths import simulate
from gasjax.case.build import job_of
from gasjax.stages.simulate import all_prices
from tests.cases import ONE_FACTOR, small, with_model, within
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


@pytest.mark.study
def test_paths_with_forwards_are_hedged_and_rolled_as_their_model_is():
    case = with_model(small(numerics={"paths": 3000}), ONE_FACTOR)
    job = job_of(case)
    prices = job.executor(all_prices, job.model, job.lease.timeline.market, job.fresh(6000))
    own = gasjax.value(case)
    for signals in None, prices.signals:
        paths = gasjax.Scenarios(prices.spot, prices.forwards, signals)
        result = gasjax.value(case, model=paths)
        assert within(result.value, own.value, result.standard_error)
        assert result.std["pathwise"] == pytest.approx(own.std["pathwise"], rel=0.1)
    given, rolled = (gasjax.rolling_intrinsic(case, model=model) for model in (paths, None))
    error = np.hypot(given.standard_error, rolled.standard_error)
    assert within(given.rolling_intrinsic, rolled.rolling_intrinsic, error)


def test_what_given_paths_cannot_do_is_refused():
    spot = np.ones((111, 2000))
    with pytest.raises(gasjax.InputError, match="forwards"):
        gasjax.rolling_intrinsic(small(), model=gasjax.Scenarios(spot))
    with pytest.raises(gasjax.InputError, match="no derivatives"):
        gasjax.value(small(), model=gasjax.Scenarios(spot), greeks=True)
    with pytest.raises(gasjax.InputError, match="forwards has 2 months"):
        gasjax.value(small(), model=gasjax.Scenarios(spot, np.ones((111, 2, 2000))))
    with pytest.raises(gasjax.InputError, match="6000 paths are needed"):
        gasjax.value(small(numerics={"evaluation_paths": 5000}), model=gasjax.Scenarios(spot))
