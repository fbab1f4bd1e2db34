"""Limits on totals, on today's curve."""

import datetime as dt

import numpy as np
import pytest

import gasjax
from tests.cases import random_case, small
from tests.contract.test_other_contracts import SAMPLES, with_loan
from tests.oracles.programme import programme_value
from tests.oracles.terms import Terms


def with_limits(seed, ratchets=None):
    """A random lease or loan with up to three random limits, which may not be possible to meet."""
    random = np.random.default_rng([seed, 1])
    case = (with_loan if seed % 4 == 1 else random_case)(seed, ratchets)
    limits = []
    for _ in range(random.integers(1, 4)):
        limit, days = {"flow": random.choice(["injection", "withdrawal"]).item()}, 45
        if random.random() < 0.4:
            limit["each"], days = "month", 21
        elif random.random() < 0.5:
            first, days = int(random.integers(0, 25)), int(random.integers(5, 20))
            limit["from"] = case.storage.start + dt.timedelta(first)
            limit["to"] = limit["from"] + dt.timedelta(days)
        least, most = np.sort(random.uniform(0, 3.2 * days, 2))
        sides = [{"max": most}, {"max": least}, {"min": most}, {"min": least, "max": most}]
        limits.append(limit | sides[random.integers(4)])
    return case.replace({"storage.limits": limits})


def limited(*limits, **terms):
    return small(storage={"limits": limits} | terms)


@pytest.mark.parametrize(("name", "exact"), [("monthly_limits", 1_021_500), ("cycle_cap", 253_500)])
def test_the_samples_have_their_intrinsic_values(name, exact):
    case = gasjax.load_case(SAMPLES / f"{name}.toml")
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(exact, abs=1e-4)
    assert gasjax.parse_case(case.to_dict()).to_dict() == case.to_dict()


def matches_the_programme(case):
    if (exact := programme_value(case)) is None:
        with pytest.raises(gasjax.InfeasibleError, match=r"limits\[\d\].* conflicts with storage"):
            gasjax.intrinsic(case)
        return
    result, terms = gasjax.intrinsic(case), Terms(case)
    assert result.intrinsic == pytest.approx(exact, rel=1e-5, abs=1e-4)
    assert terms.breach(result.schedule["inventory"].to_numpy()[:, None], 1e-5) < 1e-4
    assert terms.overrun(result.schedule["move"].to_numpy()) < 1e-4


@pytest.mark.parametrize("seed", range(16))
def test_random_limits_match_a_programme_or_are_refused_with_it(seed):
    matches_the_programme(with_limits(seed))


@pytest.mark.study
@pytest.mark.parametrize("ratchets", [None, "linear", "step"])
@pytest.mark.parametrize("seed", range(16, 46))
def test_random_mixtures_of_all_terms_match_a_programme(seed, ratchets):
    matches_the_programme(with_limits(seed, ratchets))


MONTHLY = {"flow": "injection", "each": "month"}


@pytest.mark.parametrize(
    ("limits", "terms", "names"),
    [
        ([MONTHLY | {"max": 10}], {"final_inventory": 50}, r"\[0\].max .* storage.final_inventory"),
        (
            [{"flow": "withdrawal", "max": 900}, MONTHLY | {"max": 10}],
            {"gates": [{"from": "2007-06-01", "min": 30}]},
            r"limits\[1\].max \(10 a month\) conflicts with storage.gates\[0\].min \(30 on",
        ),
        (
            [MONTHLY | {"min": 20}, {"flow": "injection", "max": 50}],
            {},
            r"limits\[0\].min .* conflicts with storage.limits\[1\].max \(50\)\.",
        ),
        ([MONTHLY | {"min": 500}], {}, r"limits\[0\].min .* storage.injection_rate"),
        ([MONTHLY | {"min": 5, "max": 4}], {}, r"limits\[0\].min is above storage.limits\[0\].max"),
        ([MONTHLY | {"used": 5, "max": 4}], {}, r"limits\[0\].used is above"),
    ],
)
def test_a_conflict_is_named(limits, terms, names):
    with pytest.raises(gasjax.InfeasibleError, match=names):
        gasjax.intrinsic(limited(*limits, **terms))


@pytest.mark.parametrize(
    ("terms", "hint"),
    [
        ({"limits": [{"flow": "injection", "max": "30 MMBtu/month"}]}, 'add each = "month"'),
        ({"fixed_cost": "2.1m EUR/year"}, "Divide a yearly one by 12"),
    ],
)
def test_an_amount_by_the_month_or_the_year_is_told_how_to_write_it(terms, hint):
    with pytest.raises(gasjax.InputError, match=hint):
        small(storage=terms)


def test_what_is_used_counts_in_the_month_that_has_begun_only():
    case = limited(MONTHLY | {"max": 30, "used": 22}, initial_inventory=22, final_inventory=90)
    plan = gasjax.intrinsic(case.replace({"market.date": "2007-04-20"}))
    assert plan.monthly["bought"].tolist() == pytest.approx([8, 30, 30])
    with pytest.raises(gasjax.InfeasibleError, match="`used` counts too"):
        gasjax.intrinsic(case.replace({"market.date": "2007-04-20", "storage.limits.0.used": 23}))


def test_rounded_trades_do_not_make_a_tight_lease_impossible():
    case = limited(MONTHLY | {"max": 30, "used": 22.001}, initial_inventory=22, final_inventory=90)
    plan = gasjax.intrinsic(case.replace({"market.date": "2007-04-20"}))
    assert plan.schedule["inventory"].iloc[-1] == pytest.approx(90)


@pytest.mark.parametrize(
    ("limit", "date", "doubt"),
    [
        (
            {"max": 50},
            "2007-04-20",
            "used is not given, so no injection is counted since 2007-04-01",
        ),
        ({"max": 50, "used": 5}, "2007-05-01", "used has no effect"),
        ({"max": 50, "from": "2008-01-01"}, "2007-04-01", "lies outside the lease"),
        ({"max": 50, "used": 30}, "2007-04-05", "more than the rates allow"),
        ({"max": 0.25}, "2007-04-01", 'write "25%"'),
    ],
)
def test_doubtful_limits_are_warned_of(limit, date, doubt):
    case = limited(MONTHLY | limit).replace({"market.date": date})
    assert any(doubt in warning for warning in gasjax.intrinsic(case).warnings)
