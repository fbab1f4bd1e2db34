"""`value_function` with traced terms, against `value` on a case that has those terms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gasjax
from gasjax.contract.amounts import Amounts
from gasjax.stages.shadow import TERMS
from tests.cases import DESK, ONE_FACTOR, ROOT, random_case, small, with_model, within

FACTORS = [(1, 1, 1), (0.5, 1, 1), (2, 1, 1), (1, 0.5, 2), (1, 2, 0.5), (0.7, 1.6, 1.3)]
STEP = 0.04
NOISE = 0.015
"""About two standard errors of a slope times its term on 5,000 paths, over the value."""


def scaled(case, factors):
    for term, factor in zip(TERMS, factors, strict=True):
        storage = Amounts(case.storage, case.market.venue).scaled(term, float(factor))
        case = gasjax.parse_case(case.to_dict() | {"storage": storage})
    return case


def plain():
    return with_model(
        small(storage={"injection_rate": 4.3, "withdrawal_rate": 6.1}), ONE_FACTOR
    ).replace(numerics={"paths": 5000})


def ratcheted(kind, case):
    table = {
        "from": case.storage.start,
        "inventory": [0, 37, 71],
        "injection_rate": [4.3, 3.6, 2.6],
        "withdrawal_rate": [2.6, 4.5, 6.1],
    }
    terms = {"capacity": 100, "ratchets": [table], "ratchet_interpolation": kind}
    return case.replace(storage=dict.fromkeys(TERMS) | terms)


def desk():
    return gasjax.load_case(ROOT / "examples" / "desk.toml").replace(numerics={"paths": 1000})


def study(make, name):
    return pytest.param(make, id=name, marks=pytest.mark.study)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: ratcheted("linear", plain()), id="ratcheted", marks=pytest.mark.check),
        # `NOISE` is then four standard errors, which 18 slopes need if none is to miss by chance.
        study(lambda: plain().replace(numerics={"paths": 20_000}), "plain"),
        study(desk, "desk"),
        study(lambda: ratcheted("linear", desk()), "ratcheted desk"),
    ],
)
def test_from_half_to_twice_the_terms_the_value_and_its_slopes_are_those_of_value(make):
    case = make()
    function, model, curve, _ = gasjax.value_function(case)
    sizes = np.array(Amounts(case.storage, case.market.venue).sizes())

    def traced(factors):
        return function(model, curve, terms=dict(zip(TERMS, factors * sizes, strict=True)))

    def value(factors):
        return gasjax.value(scaled(case, factors), hedges=False).value

    factors = np.array(FACTORS)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(traced)))(jnp.array(factors))
    for each, found, slope in zip(factors, values, slopes, strict=True):
        bumps = STEP * np.diag(each)
        central = [(value(each + b) - value(each - b)) / (2 * b.sum()) for b in bumps]
        assert found == pytest.approx(value(each), rel=0.01)
        # Where a term hardly matters, its slope is little more than the noise of the shadow prices.
        allowed = np.maximum(0.1 * np.abs(central), NOISE * found / each)
        assert (abs(slope - np.array(central)) <= allowed).all()


@pytest.mark.study
def test_under_step_ratchets_the_slopes_are_those_between_the_values_jumps():
    """The value jumps wherever a change in a rate lets one more day start above a step."""
    case = ratcheted("step", plain())
    function, model, curve, _ = gasjax.value_function(case)
    sizes = np.array(Amounts(case.storage, case.market.venue).sizes())

    @jax.jit
    @jax.value_and_grad
    def traced(factors):
        return function(model, curve, terms=dict(zip(TERMS, factors * sizes, strict=True)))

    value, slopes = traced(np.ones(3))
    assert value == pytest.approx(gasjax.value(case, hedges=False).value, rel=0.01)
    central = [(traced(1 + bump)[0] - traced(1 - bump)[0]) / 0.02 for bump in 0.01 * np.eye(3)]
    assert slopes == pytest.approx(np.array(central), rel=0.1)


@pytest.mark.study
@pytest.mark.parametrize(("seed", "ratchets"), [(1, None), (2, "linear"), (3, "step")])
def test_gates_outages_and_losses_scale_as_they_do_in_a_case(seed, ratchets):
    case = random_case(seed, ratchets)
    function, model, curve, _ = gasjax.value_function(case)
    sizes = np.array(Amounts(case.storage, case.market.venue).sizes())
    for factors in np.array([(1, 1, 1), (1.02, 1.5, 1.2)]):
        found = function(model, curve, terms=dict(zip(TERMS, factors * sizes, strict=True)))
        result = gasjax.value(scaled(case, factors), hedges=False)
        assert found == pytest.approx(result.value, rel=0.01)


@pytest.mark.check
def test_costs_volatilities_and_cash_are_traced_and_each_path_has_its_payoff():
    case = with_model(small(), DESK).replace(
        market={"date": "2007-03-30", "volatilities": {"2007-06": 0.4}, "spot": 6.8}
    )
    function, model, curve, _ = gasjax.value_function(case)

    def payoffs(cost, fuel, volatility, spot):
        terms = {"injection_cost": cost, "withdrawal_fuel": fuel}
        given = {"terms": terms, "volatilities": volatility[None], "spot": spot}
        each = function(model, curve, **given, per_path=True)
        return each.mean(), each.std(ddof=1) / len(each) ** 0.5

    both = jax.jit(jax.value_and_grad(payoffs, (0, 1, 2, 3), has_aux=True))
    (value, error), slopes = both(*jnp.array([0.05, 0.01, 0.6, 6.2]))
    other = case.replace(
        storage={"injection_cost": 0.05, "withdrawal_fuel": 0.01},
        market={"volatilities": {"2007-06": 0.6}, "spot": 6.2},
    )
    result = gasjax.value(other, hedges=False, greeks=True)
    assert within(value, result.value, result.standard_error, errors=0.2)
    assert error == pytest.approx(result.standard_error, rel=0.02)
    names = "storage.injection_cost", "storage.withdrawal_fuel", "market.volatilities.2007-06"
    rows = result.greeks.loc[[*names, "spot"]]
    assert within(slopes, rows["derivative"], rows["standard_error"], errors=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"terms": {"capasity": 1}}, "Did you mean capacity"),
        ({"terms": {"capacity": "100 GWh"}}, "one bare number"),
        ({"terms": {"capacity": [1, 2]}}, "use jax.vmap"),
        ({"volatilities": [0.4]}, "uses no implied ones"),
    ],
)
def test_a_wrong_argument_is_named(given, message):
    function, model, curve, _ = gasjax.value_function(small())
    with pytest.raises(gasjax.InputError, match=message):
        function(model, curve, **given)


def test_volumes_cannot_be_traced_under_limits():
    case = small(storage={"limits": [{"flow": "withdrawal", "each": "month", "max": 90}]})
    function, model, curve, _ = gasjax.value_function(case)
    with pytest.raises(gasjax.InputError, match="Sweep it"):
        function(model, curve, terms={"capacity": 90.0})


@pytest.mark.study
def test_terms_that_cannot_be_met_are_refused():
    case = plain().replace(storage={"final_inventory": 90})
    function, model, curve, _ = gasjax.value_function(case)
    with pytest.raises(Exception, match="the contract cannot be met"):
        function(model, curve, terms={"injection_rate": 0.5}).block_until_ready()


def test_a_traced_input_out_of_its_range_is_refused():
    function, model, curve, _ = gasjax.value_function(small())
    for terms in {"injection_fuel": 1.5}, {"injection_rate": 0.0}:
        with pytest.raises(gasjax.InputError, match=f"{next(iter(terms))} must be"):
            function(model, curve, terms=terms)
