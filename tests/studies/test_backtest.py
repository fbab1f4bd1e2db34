from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.case.build import job_of
from gasjax.engine.pipeline import replay
from gasjax.engine.valuation import evaluate, fit_job
from gasjax.market.observed import PricePaths
from gasjax.stages.simulate import all_prices
from tests.cases import small
from tests.oracles.terms import Terms

TIMINGS = ["paper", "traded"]


def case_of(timing):
    return small(model={"timing": timing}, market={"bid_ask": 0.02})


def one_year(history, timing):
    return gasjax.backtest(case_of(timing), history, [2007], lead=20)


def changed(history, first, last=None, spot=True):
    """With other prices from one day to another."""
    random, span = np.random.default_rng(0), slice(first, last)
    prices, futures = history.spot.copy(), history.futures.copy()
    futures.loc[span] *= random.uniform(0.6, 1.5, futures.loc[span].shape)
    prices.loc[span] *= random.uniform(0.6, 1.5, prices.loc[span].shape) ** spot
    return replace(history, spot=prices, futures=futures)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("first", ["2007-03-13", "2007-05-09"])
def test_later_prices_change_nothing_before_them(sample_history, timing, first):
    usual, other = (one_year(h, timing) for h in (sample_history, changed(sample_history, first)))
    eve = pd.Timestamp(first) - pd.Timedelta(days=1)
    assert other.models == usual.models
    assert other.years["value"].equals(usual.years["value"])
    assert other.ledger.loc[2007].loc[:eve].equals(usual.ledger.loc[2007].loc[:eve])
    assert other.positions[2007].loc[:eve].equals(usual.positions[2007].loc[:eve])
    assert not other.ledger["move"].equals(usual.ledger["move"])


@pytest.mark.parametrize(("timing", "sees_it"), [("paper", True), ("traded", False)])
def test_as_traded_a_days_settlement_cannot_change_its_nomination(sample_history, timing, sees_it):
    """As traded, a Wednesday's nomination is Thursday's flow."""
    usual, moved = one_year(sample_history, timing).ledger.loc[2007, "move"], []
    for day in pd.date_range("2007-04-11", periods=5, freq="14D"):
        flow = day + pd.Timedelta(days=int(timing == "traded"))
        other = one_year(changed(sample_history, day, day, spot=False), timing)
        moved.append(not other.ledger.loc[2007, "move"][:flow].equals(usual[:flow]))
    assert any(moved) == sees_it


def test_as_traded_a_weekend_has_one_price_and_one_decision(sample_history):
    """Nothing that is quoted after Friday's cash trading reaches Saturday, Sunday or Monday."""
    usual = one_year(sample_history, "traded")
    other = one_year(
        changed(changed(sample_history, "2007-05-12"), "2007-05-11", spot=False), "traded"
    )
    ledger, weekend = usual.ledger.loc[2007], slice("2007-05-12", "2007-05-14")
    assert ledger.loc[weekend, "spot"].tolist() == pytest.approx(
        [sample_history.spot["2007-05-11"]] * 3
    )
    assert other.ledger.loc[2007].loc[weekend, "move"].equals(ledger.loc[weekend, "move"])
    by_price = ledger.groupby("spot")["move"]
    assert (by_price.min() * by_price.max() >= 0).all(), "no nomination both buys and sells"
    assert "traded timing" in usual.summary()
    spot = gasjax.value(case_of("traded")).spot.loc["2007-05-11":"2007-05-15", "95%"]
    assert (spot.diff().abs() > 1e-4).tolist() == [False, True, False, False, True]


@pytest.mark.parametrize("timing", TIMINGS)
def test_the_ledger_adds_up(sample_history, timing):
    result, terms = one_year(sample_history, timing), Terms(case_of(timing))
    ledger, year, held = result.ledger.loc[2007], result.years.loc[2007], result.positions[2007]
    closing, spot = (ledger[name].to_numpy()[-91:, None] for name in ("inventory", "spot"))
    assert terms.breach(closing, 0) < 1e-4
    assert terms.cash(closing, spot).item() == pytest.approx(year["wealth_unhedged"], abs=0.01)
    flows = ledger["cash"] + ledger["futures_pathwise"] - ledger["fees_pathwise"]
    assert flows.sum() == pytest.approx(year["wealth_hedged"])
    extrinsic = year[["wealth_hedged", "value"]] - year["intrinsic"]
    assert result.totals["extrinsic_ratio"] == pytest.approx(np.divide(*extrinsic))

    # An order fills at the settlement of the day on which it is given.
    futures = sample_history.futures.loc["2007-03-01":"2007-07-01", held.columns].ffill()
    if timing == "traded":
        futures = futures.loc["2007-03-09":"2007-06-28"]
        held = (
            held.loc[futures.index[1:]].set_axis(futures.index[:-1]).reindex(futures.index).ffill()
        )
    else:
        futures = futures.reindex(held.index, method="ffill")
    gains = np.nansum((held * futures.diff().shift(-1)).to_numpy())
    assert ledger["futures_pathwise"].sum() == pytest.approx(gains, abs=0.02)
    trades = np.abs(np.diff(held.to_numpy(), axis=0, prepend=0)).sum()
    assert ledger["fees_pathwise"].sum() == pytest.approx(0.01 * trades, rel=0.02)


@pytest.mark.study
def test_by_default_every_covered_year_even_one_with_no_past(sample_history):
    stages = []
    result = gasjax.backtest(
        case_of("paper"), sample_history, lead=20, progress=lambda stage, _: stages.append(stage)
    )
    assert result.years["calibrated"].to_dict() == {year: year > 2003 for year in range(2003, 2008)}
    assert any(w.startswith("2003: There is too little earlier data") for w in result.warnings)
    assert stages[-1] == "The lease of 2007"


def test_what_cannot_be_replayed_is_refused(sample_history):
    whole, case = sample_history, case_of("paper")
    spot, futures = whole.spot.copy(), whole.futures.copy()
    futures.loc["2007-04-02":"2007-04-20", "2007-07"] = np.nan
    for history, cause in (
        (whole.between(None, "2007-06-01"), "no spot up to 2007-06-29"),
        (replace(whole, futures=futures), "no price for the contract 2007-07 on 2007-04-07"),
        (replace(whole, spot=spot.drop(spot["2007-04":"2007-05"].index)), "Fill the gap"),
        (spot, "Make one with gasjax.read_history"),
    ):
        with pytest.raises(gasjax.InputError, match=cause):
            gasjax.backtest(case, history, [2007], lead=20)
    with pytest.raises(gasjax.InputError, match="The lease of 2003: The history has no spot up"):
        gasjax.backtest(case, whole.between(None, "2003-05-01"))


@pytest.mark.parametrize("timing", ["paper", pytest.param("traded", marks=pytest.mark.study)])
def test_replaying_a_simulated_path_gives_its_simulated_wealth(timing):
    """In float64. In float32, rounding tips about one close decision in 500."""
    job = job_of(case_of(timing).replace(numerics={"precision": "float64"}))
    strategy, market = fit_job(job), job.lease.timeline.market
    simulated = evaluate(job, strategy).wealth
    prices = jax.device_get(
        job.executor(all_prices, job.model, job.lease.timeline.market, job.fresh(1000))
    )
    live = market.expiry[None] >= np.arange(market.days)[:, None]
    for number in range(5):
        forwards = np.where(live, prices.forwards[..., number], np.nan)
        path = PricePaths(prices.spot[:, number, None], forwards[..., None])
        record = job.run(replay, *strategy[:2], path.padded(job.problem.market))
        cash, gains, fees = (np.asarray(a)[: market.days].sum(0) for a in record[2:5])
        replayed = np.append(cash, cash + gains - fees)
        expected = [wealth[number] for wealth in simulated.values()]
        assert replayed * job.lease.working_gas == pytest.approx(expected, abs=0.05)


def test_a_day_like_february_2021_and_a_gap_in_spot_stay_tame(sample_history):
    spot = sample_history.spot.drop(sample_history.spot["2007-04-16":"2007-04-27"].index)
    spot["2007-05-16"] *= 8
    result = one_year(replace(sample_history, spot=spot), "paper")
    assert result.ledger.loc[(2007, "2007-05-16"), "move"] <= 0
    assert result.positions[2007].abs().to_numpy().max() < 150
    assert any("Spot is missing" in warning for warning in result.warnings)
    assert result.to_html().count("<img") == 5


def test_too_few_contracts_are_named(sample_history):
    few = gasjax.read_history(sample_history.spot, sample_history.nearby(4).add_prefix("NG"))
    with pytest.raises(gasjax.InputError, match=r"no price for 2007-08, 2007-09.*more contracts"):
        one_year(few, "paper")
    with pytest.raises(gasjax.InputError, match="lease of 2011"):
        gasjax.backtest(small(), sample_history, [2011])


@pytest.mark.study
@pytest.mark.parametrize(("unit", "published"), [("fast", 1740), ("slow", 884)])
def test_hedged_wealth_of_2007_to_2012_beats_the_papers(real_history, unit, published):
    result = gasjax.backtest(gasjax.paper_case(unit), real_history, range(2007, 2013))
    assert result.totals["wealth_hedged"] > published


@pytest.mark.study
@pytest.mark.parametrize("timing", TIMINGS)
def test_the_real_february_of_2021(real_history, timing):
    lease = {"start": "2008-02-01", "end": "2008-03-10", "initial_inventory": 100}
    result = gasjax.backtest(case_of(timing).replace(storage=lease), real_history, [2021])
    ledger = result.ledger.loc[2021]
    assert ledger["spot"].max() > 23
    assert (ledger["move"][ledger["spot"] > 10] <= 0).all()
    assert result.positions[2021].abs().to_numpy().max() < 150


@pytest.mark.study
@pytest.mark.parametrize("unit", ["fast", "slow"])
def test_as_traded_the_value_is_near_what_the_leases_that_chose_the_settings_paid(
    real_history, unit
):
    case = gasjax.paper_case(unit).replace(model={"timing": "traded"})
    totals = gasjax.backtest(case, real_history, range(2007, 2014)).totals
    assert 0.85 < totals["realised_over_predicted"] < 1.15
    assert totals["margin_over_rolling"] > 0


@pytest.mark.parametrize("timing", TIMINGS)
def test_an_unchanged_spot_on_a_trading_day_is_news(timing):
    """So it has the effect of a spot that changes by next to nothing."""
    job = job_of(case_of(timing))
    prices = jax.device_get(
        job.executor(all_prices, job.model, job.lease.timeline.market, job.fresh(250))
    )
    thursday, signals = 31, []
    for factor in 1, 1 + 1e-6:
        spot = prices.spot[:, :1].copy()
        spot[thursday] = spot[thursday - 1] * factor
        replayed = job.executor(
            signals_of, job.model, job.lease.timeline.market, spot, prices.forwards[..., :1]
        )
        signals.append(np.asarray(replayed)[thursday + 1, 2])
    assert signals[0] == pytest.approx(signals[1], rel=1e-3)


def signals_of(model, market, spot, forwards):
    return model.replay(market, spot, forwards).signals
