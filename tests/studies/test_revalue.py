"""Backtests that value the lease afresh, and the desk model in the studies."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.case.build import job_of
from gasjax.engine import stack
from gasjax.stages.simulate import all_prices
from tests.cases import small, with_model, within
from tests.models.test_desk import DESK, desk

OPTIONS = {"window": 2, "paths": 1000}


@pytest.fixture(scope="module", params=["spread", pytest.param("desk", marks=pytest.mark.study)])
def case(request):
    model = DESK if request.param == "desk" else {"kind": "spread", "preset": "henry-hub-2007"}
    terms = {"storage.end": "2007-05-15", "market.rate": 0.05, "market.bid_ask": 0.01}
    return with_model(small(terms), model | {"timing": "traded"})


@pytest.fixture(scope="module")
def revalued(case, sample_history):
    return gasjax.backtest(case, sample_history, [2007], revalue=8, **OPTIONS)


def test_with_no_second_valuation_the_accounts_are_the_engines_own(case, sample_history):
    plain, once = (
        gasjax.backtest(case, sample_history, [2007], revalue=n, **OPTIONS) for n in (None, 999)
    )
    assert once.ledger[plain.ledger.columns].to_numpy() == pytest.approx(
        plain.ledger.to_numpy(), abs=1e-3
    )


def test_daily_profits_sum_to_wealth_less_the_first_value(revalued):
    lease, ledger = revalued.years.loc[2007], revalued.ledger
    assert ledger["value"].count() == 4
    assert ledger["profit"].sum() == pytest.approx(lease["wealth_hedged"] - lease["value"])
    assert ledger["move"].cumsum().to_numpy() == pytest.approx(ledger["inventory"], abs=1e-3)
    assert ledger["inventory"].iloc[-1] == pytest.approx(0, abs=1e-3)
    assert revalued.plot("profit").axes
    assert revalued.plot("ratio").axes


def test_later_prices_change_no_value_nomination_or_order(case, sample_history, revalued):
    spot, futures = sample_history.spot.copy(), sample_history.futures.copy()
    # The gas of Friday 27 April sees Thursday's cash price and Wednesday's settlement.
    spot.loc["2007-04-27":] *= 1.3
    futures.loc["2007-04-26":] *= 0.8
    history = dataclasses.replace(sample_history, spot=spot, futures=futures)
    other = gasjax.backtest(case, history, [2007], revalue=8, **OPTIONS)
    for table in lambda r: r.ledger.loc[2007], lambda r: r.positions[2007]:
        ours, theirs = table(revalued), table(other)
        pd.testing.assert_frame_equal(ours[:"2007-04-27"], theirs[:"2007-04-27"], check_exact=True)
        assert not ours.equals(theirs)


@pytest.mark.study
def test_a_cluster_gives_the_same_leases(case, sample_history):
    from distributed import LocalCluster

    here = gasjax.backtest(case, sample_history, [2006, 2007], **OPTIONS)
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        there = gasjax.backtest(case, sample_history, [2006, 2007], scheduler=address, **OPTIONS)
    pd.testing.assert_frame_equal(there.years, here.years)


@pytest.mark.study
def test_a_lease_starts_in_each_month(case, sample_history):
    result = gasjax.backtest(case, sample_history, [2006], starts="monthly", **OPTIONS)
    assert result.years["start"].tolist() == [f"2006-{month:02}-01" for month in range(1, 13)]
    assert result.positions["2006-09"].index[-1] == pd.Timestamp("2006-10-14")
    assert result.extrinsic_ratios[2006] == pytest.approx(result.totals["extrinsic_ratio"])


@pytest.mark.check
def test_the_fit_recovers_the_desk_model_that_made_the_history():
    """The level does not move, and is low enough for nine years of prices to stay in range."""
    months = np.arange("2007-03", "2018-01", dtype="M8[M]")
    calm = {"preset": "henry-hub-2024-v2", "level": {"today": 0.5, "usual": 0.5, "scatter": 0}}
    calm |= {"spot": {"scale": 1.0}, "spreads": {"quiet": 1.0}}
    curve = dict.fromkeys(months.astype(str), 7.0)
    job = job_of(desk({"storage.end": "2018-01-01", "market.curve": curve}, model=calm))
    timeline, hub = job.lease.timeline, job.lease.timeline.hub
    path = job.executor(all_prices, job.model, timeline.market, job.fresh(250))
    days = timeline.market.moves & (timeline.days < np.datetime64("2016-06-01"))
    quoted, settled = (each[days] for each in timeline.timing.price_dates(hub, timeline.days))
    listed = timeline.months[None] >= hub.prompt(settled)[:, None]
    futures = np.where(listed, np.asarray(path.forwards[..., 0], float)[days], np.nan)
    history = gasjax.History(
        pd.Series(np.asarray(path.spot, float)[days, 0], pd.DatetimeIndex(quoted)),
        pd.DataFrame(futures, pd.DatetimeIndex(settled), job.lease.contracts),
    )
    found = gasjax.calibrate(history, "desk").parameters
    for key in (
        "memory",
        "slow_share",
        "slow_memory",
        "echo",
        "tails",
        "skew",
        "reaction",
        "persistence",
        "correlation",
        "overrule",
        "weekend",
        "scale",
    ):
        estimate, error = found.loc[f"spot.{key}", ["estimate", "robust_error"]]
        assert within(estimate, getattr(job.model.spot, key), error), key
    # The errors of these volatilities take the filtered level as known, so they are too small.
    for key, factor in {"medium": 0.5, "long": 0.5}.items():
        truth = factor * getattr(job.model.futures, key)
        assert found.loc[f"futures.{key}", "estimate"] == pytest.approx(truth, rel=0.15), key
    truths = {"futures.short": 0.5 * job.model.futures.short}
    truths["futures.medium_decay"] = job.model.futures.medium_decay
    truths |= {
        f"spreads.{k}": getattr(job.model.spreads, k) for k in ("carry", "width", "own", "quiet")
    }
    truths |= {f"spreads.months[{n}]": x for n, x in enumerate(job.model.spreads.months)}
    for name, truth in truths.items():
        estimate, error = found.loc[name, ["estimate", "robust_error"]]
        assert within(estimate, truth, error), name


@pytest.mark.study
def test_the_desk_model_has_all_that_the_others_have(sample_history):
    case = desk(market={"curve": sample_history.futures.loc["2007-03-08"].dropna()})
    result, rolled = gasjax.value(case, upper_bound=True), gasjax.rolling_intrinsic(case)
    assert result.upper_bound > result.value > rolled.rolling_intrinsic > result.intrinsic
    function, model, curve, _ = gasjax.value_function(case)
    assert within(function(model, curve), result.value, result.standard_error)
    risk = gasjax.model_risk(case, sample_history, 3, window=2, perturb=["spot", "futures"])
    assert min(risk.pi1, risk.pi2) > 0


@pytest.mark.check
def test_dates_that_are_fitted_in_stacks_earn_what_they_do_one_by_one(sample_history, monkeypatch):
    case = desk(storage={"start": "2007-04-20", "end": "2007-05-03"}, numerics={"paths": 250})
    case, recent = (
        case.replace({"numerics.precision": "float64"}),
        sample_history.between("2007", None),
    )
    alone = gasjax.backtest(case, recent, [2007], revalue=1).ledger
    monkeypatch.setattr(stack, "usual_stack", lambda _: 4)
    stacked = gasjax.backtest(case, recent, [2007], revalue=1).ledger
    assert stacked.to_numpy() == pytest.approx(alone.to_numpy(), abs=1e-6, nan_ok=True)
