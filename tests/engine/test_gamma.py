"""Second derivatives, against a lattice and against differences of values."""

import itertools

import jax
import numpy as np
import pytest

import gasjax
from gasjax.engine.estimate import Estimate
from gasjax.engine.gamma import PRICE_STEP
from tests.cases import ONE_FACTOR, ROOT, small, with_model, within
from tests.oracles.lattice import lattice_value

CURVE = {"2007-04": 6.9, "2007-05": 7.0, "2007-06": 7.3}


def one_factor(paths):
    data = with_model(small(numerics={"paths": paths}), ONE_FACTOR).to_dict()
    return gasjax.parse_case(data | {"market": data["market"] | {"curve": CURVE}})


def moved(case, shifts):
    curve = case.market.curve
    return case.replace({f"market.curve.{m}": curve[m] + shift for m, shift in shifts.items()})


@pytest.fixture(scope="module")
def lattice_gamma():
    """By the four corners of each pair of months, at a step of less than half of ours."""
    case, step = one_factor(1000), 0.03
    found = np.zeros((3, 3))
    for (i, one), (j, other) in itertools.combinations_with_replacement(enumerate(CURVE), 2):
        for a, b in itertools.product((1, -1), repeat=2):
            shifts = {one: a * step, other: b * step} if i != j else {one: (a + b) * step}
            found[i, j] += a * b * lattice_value(moved(case, shifts), 12.0, 0.9) / (4 * step**2)
        found[j, i] = found[i, j]
    return found


@pytest.mark.check
def test_gamma_is_that_of_a_lattice(lattice_gamma):
    result = gasjax.value(one_factor(5000), gamma=True, hedges=False)
    gamma, errors = (
        table.loc[list(CURVE), list(CURVE)] for table in (result.gamma, result.gamma_errors)
    )
    assert gamma.to_numpy() == pytest.approx(lattice_gamma, rel=0.1, abs=0.01 * lattice_gamma.max())
    assert (errors > 0).all(axis=None)
    assert result.to_dict()["gamma"]["2007-05"]["2007-06"] == gamma.loc["2007-06", "2007-05"]
    assert result.plot("gamma").axes[0].images
    assert "Gamma" in result.summary()


@pytest.mark.check
def test_the_hessian_is_that_of_a_lattice_and_a_third_derivative_is_refused(lattice_gamma):
    function, model, curve, months = gasjax.value_function(one_factor(2000))
    own = [list(months.astype(str)).index(month) for month in CURVE]
    hessian = np.asarray(jax.hessian(function, argnums=1)(model, curve))[np.ix_(own, own)]
    assert hessian == pytest.approx(lattice_gamma, rel=0.1, abs=0.01 * lattice_gamma.max())
    with pytest.raises(gasjax.InputError, match="no third derivative"):
        jax.eval_shape(jax.jacfwd(jax.hessian(lambda prices: function(model, prices))), curve)
    with pytest.raises(gasjax.InputError, match="payoff has no second derivative"):
        jax.eval_shape(jax.hessian(lambda p: function(model, p, per_path=True).std()), curve)


def along_spreads():
    """The example's gamma in three spreads, its error, and the value's second difference."""
    case = gasjax.load_case(ROOT / "examples" / "desk.toml")
    result = gasjax.value(case, gamma=True, hedges=False)
    step = 2 * PRICE_STEP * np.mean(list(case.market.curve.values()))

    def payoffs(shifts):
        return gasjax.value(
            moved(case, shifts), hedges=False, paths=5000, seed=1
        )._evaluation.payoffs

    centre = payoffs({})
    for pair in ["2027-05", "2027-06"], ["2027-10", "2027-11"], ["2028-01", "2028-02"]:
        ends = [payoffs({pair[0]: way / 2, pair[1]: -way / 2}) for way in (step, -step)]
        bump = Estimate.of((sum(ends) - 2 * centre) / (step / 2) ** 2)
        spread = np.array([1, -1])
        ours = spread @ result.gamma.loc[pair, pair].to_numpy() @ spread
        yield ours, result.gamma_errors.loc[pair, pair].to_numpy().sum(), bump


@pytest.mark.study
def test_the_desk_models_gamma_is_that_of_differences_of_values():
    for ours, error, bump in along_spreads():
        assert within(ours, bump.mean, np.hypot(error, bump.error), errors=2)
