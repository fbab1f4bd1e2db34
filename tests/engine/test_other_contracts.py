"""Loans and swings under a model: in a valuation, a book and a backtest."""

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.case.build import job_of
from gasjax.engine.valuation import value_job
from tests.books import write_book
from tests.cases import ONE_FACTOR, ROOT, small, with_model, within
from tests.contract.test_other_contracts import SAMPLES, random_swing, with_loan
from tests.engine.test_contracts import exact_value, one_factor, operate
from tests.oracles.swing import swing_lattice
from tests.oracles.terms import Terms

LOAN = {
    "capacity": 25,
    "min_inventory": -15,
    "loan_cost": 0.002,
    "final_inventory": {"min": -4, "max": 6, "price": 7.1},
    "gates": [],
    "injection_rate": 3,
    "withdrawal_rate": 4,
}
SWING = {"start": "2007-04-01", "end": "2007-07-01", "daily_min": 1, "daily_max": 3}
SWING |= {"total_min": 180, "total_max": 220, "strike": 7.2, "penalty": 0.4}


def swing(changes=None, model=None):
    case = small(market={"bid_ask": 0.01}).replace(storage=None, swing=SWING | (changes or {}))
    return with_model(case, model) if model else case


def brackets(result, exact):
    """The lattice's value is inside the bracket, and the value is within 0.2% of it."""
    error = 4 * result.standard_error
    return (
        0.998 * exact - error
        < result.value
        < exact + error
        < 1.001 * result.upper_bound + 2 * error
    )


def test_a_loan_comes_within_a_fifth_of_a_percent_of_the_lattice():
    case = one_factor(LOAN)
    result = gasjax.value(case, upper_bound=True)
    assert brackets(result, exact_value(case, 1))
    assert result.inventory["5%"].min() == -15


def test_a_fee_at_the_break_even_leaves_nothing():
    case = one_factor(LOAN | {"fixed_cost": 4})
    result = gasjax.value(case)
    assert result.net_value == pytest.approx(result.value - result.hedge_cost - result.fixed_cost)
    assert result.per_unit["net_value"] == pytest.approx(result.net_value / 40)
    fees = {name: 4 + fee["per_month"] for name, fee in result.break_even.items()}
    mean, low = (gasjax.value(case.replace({"storage.fixed_cost": fees[n]})) for n in fees)
    assert mean.net_value == pytest.approx(0, abs=1e-9)
    assert low.band[0] == pytest.approx(low.fixed_cost)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_loans_terms_hold_on_every_path(seed):
    case = with_loan(seed)
    evaluation, terms = operate(case), Terms(case)
    sample = evaluation.sample
    closing, spot = (x[-len(terms.days) :].astype(float) for x in (sample.closing, sample.spot))
    assert terms.breach(closing, 1e-4) < 2e-4
    assert terms.cash(closing, spot) == pytest.approx(evaluation.wealth["unhedged"], abs=0.01)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_no_path_of_a_swing_breaks_its_terms(seed):
    case = random_swing(seed).replace(model=ONE_FACTOR, numerics={"paths": 500, "levels": 41})
    terms, evaluation = case.swing, value_job(job_of(case, hedges=False)).evaluation
    takes = -evaluation.sample.move[3:].astype(float)
    assert terms.daily_min - 1e-3 < takes.min() < takes.max() < terms.daily_max + 1e-3
    least = terms.total_min if terms.penalty is None else 0
    assert (
        least - 0.01 < takes.sum(axis=0).min() <= takes.sum(axis=0).max() < terms.total_max + 0.01
    )
    assert evaluation.value.mean > gasjax.intrinsic(case).intrinsic


def test_the_published_swing():
    """Lemaire, Pagès and Yeo (2023) give 65.26."""
    case = gasjax.load_case(SAMPLES / "swing_month.toml")
    exact = swing_lattice(case, 2)
    assert exact == pytest.approx(65.32, abs=0.02)
    result = gasjax.value(case, upper_bound=True, hedges=False)
    assert brackets(result, exact)
    assert result.standard_error < 0.001 * exact


@pytest.mark.study
@pytest.mark.parametrize("changes", [{}, {"penalty": None}, {"daily_min": 0.5, "daily_max": 3.25}])
def test_a_swing_with_a_daily_minimum_matches_the_lattice(changes):
    case = swing(changes, ONE_FACTOR).replace(numerics={"paths": 5000})
    result = gasjax.value(case, upper_bound=True, hedges=False)
    assert brackets(result, swing_lattice(case, 0.25))


@pytest.mark.study
def test_a_swings_greeks_triggers_and_rolling_plan():
    market = {"date": "2007-04-01", "spot": 7.0}
    case = swing(model=ONE_FACTOR).replace(market=market, numerics={"paths": 5000})
    result = gasjax.value(case, greeks=True)
    trigger = result.today["take_above"]
    takes = [
        gasjax.value(case.replace({"market.spot": trigger + step}), hedges=False).today["volume"]
        for step in (-0.02, 0.02)
    ]
    assert takes[0] == 1 < takes[1]
    change, error = (
        gasjax.sweep(case, "swing.strike", [7.19, 7.21]).table[["change", "change_error"]].iloc[1]
    )
    own = result.greeks["standard_error"]["swing.strike"]
    assert within(result.sensitivities["swing.strike"], change / 0.02, np.hypot(error / 0.02, own))
    assert not [key for key in result.sensitivities if key.startswith("storage")]
    for firm in case, case.replace({"swing.penalty": None}):
        rolled = gasjax.rolling_intrinsic(firm.replace({"market.date": "2007-03-12"}), paths=250)
        assert rolled.wealth.min() >= rolled.intrinsic - 1e-6
        still = firm.replace({"model.volatility": [0.0], "market.date": "2007-03-12"})
        assert gasjax.rolling_intrinsic(still, paths=250).trades == 0


@pytest.mark.study
def test_the_worth_of_a_swings_larger_total_is_that_of_the_lattice():
    case = swing(model=ONE_FACTOR).replace(numerics={"paths": 5000})
    result = gasjax.value(case, greeks=True, hedges=False)
    low, high = (swing_lattice(case.replace({"swing.total_max": q}), 0.25) for q in (215.5, 224.5))
    error = result.greeks["standard_error"]["terms.total_max"]
    assert within(result.terms["total_max"], (high - low) / 9, error + 1e-3)


@pytest.mark.check
@pytest.mark.parametrize("name", ["park_and_loan", "swing"])
def test_under_the_desk_model_the_gap_is_under_two_percent(name):
    result = gasjax.value(gasjax.load_case(ROOT / "examples" / f"{name}.toml"), upper_bound=True)
    assert 0 < result.gap < 0.02


def test_a_book_refuses_a_take_that_the_swing_does_not_allow(tmp_path, sample_file):
    takes = ["2007-04-01,gas,supply,,-2,7.5", "2007-04-02,gas,supply,,-0.5,7.5"]
    book = gasjax.load_book(write_book(tmp_path, {"supply": swing()}, takes, spot=str(sample_file)))
    with pytest.raises(gasjax.InputError, match=r"row 3: .* 0.5 is taken, below swing.daily_min"):
        gasjax.mark(book, "2007-04-03")


@pytest.mark.study
def test_a_book_fills_in_what_was_taken_and_counts_the_strike(tmp_path, sample_file):
    takes = ["2007-04-01,gas,supply,,-2,7.5", "2007-04-02,gas,supply,,-3,7.0"]
    case = swing(model={"kind": "desk", "preset": "henry-hub-2007"})
    book = gasjax.load_book(write_book(tmp_path, {"supply": case}, takes, spot=str(sample_file)))
    marked = gasjax.mark(book, "2007-04-03", since="2007-04-01")
    assert marked.cases["supply"].swing.taken == pytest.approx(5, abs=1e-3)
    assert marked.profit["parts"]["gas"] == pytest.approx(2 * 0.3 - 3 * 0.2)
    assert marked.nominations["supply"]["action"] == "take"
    assert sum(marked.delta.values()) > 89


@pytest.mark.study
@pytest.mark.parametrize("revalue", [None, 20])
def test_a_backtest_of_a_swing_pays_what_its_takes_earned(sample_history, revalue):
    strikes = {"2007-04": 7.0, "2007-05": 7.1, "2007-06": 7.2}
    case = swing({"strike": strikes, "penalty": None}, {"kind": "desk", "preset": "henry-hub-2007"})
    ledger = gasjax.backtest(case, sample_history, [2006], revalue=revalue).ledger.loc[2006][1:]
    takes, strike = -ledger["move"], 7 + (pd.DatetimeIndex(ledger.index).month - 4) / 10
    assert takes.between(1 - 1e-3, 3 + 1e-3).all()
    assert 180 - 0.01 < takes.sum() < 220 + 0.01
    assert ledger["cash"].sum() == pytest.approx(
        takes @ (ledger["spot"] - 0.005 - strike), abs=0.01
    )
