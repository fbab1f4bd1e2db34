"""The desk model: its law, and that its value agrees with the curve and with its hedge."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gasjax
from gasjax.case.build import job_of
from gasjax.engine.outlook import Doubt, Outlook
from gasjax.models.desk import regressors
from gasjax.stages.simulate import all_prices
from tests.cases import mean_is, small, with_model, within

DESK = {"kind": "desk", "preset": "henry-hub-2007"}
VOLATILITIES = {"2007-04": 0.7, "2007-05": 0.45, "2007-06": 0.55}


def desk(changes=None, **tables):
    return with_model(small(), DESK).replace(changes, **tables)


@pytest.fixture(scope="module")
def simulated():
    """Three days before April expires, with cash far above the curve."""
    market = {"date": "2007-03-25", "spot": 9.0, "volatilities": VOLATILITIES}
    state = {"scale": 1, "slow_today": 0.05, "surprise_today": 3}
    job = job_of(desk(market=market, model={"spot": state}))
    timeline = job.lease.timeline
    prices = job.executor(all_prices, job.model, timeline.market, job.fresh(20_000))
    return job, timeline, jax.device_get(prices)


def test_mean_spot_is_each_months_price_whatever_todays_cash_is(simulated):
    _, timeline, prices = simulated
    assert prices.spot[0] == pytest.approx(9.0)
    for number, month in enumerate(timeline.months[:3]):
        assert mean_is(
            prices.spot[timeline.days.astype("M8[M]") == month].mean(axis=0),
            timeline.market.curve[number],
        )
    assert mean_is(prices.forwards[-1], timeline.market.curve)


def test_the_days_of_a_nomination_show_a_decision_the_same_spreads(simulated):
    """One regression serves them all. The furthest spread ends 25 days before the lease does."""
    _, timeline, prices = simulated
    spreads, last = prices.signals[:, 1:4], timeline.market.last_covered
    assert (last > np.arange(len(last))).sum() > 10
    assert (spreads == spreads[last]).all()


def test_it_reprices_the_options_that_it_was_given(simulated):
    _, timeline, prices = simulated
    # The curve is that of 22 March, and the gas of two trading days later sees an expiry's.
    options = {"2007-04": (5, "03-29"), "2007-05": (34, "04-27"), "2007-06": (64, "05-30")}
    for number, (month, (days, seen)) in enumerate(options.items()):
        forward, day = timeline.market.curve[number], timeline.days == np.datetime64(f"2007-{seen}")
        black = forward * (2 * stats.norm.cdf(VOLATILITIES[month] * (days / 365) ** 0.5 / 2) - 1)
        assert mean_is((prices.forwards[day, number][0] - forward).clip(0), black)


def test_a_month_that_has_expired_has_the_prompts_returns(simulated):
    _, timeline, prices = simulated
    april = np.flatnonzero(np.isin(timeline.days, np.array(["2007-04-03", "2007-04-24"], "M8[D]")))
    expired, prompt, second = (prices.forwards[april[1]] / prices.forwards[april[0]])[:3]
    assert expired == pytest.approx(prompt, rel=1e-5)
    assert np.std(second / prompt) > 0.005


def test_a_replay_finds_the_signals_of_a_simulation(simulated):
    job, timeline, prices = simulated
    spot, forwards, _, signals = (each[..., :50] for each in prices)
    seen = job.executor(type(job.model).replay, job.model, timeline.market, spot, forwards)
    assert np.asarray(seen.signals) == pytest.approx(signals, abs=2e-3)


def test_shocks_have_johnsons_law_with_mean_0_and_variance_1():
    basis = dataclasses.replace(gasjax.model_of(desk()).spot, tails=0.6, skew=0.3)
    law = stats.johnsonsu(-0.3 / 0.6, 1 / 0.6)
    shares = np.array([0.001, 0.2, 0.5, 0.999])
    shocks = (law.ppf(shares) - law.mean()) / law.std()
    assert np.asarray(basis.shock(stats.norm.ppf(shares))) == pytest.approx(shocks, abs=1e-5)
    density = law.logpdf(law.ppf(shares)) + np.log(law.std())
    surprises = basis.surprise(shocks)
    found = stats.norm.logpdf(surprises) - np.log(basis.slope(surprises))
    assert found == pytest.approx(density, abs=1e-4)


@pytest.mark.check
def test_the_hedge_is_minus_the_delta_and_vega_is_the_change_in_value():
    case = desk({"market.volatilities": VOLATILITIES, "numerics.evaluation_paths": 5000})
    result = gasjax.value(case, greeks=True)
    assert result.warnings == ()
    assert result.value > result.intrinsic + result.shape
    assert abs(pd.Series(result.hedge) + pd.Series(result.delta)).max() < 3
    assert max(result.hedge.values()) > 10
    assert result.std["pathwise"] < 0.6 * result.std["unhedged"]
    assert result.volatilities["fitted"].tolist() == pytest.approx([*VOLATILITIES.values()], 1e-4)
    assert abs(result.volatilities["historical"] - result.volatilities["implied"]).max() > 0.05
    assert min(result.parts[name] for name in ("shape", "rolling", "rest")) > 0
    assert sum(result.parts.values()) == pytest.approx(result.value)
    own = np.quantile(result.wealth["pathwise"], [0.05, 0.95])
    assert np.diff(result.band) > np.diff(own)

    key = "market.volatilities.2007-05"
    change, error = gasjax.sweep(case, key, [0.40, 0.50]).table[["change", "change_error"]].iloc[1]
    own_error = result.greeks["standard_error"][key]
    assert within(result.vega["2007-05"], change / 0.1, np.hypot(error / 0.1, own_error))


@pytest.mark.check
@pytest.mark.parametrize("unit", ["fast", "slow"])
def test_the_gap_is_under_one_percent_with_the_preset_of_2020(unit):
    case = with_model(gasjax.paper_case(unit), {"kind": "desk", "preset": "henry-hub-2020"})
    assert 0 < gasjax.value(case, upper_bound=True, hedges=False).gap < 0.01


def test_the_band_and_its_score_against_closed_forms():
    normal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    score = 1.5 * (2 * stats.norm.cdf(1.5) - 1) + 2 * stats.norm.pdf(1.5) - np.pi**-0.5
    assert Outlook.of(normal, 7.0, Doubt()).crps(1.5) == pytest.approx(score, 1e-4)
    factor = stats.lognorm(0.7, scale=np.exp(-(0.7**2) / 2))
    sure = Outlook.of(np.full(20_000, 110.0), 100.0, Doubt(0.7))
    assert sure.band == pytest.approx(100 + 10 * factor.ppf([0.05, 0.95]), 1e-3)
    wide = Outlook.of(normal + 9, 7.0, Doubt(widening=1.5))
    assert wide.band == pytest.approx(stats.norm(9, 1.5).ppf([0.05, 0.95]), 1e-3)


def test_without_volatility_the_value_is_intrinsic_on_the_daily_curve():
    case = desk({"market.volatilities": dict.fromkeys(VOLATILITIES, 0)})
    daily = gasjax.build_curve(case.market.curve, shape="smooth").daily
    exact = gasjax.intrinsic(small(market={"curve": daily})).intrinsic
    # Within a weekend each day's move is greedy, which loses a little on a sloping curve.
    assert exact * (1 - 1e-3) < gasjax.value(case, hedges=False).value < exact * (1 + 1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.volatilities": {"2007-05": 45}}, "Write 45% as 0.45"),
        ({"market.volatilities": {"2007-05-01": 0.45}}, "Key it by delivery month"),
        ({"model.timing": "paper"}, "model.timing"),
        ({"model": {"kind": "spread", "preset": "ttf-2023"}}, "has no parameters of this kind"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(gasjax.InputError, match=message):
        desk(changes)


def test_what_is_assumed_or_unused_is_warned_of():
    at_peg = job_of(desk({"model.preset": None, "market.hub": "peg"})).warnings
    assert "so ttf-2021-v2 fills" in at_peg[0]
    assert "fitted at the hub ttf, and the case's is peg" in at_peg[1]
    assert "are not used" in job_of(small({"market.volatilities": VOLATILITIES})).warnings[-1]
    assert "none is used" in job_of(desk({"market.volatilities": {"2009-01": 0.3}})).warnings[-1]
    for volatility, warned in (0.03, True), (0.4, False), (4, True):
        found = job_of(desk({"market.volatilities": {"2007-05": volatility}})).warnings
        assert any("unlikely for gas" in each for each in found) == warned


def test_the_quick_sine_and_cosine_are_numpys():
    angles = np.linspace(-20, 20, 4001, dtype="float32")
    assert np.asarray(regressors.sine(angles)) == pytest.approx(np.sin(angles), abs=3e-6)
    assert np.asarray(regressors.cosine(angles)) == pytest.approx(np.cos(angles), abs=3e-6)
