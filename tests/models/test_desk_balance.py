"""The balance of an expired month, weekends, and what a fit learns from its own window."""

import tomllib

import numpy as np
import pytest

import gasjax
from gasjax.calibration.moments import matched
from gasjax.market.carried import daily_forwards
from gasjax.market.shape import smoothing
from gasjax.models.desk.balance import BalanceStep, own_weight
from gasjax.models.desk.cash import CashDay, CashLaw, CashState
from gasjax.models.desk.fit_rolling import rule_gains
from gasjax.models.kinds import model_table
from gasjax.morning import DailyCases
from tests.cases import ROOT, mean_is, with_model, within
from tests.models.test_desk_laws import CURVE, simulate, winter

TODAY = {"model.preset": "henry-hub-2024-v2"}


@pytest.fixture(scope="module")
def simulated():
    """March is 13% above April, so cash revises its balance readily."""
    return simulate(winter(TODAY))


def test_mean_spot_is_still_each_months_price(simulated):
    _, timeline, prices = simulated
    assert mean_is(prices.forwards[-1], timeline.market.curve)
    for month in np.arange("2008-02", "2008-05", dtype="M8[M]"):
        days = timeline.days.astype("M8[M]") == month
        assert mean_is(prices.spot[days].mean(axis=0), CURVE[str(month)])


@pytest.mark.check
def test_a_replay_finds_the_signals_of_a_simulation():
    """A replay takes shocks to have their fitted size, so the simulation must too."""
    job, timeline, prices = simulate(winter(TODAY | {"model.spot.scale": 1.0}))
    spot, forwards, _, signals = (each[..., :50] for each in prices)
    seen = job.executor(type(job.model).replay, job.model, timeline.market, spot, forwards)
    assert np.asarray(seen.signals) == pytest.approx(signals, abs=5e-3)


def test_weekends_are_cheaper_by_the_models_share(simulated):
    job, timeline, prices = simulated
    market = timeline.market
    april = timeline.days >= np.datetime64("2008-04-01")
    smooth = (np.eye(len(market.curve))[market.month] + market.bend) @ market.curve
    premium = prices.spot / smooth[:, None]
    dip = premium[april & market.weekend].mean(axis=0) - premium[april & ~market.weekend].mean(0)
    assert job.model.spot.weekend < -0.005
    assert mean_is(dip, job.model.spot.weekend)


@pytest.mark.check
def test_a_weekend_that_has_its_own_quote_keeps_it():
    curve = CURVE | {"2008-02-09": 7.5, "2008-02-12": 8.2}
    curve = {key + "-01" * (len(key) == 7): price for key, price in sorted(curve.items())}
    market = {"curve": curve, "shape": "flat"}
    _, timeline, prices = simulate(winter(TODAY, market=market))
    days = (timeline.days >= np.datetime64("2008-02-09")) & (
        timeline.days <= np.datetime64("2008-02-11")
    )
    assert mean_is(prices.spot[days].mean(axis=0), 7.5)


def test_the_months_weight_is_about_that_of_the_smooth_curve():
    months = np.repeat(np.arange(5), [31, 30, 31, 31, 30])
    exact = smoothing(months, np.ones(len(months)))[months == 1, 1]
    assert own_weight(np.arange(151, 181), 6) == pytest.approx(exact, abs=0.05)


def forward_of_cash(apart, overrule):
    """What the law expects in a week, once cash has been at the prompt's price for four days."""
    spot = gasjax.model_of(winter(TODAY | {"model.spot.overrule": overrule})).spot
    law = CashLaw(spot, None)
    day = CashDay(1 + apart, 0.0, 0.03, None, BalanceStep(), apart)
    state = CashState(basis=0.0, slow=0.0, spike=None, cluster=0.0, surprise=0.0)
    for _ in range(4):
        state, _ = law.update(state, -apart, day)
    for _ in range(5):
        state = law.forecast(state, day).expected
    return apart + state.basis


@pytest.mark.parametrize("apart", [0.25, -0.25])
def test_cash_overrules_a_squeezed_settlement_within_days(apart):
    assert forward_of_cash(apart, overrule=0.0) / apart > 0.6
    assert abs(forward_of_cash(apart, overrule=12.0) / apart) < 0.15


def test_a_released_fit_and_preset_take_none_of_the_later_keys():
    stored = tomllib.loads((ROOT / "tests/released/3/model.toml").read_text())["model"]
    assert model_table(stored).assumed() == ()
    for table in stored, {"kind": "desk", "preset": "henry-hub-2024"}:
        model = model_table(table).build()
        assert (model.spot.overrule, model.spot.weekend, model.spreads.quiet) == (0, 0, 1)
    lent = {"kind": "desk", "preset": "henry-hub-2020", "spreads": {"today": 1.0}}
    assert model_table(lent).build().spreads.quiet == 1


def test_the_rule_for_rolling_earns_what_a_plain_replanning_does():
    """For neighbours alone, it is the gain of a store that can fill or empty in a month."""
    before, after = np.random.default_rng(0).normal(5, 0.1, (2, 2, 1000))
    held = np.diff(before, axis=0) > 0
    spread = np.diff(after, axis=0)
    gains = (spread.clip(0) - held * spread)[0]
    assert rule_gains(before, after, np.ones((2, 1000), bool)) == pytest.approx(gains)


def test_matched_moments_find_the_truth_as_surely_as_they_say():
    random = np.random.default_rng(0)
    tried = np.linspace(0.2, 2, 37)
    dates = np.datetime64("2000-01-01") + np.arange(3650).astype("m8[D]")
    predicted = np.outer(tried, np.ones(len(dates)))
    fits = [matched("x", tried, predicted, random.normal(0.7, 5, 3650), dates) for _ in range(200)]
    estimates = np.array([fit["x"] for fit in fits])
    assert mean_is(estimates, 0.7)
    errors = [fit.robust[0, 0] ** 0.5 for fit in fits]
    assert np.mean(errors) == pytest.approx(5 / 3650**0.5, rel=0.1)


def test_moments_that_cannot_tell_leave_the_model_as_it_is():
    dates = np.datetime64("2000-01-01") + np.arange(10).astype("m8[D]")
    fit = matched("x", np.array([0.5, 1, 2]), np.zeros((3, 10)), np.zeros(10), dates)
    assert fit["x"] == 1
    assert fit.robust[0, 0] > 0.25


@pytest.fixture(scope="module")
def to_2002(long_history):
    return gasjax.calibrate(long_history, "desk", start="1997-01-01", end="2002-12-20")


@pytest.mark.check
def test_a_fit_finds_real_weekends_cheap_and_real_spreads_quiet(to_2002, long_history):
    found = to_2002.parameters
    spot = long_history.spot["1997-02":"2002-12-20"]
    days = spot.index.to_numpy("M8[D]")
    basis = spot / daily_forwards(long_history, days + 1, long_history.hub.before(days)) - 1
    weeks = basis.groupby([basis.index.to_period("W"), basis.index.day_of_week == 4]).mean()
    dips = weeks.unstack().diff(axis=1)[True].dropna()
    estimate, error = found.loc["spot.weekend", ["estimate", "robust_error"]]
    assert within(estimate, dips.median(), error)
    assert found.loc["spot.weekend", "high"] < 0 < found.loc["spot.overrule", "low"]
    assert found.loc["spreads.quiet", "high"] < 1


@pytest.mark.check
@pytest.mark.parametrize("later_keys", [True, False], ids=["today", "as released"])
@pytest.mark.parametrize("date", ["2003-03-06", "2003-03-08", "2014-03-06", "2018-02-06"])
def test_after_a_squeeze_no_gas_is_bought_far_above_the_curve(
    to_2002, long_history, date, later_keys
):
    """Those months expired 24%, 7% and 15% above the next."""
    month = np.datetime64(date, "M")
    term = {"start": f"{month}-01", "end": f"{month + 3}-01"}
    case = with_model(gasjax.paper_case(), to_2002.model).replace(
        storage=term, market={"date": term["start"]}, numerics={"paths": 500}
    )
    if not later_keys:
        case = case.replace(model={"spot": {"overrule": 0.0, "weekend": 0.0, "scale": 1.0}})
    cases = DailyCases.of(case, long_history)
    known = cases.known(np.datetime64(date).item())
    today = gasjax.value(cases.on(known, inventory=50), hedges=False).today
    assert today["action"] == "withdraw"
    assert today["inject_below"] < 1.02 * max(list(known.curve.values())[:3])


def test_a_storm_in_the_last_month_leaves_the_level_above_zero():
    """The signals divide by it, so a level near 0 would make today's triggers erratic."""
    job, _, prices = simulate(
        winter(TODAY | {"model.spot.today": 60.0, "model.spot.persistence": 0.99})
    )
    assert job.model.spot.overrule > 0
    assert prices.spot[-2].min() < 0 < prices.level.min()
