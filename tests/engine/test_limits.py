"""Limits on totals under a model: in a valuation, a book and a backtest."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import gasjax
from gasjax.book.gas import GasAccount
from gasjax.case.build import job_of, lease_of
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.valuation import evaluate, fit_job, value_job
from tests.books import write_book
from tests.cases import ONE_FACTOR, ROOT, small, with_model, within
from tests.contract.test_limits import with_limits
from tests.contract.test_other_contracts import SAMPLES
from tests.engine.test_contracts import one_factor
from tests.engine.test_other_contracts import brackets
from tests.oracles.lattice import lattice_value
from tests.oracles.programme import programme_value
from tests.oracles.terms import Terms

OUT = {"flow": "withdrawal", "each": "month", "max": 20}
IN = {"flow": "injection", "each": "month", "max": 22}
CYCLES = {"flow": "injection", "max": 35}
LEAST = {"flow": "withdrawal", "each": "month", "min": 21}
DESK = {"kind": "desk", "preset": "henry-hub-2007"}


def limited(*limits):
    return one_factor({"injection_rate": 2, "withdrawal_rate": 3, "limits": limits})


def on_the_lattice(case, step=1):
    return lattice_value(case, *ONE_FACTOR["mean_reversion"], *ONE_FACTOR["volatility"], step, 101)


def keeps_its_terms(case, evaluation):
    terms, sample = Terms(case), evaluation.sample
    move, closing, spot = (
        daily[-len(terms.days) :].astype(float)
        for daily in (sample.move, sample.closing, sample.spot)
    )
    assert terms.overrun(move) < 2e-3
    assert terms.breach(closing, 1e-4) < 2e-4
    assert terms.cash(closing, spot) == pytest.approx(evaluation.wealth["unhedged"], abs=0.01)


@pytest.mark.parametrize(
    "limits",
    [[OUT], *(pytest.param(x, marks=pytest.mark.study) for x in ([CYCLES], [OUT, IN], [LEAST]))],
)
def test_the_value_comes_within_a_fifth_of_a_percent_of_the_lattice(limits):
    case = limited(*limits)
    result, exact = gasjax.value(case, upper_bound=True, hedges=False), on_the_lattice(case)
    assert exact < 0.98 * on_the_lattice(limited())
    assert brackets(result, exact)
    assert result.gap < 0.01
    keeps_its_terms(case, result._evaluation)


@pytest.mark.check
@pytest.mark.parametrize(
    ("seed", "ratchets"),
    [(seed, ratchets) for seed in range(14) for ratchets in (None, "linear", "step")],
)
def test_no_path_breaks_a_limit_or_the_lease_is_refused_with_the_programme(seed, ratchets):
    case = with_limits(seed, ratchets).replace(numerics={"paths": 250})
    try:
        job = job_of(case, hedges=False)
    except gasjax.InfeasibleError:
        assert programme_value(case) is None
        return
    keeps_its_terms(case, value_job(job).evaluation)


@pytest.mark.study
@pytest.mark.parametrize("other", [IN | {"max": 14}, {"flow": "withdrawal", "max": 38}])
def test_limits_that_stand_in_for_each_other_are_not_both_charged_for(other):
    """Their costs overlap, so a policy that added them would hold back twice."""
    case = limited(CYCLES, other)
    result, exact = gasjax.value(case, upper_bound=True, hedges=False), on_the_lattice(case)
    assert brackets(result, exact)
    keeps_its_terms(case, result._evaluation)


def test_a_limit_that_cannot_bind_costs_nothing():
    assert lease_of(limited(OUT | {"max": 93})).totals is None


@pytest.mark.check
def test_a_policy_that_breaks_a_limit_is_never_given_out():
    """With no margins, some paths of this lease fall short of a least."""
    job = job_of(with_limits(4).replace(numerics={"paths": 250}), hedges=False)
    careless = replace(job, lease=replace(job.lease, care=1e-9))
    with pytest.raises(gasjax.InputError, match="no policy was found"):
        evaluate(careless, fit_job(careless))


@pytest.mark.study
def test_triggers_greeks_and_terms():
    case = limited(OUT | {"used": 14}).replace(market={"date": "2007-04-20", "spot": 7.0})
    result = gasjax.value(case, greeks=True)
    for key, moves in (
        ("inject_below", ["inject", "idle"]),
        ("withdraw_above", ["idle", "withdraw"]),
    ):
        spots = (result.today[key] + step for step in (-0.02, 0.02))
        found = [gasjax.value(case.replace({"market.spot": s}), hedges=False) for s in spots]
        assert [each.today["action"] for each in found] == moves
    spent = case.replace({"storage.limits.0.used": 19.5, "market.spot": 12.0})
    assert gasjax.value(spent, hedges=False).today["volume"] == 0.5
    table = result.triggers([10, 20]).loc["2007-05-03"]
    assert (table["inject_below"] < table["withdraw_above"]).all()

    case = limited(OUT)
    result = gasjax.value(case, greeks=True)
    errors = result.greeks["standard_error"]
    costs = (case.replace({"storage.withdrawal_cost": cost}) for cost in (0.029, 0.031))
    slope = np.diff([on_the_lattice(each) for each in costs]).item() / 0.002
    name = "storage.withdrawal_cost"
    assert within(result.sensitivities[name], slope, errors[name] + 0.002 * abs(slope))
    rates = (case.replace({"storage.injection_rate": rate}) for rate in (1.75, 2.25))
    slope = np.diff([on_the_lattice(each, 0.25) for each in rates]).item() / 0.5
    assert result.terms["injection_rate"] == pytest.approx(slope, rel=0.05)


@pytest.mark.study
def test_rolling_keeps_to_the_limits():
    case = limited(OUT, IN)
    rolled, free = (gasjax.rolling_intrinsic(each, paths=250) for each in (case, limited()))
    assert rolled.wealth.min() >= rolled.intrinsic - 1e-6
    assert rolled.intrinsic < rolled.rolling_intrinsic < free.rolling_intrinsic
    # Any plan that gained on a curve that stands still would have broken a limit.
    still = case.replace({"model.volatility": [0.0]})
    assert gasjax.rolling_intrinsic(still, paths=250).trades == 0


@pytest.mark.check
def test_a_stack_gives_each_lease_its_own_value():
    jobs = [job_of(limited(OUT | {"max": most}), hedges=False) for most in (24, 26)]
    stacked = dict(value_jobs([Wanted(job) for job in jobs], most=2))
    for number, job in enumerate(jobs):
        alone = value_job(job).evaluation.value
        assert within(stacked[number].evaluation.value.mean, alone.mean, alone.error, errors=1)


@pytest.mark.check
@pytest.mark.parametrize("name", ["monthly_limits", "cycle_cap", "pipeline_tariff"])
def test_under_the_desk_model_the_gap_is_under_two_percent(name):
    folder = ROOT / "examples" if name == "pipeline_tariff" else SAMPLES
    case = gasjax.load_case(folder / f"{name}.toml")
    case = with_model(case, {"kind": "desk", "preset": "henry-hub-2024"})
    assert 0 < gasjax.value(case, upper_bound=True, hedges=False).gap < 0.02


def book_of(tmp_path, sample_file, volumes, **terms):
    case = with_model(small(storage={"limits": [IN | {"max": 10}]} | terms), DESK)
    trades = [f"{date},gas,field,,{volume},7.5" for date, volume in volumes.items()]
    return gasjax.load_book(write_book(tmp_path, {"field": case}, trades, spot=str(sample_file)))


def test_a_book_refuses_the_trade_that_breaks_a_limit(tmp_path, sample_file):
    book = book_of(tmp_path, sample_file, {f"2007-04-0{day}": 4 for day in (1, 2, 3)})
    with pytest.raises(gasjax.InputError, match=r"row 4: .* 2 above storage.limits\[0\].max"):
        gasjax.mark(book, "2007-04-05")


def test_a_limit_that_was_broken_in_a_past_month_is_only_warned_of(tmp_path, sample_file):
    book = book_of(tmp_path, sample_file, {f"2007-04-0{day}": 4 for day in (1, 2, 3)})
    trades = book.trades.gas, book.trades.place, book.history
    account = GasAccount.of(book.leases["field"], *trades, dt.date(2007, 5, 1))
    assert "injections from 2007-04-01 come to 2 above" in account.warnings[0]


@pytest.mark.study
def test_a_book_fills_in_what_is_used_and_nominates_no_more(tmp_path, sample_file):
    volumes = {"2007-04-27": 4, "2007-04-28": 4, "2007-04-29": 2, "2007-05-01": 4, "2007-05-02": 4}
    book = book_of(tmp_path, sample_file, volumes, final_inventory=30)
    marked = gasjax.mark(book, "2007-05-03", since="2007-04-27")
    assert marked.cases["field"].storage.limits[0].used == 8
    assert marked.nominations["field"]["move"] in (0, 2)
    assert marked.profit["parts"]["gas"] == pytest.approx(-18 * 7.5)


@pytest.mark.study
def test_a_book_marks_a_loan(tmp_path, sample_file):
    book = book_of(tmp_path, sample_file, {"2007-04-02": -5}, min_inventory=-20, limits=[])
    marked = gasjax.mark(book, "2007-04-04", since="2007-04-02")
    assert marked.cases["field"].storage.initial_inventory == pytest.approx(-5)
    assert marked.profit["parts"]["gas"] == pytest.approx(5 * 7.5)
    alone = gasjax.value(marked.cases["field"], hedges=False)
    assert within(marked.value, alone.value, 2**0.5 * alone.standard_error)


@pytest.mark.study
@pytest.mark.parametrize("revalue", [None, 1, 20])
def test_a_backtest_keeps_to_the_limits(sample_history, revalue):
    limits = [OUT, {"flow": "injection", "each": "month", "min": 5}]
    case = with_model(small(storage={"limits": limits, "end": "2007-05-15"}), DESK)
    case = case.replace(numerics={"paths": 250})
    moves = gasjax.backtest(case, sample_history, [2006], revalue=revalue).ledger.loc[2006]["move"]
    assert Terms(case).overrun(moves.to_numpy()[-44:]) < 2e-3
    assert moves.sum() == pytest.approx(0, abs=1e-3)
