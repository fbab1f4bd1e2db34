import numpy as np
import pytest

import gasjax
from tests.cases import random_case, small
from tests.oracles.programme import programme_value

SEASONS = [
    {"from": "2007-04-01", "to": "2007-05-31", "withdrawal": 0},
    {"from": "2007-05-01", "to": "2007-06-30", "injection": 0},
]


def ratchet(start, inventory=(0,), injection=(4,), withdrawal=(6,)):
    rates = {"injection_rate": injection, "withdrawal_rate": withdrawal}
    return {"from": start, "inventory": inventory, **rates}


def ratcheted(*tables, **terms):
    rates = {"injection_rate": None, "withdrawal_rate": None}
    return small(storage=rates | {"ratchets": tables} | terms)


def test_inject_in_april_idle_in_may_withdraw_in_june():
    by_table = ratcheted(
        ratchet("2007-04-01", withdrawal=[0]),
        ratchet("2007-05-01", injection=[0], withdrawal=[0]),
        ratchet("2007-06-01", injection=[0]),
    )
    for case in small(storage={"outages": SEASONS}), by_table:
        result = gasjax.intrinsic(case)
        assert result.positions.tolist() == pytest.approx([100, 0, -100])
        curve = case.market.curve
        assert result.intrinsic == pytest.approx(100 * (curve["2007-06"] - curve["2007-04"]))


def test_a_rate_that_shares_no_step_with_capacity_or_inventory():
    terms = {"capacity": 50, "injection_rate": 0.7, "withdrawal_rate": 0.7}
    case = small(storage=terms | {"initial_inventory": 3.3})
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(programme_value(case))


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"ratchets": [ratchet("2009-01-01")]}, "storage.ratchets[0] (2009-01-01) starts after"),
        ({"gates": [{"from": "2009-01-01", "min": 5}]}, "storage.gates[0] (2009-01-01) lies"),
        ({"outages": [{"from": "2006-01-01", "injection": 0}]}, "storage.outages[0] (2006-01-01)"),
    ],
)
def test_a_term_outside_the_lease_is_named(terms, named):
    result = gasjax.intrinsic(small(storage=terms))
    assert result.intrinsic == gasjax.intrinsic(small()).intrinsic
    assert any(named in warning for warning in result.warnings)


@pytest.mark.parametrize("date", ["2007-07-01", "2007-08-15"])
def test_a_valuation_date_on_or_after_the_end(date):
    with pytest.raises(gasjax.InputError, match=r"market\.date .* is not before storage\.end"):
        small(market={"date": date})


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (
            {"gates": [{"from": "2007-04-11", "min": 50}]},
            ["2007-04-11", "gates[0].min (50)", "injection_rate", "at most 40"],
        ),
        (
            {"gates": [{"from": "2007-06-25", "min": 100}]},
            ["2007-07-01", "final_inventory", "gates[0].min", "withdrawal_rate", "at least 64"],
        ),
        (
            {"gates": [{"from": "2007-05-01", "min": 60}, {"from": "2007-05-01", "max": 50}]},
            ["2007-05-01", "gates[0].min", "gates[1].max"],
        ),
        ({"initial_inventory": 120}, ["2007-04-01", "initial_inventory", "capacity"]),
        ({"min_inventory": 10, "initial_inventory": 10}, ["final_inventory", "min_inventory"]),
        (
            {"outages": SEASONS, "injection_rate": 1, "final_inventory": 50},
            ["2007-07-01", "final_inventory", "outages[1]", "at most 30"],
        ),
    ],
)
def test_an_impossible_contract_names_the_first_date_and_the_terms(terms, words):
    with pytest.raises(gasjax.InfeasibleError) as refusal:
        gasjax.value(small(storage=terms))
    assert [word for word in words if word not in str(refusal.value)] == []


@pytest.mark.parametrize("rate", [0.1, 0.7, 1 / 3, 100 / 91, 1e-7 / 3, 1e9 / 7])
def test_a_contract_with_no_slack_is_not_refused_over_rounding(rate):
    full = {"capacity": 91 * rate, "final_inventory": 91 * rate, "injection_rate": rate}
    assert gasjax.intrinsic(small(storage=full)).schedule["move"].to_numpy() == pytest.approx(rate)
    with pytest.raises(gasjax.InfeasibleError):
        gasjax.intrinsic(small(storage=full | {"injection_rate": rate * (1 - 1e-6)}))


def test_it_refuses_exactly_what_a_linear_programme_cannot_solve():
    random, refused = np.random.default_rng(0), []
    for seed in range(40):
        low = random.uniform(0, 100)
        gate = {"from": f"2021-04-{random.integers(11, 30)}", "min": low, "max": low + 3}
        case = random_case(seed)
        case = case.replace(storage={"gates": [*case.storage.gates, gate]})
        try:
            refused.append(gasjax.intrinsic(case) is None)
        except gasjax.InfeasibleError:
            refused.append(True)
        assert refused[-1] == (programme_value(case) is None), seed
    assert 5 < sum(refused) < 35


def test_days_before_the_first_ratchet_table_need_rates():
    with pytest.raises(gasjax.InputError, match="no rates on 2007-04-01"):
        gasjax.intrinsic(ratcheted(ratchet("2007-05-01")))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([ratchet("2007-04-01", [0, 50])], "inventory, injection_rate and withdrawal_rate"),
        ([ratchet("2007-04-01", [50, 0], [4, 4], [6, 6])], "must rise from row to row"),
        ([ratchet("2007-04-01", [0, 9, 9, 9], [4] * 4, [6] * 4)], "one inventory three times"),
        ([ratchet("2007-04-01")] * 2, "two ratchets start on 2007-04-01"),
        ([ratchet("2007-04-01", [10])], "no rates below an inventory of 10"),
    ],
)
def test_a_wrong_ratchet_table_is_refused(tables, cause):
    with pytest.raises(gasjax.InputError, match=cause):
        gasjax.intrinsic(ratcheted(*tables))


def test_ratchet_tables_that_say_less_than_they_seem_to_are_named():
    short = ratchet("2007-03-01", [0, 50], [4, 4], [6, 6])
    result = gasjax.intrinsic(ratcheted(ratchet("2007-01-01", injection=[1]), short))
    assert result.intrinsic == pytest.approx(gasjax.intrinsic(small()).intrinsic)
    replaced, ends = result.warnings
    assert "ratchets[0] (2007-01-01) is replaced" in replaced
    assert "ratchets[1] ends at 50" in ends


@pytest.mark.parametrize("slope", [1, 1.5, 4])
@pytest.mark.parametrize("seed", range(3))
def test_rates_that_fall_as_fast_as_inventory_rises_or_faster(seed, slope):
    """A fuller store then reaches less than an emptier one."""
    fast = 3 + 4 * slope
    table = ratchet("2021-04-10", [0, 50, 54, 100], [fast, fast, 3, 3], [3, 3, fast, fast])
    terms = {"gates": [], "loss": 0, "initial_inventory": 45, "final_inventory": "free"}
    case = random_case(seed, "linear", days=16).replace(storage=terms | {"ratchets": [table]})
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(programme_value(case), rel=1e-5)
