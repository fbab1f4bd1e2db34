"""Fees by date, ratchets for one direction, and gates with a penalty."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.book.gas import GasAccount
from gasjax.studies.leases import months_later
from tests.cases import ONE_FACTOR, random_case, small, with_model
from tests.oracles.lattice import lattice_value
from tests.oracles.programme import programme_value
from tests.oracles.terms import Terms

PRINTED = {
    "capacity": 40,
    "injection_rate": 3,
    "withdrawal_rate": 4,
    "injection_cost": {"2007-04": 0.02, "2007-05-10": 0.3, "2007-06": 0.0},
    "withdrawal_fuel": {"2007-03": "1%", "2007-06": "4%"},
    "final_inventory": {"min": 0, "price": 6.0},
    "gates": [
        {"from": "2007-05-15", "to": "2007-05-17", "min": 21, "max": 33, "penalty": 0.1},
        {"from": "2007-05-16", "min": 30, "penalty": 0.2},
        {"from": "2007-07-01", "min": 10, "penalty": 1.5},
    ],
}


def mixture(seed, ratchets, limited=False, days=24):
    case = random_case(seed, ratchets, days)
    random, storage = np.random.default_rng(1000 + seed), case.to_dict()["storage"]

    def day(number):
        return str(case.storage.start + dt.timedelta(int(number)))

    for key in "injection_cost", "withdrawal_cost", "holding_cost", "injection_fuel":
        starts = 0, *random.choice(np.arange(1, days), 2, replace=False)
        storage[key] = {day(n): storage[key] * random.uniform(0, 4) for n in starts}
    for first in 0, days, *random.choice(days, 3):
        low, high = np.sort(random.uniform(0, 100, 2))
        terms = {"min": low, "max": high, "penalty": random.uniform(0, 0.4)}
        storage["gates"].append({"from": day(first), "to": day(first + 2), **terms})
    if ratchets:
        first, second = storage["ratchets"]
        own = {"from": day(0), "inventory": [0, random.uniform(20, 80), 100]}
        own["withdrawal_rate"] = first.pop("withdrawal_rate")
        del second[["injection_rate", "withdrawal_rate"][seed % 2]]
        storage["ratchets"].append(own)
    if limited:
        flows = "injection", "withdrawal"
        storage["limits"] = [{"flow": flow, "each": "month", "max": 45} for flow in flows]
    return gasjax.parse_case(case.to_dict() | {"storage": storage})


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("ratchets", [None, "linear", "step"])
@pytest.mark.parametrize("seed", range(5))
def test_mixtures_match_a_programme(seed, ratchets, limited):
    case = mixture(seed, ratchets, limited)
    result, terms = gasjax.intrinsic(case), Terms(case)
    assert result.intrinsic == pytest.approx(programme_value(case), rel=1e-5, abs=1e-4)
    closing = result.schedule["inventory"].to_numpy()[:, None]
    assert terms.breach(closing, 1e-5) < 1e-5
    assert terms.cash(closing, [d.price for d in terms.days]) == pytest.approx(result.intrinsic)


@pytest.fixture(scope="module")
def printed():
    case = with_model(small(storage=PRINTED, market={"rate": 0.05}), ONE_FACTOR)
    return case.replace(numerics={"paths": 3000})


def on_lattice(case):
    return lattice_value(case, *ONE_FACTOR["mean_reversion"], *ONE_FACTOR["volatility"])


@pytest.mark.check
def test_the_lattice_value_lies_inside_the_bracket(printed):
    result, exact = gasjax.value(printed, upper_bound=True, hedges=False), on_lattice(printed)
    found = result.to_dict()
    assert found["upper_bound_exact"]
    assert found["value"] - 4 * found["standard_error"] < exact
    assert exact < found["upper_bound"] + 4 * found["upper_bound_error"]
    assert found["gap"] < 0.01
    assert "0.3 from 2007-05-10" in result.to_html()


@pytest.mark.check
def test_a_ratchet_for_one_direction_comes_near_the_lattice(printed):
    table = {"from": "2007-04-01", "inventory": [0, 15, 30], "withdrawal_rate": [2, 3, 4]}
    case = printed.replace(
        storage={"withdrawal_rate": None, "ratchet_interpolation": "step", "ratchets": [table]}
    )
    result, exact = gasjax.value(case, hedges=False), on_lattice(case)
    assert 0.99 * exact < result.value < exact + 4 * result.standard_error


@pytest.mark.check
def test_a_duty_grows_with_a_traced_capacity(printed):
    function, model, curve, _ = gasjax.value_function(printed)
    gates = [g | {k: 2 * g[k] for k in ("min", "max") if k in g} for g in PRINTED["gates"]]
    larger = printed.replace(storage={"capacity": 80, "gates": gates})
    assert function(model, curve, terms={"capacity": 80.0}) == pytest.approx(
        on_lattice(larger), rel=0.01
    )


def test_a_book_pays_the_fees_and_duties_of_the_days_that_have_passed():
    history = gasjax.sample_history("2007-01-01", "2007-07-31")
    days = pd.to_datetime(["2007-05-09", "2007-05-10"])
    trades = pd.DataFrame({"date": days, "volume": 3.0, "price": 5.0})
    account = GasAccount.of(small(storage=PRINTED), trades, "", history, dt.date(2007, 5, 20))
    fees, duties = 3 * 0.02 + 3 * 0.3, 3 * 0.1 * (21 - 6) + 0.2 * (30 - 6)
    assert account.cash.sum() == pytest.approx(-30 - fees - duties)


def test_a_backtest_moves_the_dates_of_fees():
    assert months_later(PRINTED["injection_cost"], 12) == {
        "2008-04": 0.02,
        "2008-05-10": 0.3,
        "2008-06": 0.0,
    }


@pytest.mark.parametrize("rate", [9_999.996, 10_000, 12_345.678])
def test_a_nomination_at_the_full_rate_is_that_rate(rate):
    terms = {"capacity": 333_337, "injection_rate": rate, "withdrawal_rate": 17_003}
    case = with_model(small(storage=terms, market={"date": "2007-04-02", "spot": 1.0}), ONE_FACTOR)
    assert gasjax.value(case, hedges=False).today["volume"] == rate


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"injection_cost": {"2007-05": 0.1}}, "begins with 2007-05, after start"),
        ({"injection_cost": {"April": 0.1}}, "must be months or days"),
        ({"injection_cost": {"2007-04": 0.1, "2007-04-01": 0.2}}, "two entries for one day"),
        ({"injection_fuel": {"2007-04": 2}}, 'write "2%"'),
        ({"ratchets": [{"from": "2007-05-01", "inventory": [0]}]}, "gives no rates"),
        (
            {"ratchets": [{"from": "2007-04-01", "inventory": [0], "injection_rate": [1]}]},
            "injection_rate would never apply",
        ),
        ({"gates": [{"from": "2007-05-01", "min": 1, "penalty": 1}] * 9}, "shares a day with 8"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.intrinsic(small(storage=terms))
