"""A model that was made in Python, through every study."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gasjax
from examples.own_model import Reverting
from gasjax.case.build import job_of
from gasjax.models.kinds import model_table
from gasjax.morning import DailyCases
from gasjax.stages.simulate import all_prices
from tests.cases import ONE_FACTOR, mean_is, small, with_model, within
from tests.models.clustered import Clustered

TRUE = Reverting(speed=40.0, volatility=1.2)
GUESS = Reverting(speed=12, volatility=0.9)
MONTHS = pd.period_range("2001-01", "2009-12", freq="M")
CURVE = pd.Series(5 + 0.4 * np.cos(2 * np.pi * MONTHS.month / 12), MONTHS.astype(str))
FIRST = "2001-02-01"
"""January's contract expired before the history begins, so its days have no forward."""
check = pytest.mark.check


@pytest.fixture(scope="module")
def history():
    """Seven years of one of the model's own paths, on the days on which the market is open."""
    days = {"start": "2001-01-01", "end": "2008-01-01"}
    case = small(storage=days, market={"date": days["start"], "curve": CURVE, "spot": None})
    job = job_of(case, TRUE)
    prices = job.executor(all_prices, TRUE, job.lease.timeline.market, job.fresh(1))
    dates, hub = job.lease.timeline.days, job.lease.timeline.hub
    traded = dates[hub.trades(dates)]
    spot = pd.Series(np.asarray(prices.spot, float)[hub.trades(dates), 0], traded)
    prompt = hub.prompt(traded)
    nearby = {
        f"NG{n + 1}": CURVE[(prompt + np.timedelta64(n, "M")).astype(str)].to_numpy()
        for n in range(6)
    }
    return gasjax.read_history(spot, pd.DataFrame(nearby, traded))


@pytest.fixture(scope="module")
def fit(history):
    return gasjax.calibrate(history, GUESS)


@pytest.fixture(scope="module")
def case(history):
    today = "2007-03-12"
    prices = {"curve": history.futures.loc[today].dropna(), "spot": history.spot[today]}
    return small(market=prices)


def plain_noise(history, speed, volatility):
    """Each price's noise and its deviation. Each month sets out from the last price before it."""
    spot = history.spot[FIRST:]
    month = spot.index.to_period("M").astype(str)
    day = (spot.index - spot.index[0]).days.to_numpy()
    opens = np.maximum(np.searchsorted(month, month) - 1, 0)[1:]

    def variance(days):
        return volatility**2 * -np.expm1(-2 * speed * days / 365) / (2 * speed)

    premium = np.log(spot.to_numpy() / CURVE[month].to_numpy())
    after = premium[1:] + variance(day[1:] - day[opens]) / 2
    before = premium[:-1] + variance(day[:-1] - day[opens]) / 2
    std = variance(np.diff(day)) ** 0.5
    return (after - np.exp(-speed * np.diff(day) / 365) * before) / std, std


def plain_likelihood(history, speed, volatility):
    noise, std = plain_noise(history, speed, volatility)
    return (stats.norm.logpdf(noise) - np.log(std * history.spot[FIRST:].to_numpy()[1:])).sum()


def test_the_fit_recovers_the_parameters_of_its_own_paths(fit):
    assert type(fit.fitted) is Reverting
    errors = fit.standard_errors
    assert within(fit.fitted.speed, TRUE.speed, errors["speed"], 3)
    assert within(fit.fitted.volatility, TRUE.volatility, errors["volatility"], 3)
    assert errors["speed"] < 0.12 * TRUE.speed
    assert fit.tests.loc["kolmogorov_smirnov", "p_value"] > 0.001


def test_the_maximum_and_its_errors_are_those_of_a_plain_likelihood(fit, history):
    best = fit.parameters["estimate"].to_numpy()
    top = plain_likelihood(history, *best)
    assert fit.diagnostics["spot"]["log_likelihood"] == pytest.approx(top, abs=1e-6)
    steps = 1e-3 * np.diag(best)

    def bend(a, b):
        corners = [
            i * j * plain_likelihood(history, *(best + i * a + j * b))
            for i in (1, -1)
            for j in (1, -1)
        ]
        return sum(corners) / (4 * a.sum() * b.sum())

    covariance = np.linalg.inv([[-bend(a, b) for a in steps] for b in steps])
    assert fit.covariance().to_numpy() == pytest.approx(covariance, rel=0.01)
    for step in (*steps, *-steps):
        assert plain_likelihood(history, *(best + 10 * step)) < top


def test_a_fit_is_printed_and_pickled_but_not_saved(fit, tmp_path):
    assert "volatility" in fit.summary()
    assert fit.to_dict()["model"]["speed"] == fit.fitted.speed
    assert pickle.loads(pickle.dumps(fit)).fitted == fit.fitted
    for save in fit.save, small().replace(model=TRUE).save:
        with pytest.raises(gasjax.InputError, match="Reverting was made in Python"):
            save(tmp_path / "model.toml")
    assert not list(tmp_path.iterdir())


def test_a_backtest_fits_each_lease_to_its_past_alone(case, history):
    replayed = gasjax.backtest(case, history, [2007], lead=20, model=GUESS)
    past = gasjax.calibrate(history, GUESS, end="2007-03-11").fitted
    assert replayed.models[2007]["speed"] == pytest.approx(past.speed)
    year = replayed.years.loc[2007]
    assert year["value"] == pytest.approx(gasjax.value(case, model=past).value, rel=1e-4)
    run = gasjax.operate(gasjax.fit_policy(case, model=past), history)
    assert year["wealth_unhedged"] == pytest.approx(run.wealth.iloc[0], rel=1e-4)


def test_a_replay_finds_the_state_of_the_models_own_paths():
    model = Clustered(12.0, 0.9, today=2.0)
    job = job_of(small(), model)
    market = job.lease.timeline.market
    prices = job.executor(all_prices, model, market, job.fresh(20))
    seen = job.executor(Clustered.replay, model, market, prices.spot, prices.forwards)
    assert np.asarray(seen.signals) == pytest.approx(np.asarray(prices.signals), abs=1e-3)


def test_the_state_of_a_morning_is_filtered_from_its_past_alone(case, history):
    model = Clustered(40.0, 1.2, reaction=0.08)
    noise, _ = plain_noise(history, 40.0, 1.2)
    factor, factors = 1.0, []
    for each in noise:
        factor = model.following(factor, each / factor**0.5)
        factors.append(factor)
    expected = pd.Series(factors, history.spot[FIRST:].index[1:])
    cases = DailyCases.of(case.replace(model=model), history)
    for day in "2001-02-02", "2004-03-01", "2007-03-12":
        assert cases.model_on(pd.Timestamp(day).date())["today"] == pytest.approx(expected[day])


@check
def test_each_member_of_its_model_risk_is_valued_from_its_own_state(case, history):
    risk = gasjax.model_risk(case, history, 6, model=Clustered(12.0, 0.9), kinds=True)
    assert risk.pi1 > 0.01
    assert risk.pi2 > 0
    assert set(risk.drivers.index) == {"speed", "volatility", "reaction"}
    assert any("has no other forms" in warning for warning in risk.warnings)
    for _, member in risk.members.iterrows():
        model = Clustered(member["speed"], member["volatility"], member["reaction"])
        state = DailyCases.of(case.replace(model=model), history).model_on(
            pd.Timestamp("2007-03-09").date()
        )
        alone = gasjax.value(case, model=replace(model, today=state["today"]), hedges=False)
        assert within(member["value"], alone.value, alone.standard_error, 0.2)


def test_a_sweep_takes_the_models_own_fields_as_keys(case):
    swept = gasjax.sweep(case, "volatility", [0.9, 2], model=GUESS).table["value"]
    alone = [gasjax.value(case, model=Reverting(12, v), hedges=False).value for v in (0.9, 2)]
    assert swept.tolist() == pytest.approx(alone, rel=1e-6)


@check
def test_a_stack_of_cases_gives_what_each_does_alone(case):
    cases = [case.replace(storage={"injection_cost": cost}) for cost in (0.0, 0.1)]
    alone = [gasjax.value(each, model=TRUE, hedges=False).value for each in cases]
    stacked = gasjax.value_many(cases, model=TRUE, hedges=False, stack=2)
    assert [each.value for each in stacked] == pytest.approx(alone, rel=1e-3)


@pytest.fixture(scope="module")
def traded():
    return with_model(small(), ONE_FACTOR | {"timing": "traded"})


def test_as_traded_a_weekend_has_one_price_and_the_models_own_law(traded):
    spot = gasjax.simulate(traded, model=TRUE, paths=8000).spot
    weekend = spot.loc["2007-04-14":"2007-04-16"]
    assert (weekend.nunique() == 1).all()
    assert (spot.loc["2007-04-17"] != weekend.iloc[0]).all()
    assert mean_is(spot.loc["2007-04-17"], traded.market.curve["2007-04"])
    # Three days pass between the weekend's price and the next.
    fade = np.exp(-TRUE.speed * 3 / 365)
    news = np.log(spot.loc["2007-04-17"]) - fade * np.log(weekend.iloc[0])
    variance = TRUE.volatility**2 * (1 - fade**2) / (2 * TRUE.speed)
    assert mean_is((news - news.mean()) ** 2, variance)


@check
def test_as_traded_the_bound_is_close_and_the_greeks_keep_their_names(traded):
    result = gasjax.value(traded, model=GUESS, paths=3000, upper_bound=True, greeks=True)
    assert 0 < result.gap < 0.02
    assert result.standard_error < 0.003 * result.value
    # The mean of plain wealth shows that the control variate has no bias.
    plain = gasjax.operate(
        gasjax.fit_policy(traded, 3000, model=GUESS),
        gasjax.simulate(traded, model=GUESS, paths=40_000),
    )
    assert mean_is(plain.wealth, result.value, rounding=result.standard_error)
    function, model, curve, _ = gasjax.value_function(traded, model=GUESS, paths=3000)
    slope = jax.grad(function)(model, curve).volatility
    assert result.sensitivities["volatility"] == pytest.approx(float(slope), rel=0.02)
    assert result.today["action"] == "wait"


@check
def test_a_book_under_it_agrees_with_value_and_knows_its_vega(history):
    lease = (
        small(storage={"start": "2007-03-12"})
        .replace(model=TRUE)
        .replace({"model.timing": "traded"})
    )
    book = gasjax.make_book({"own": lease}, history)
    mark = gasjax.mark(book, "2007-03-13", since="2007-03-12")
    assert mark.complete
    cases = DailyCases.of(lease, history)
    morning = cases.on(cases.known(pd.Timestamp("2007-03-13").date()), 0.0)
    alone = gasjax.value(morning, greeks=True)
    assert within(mark.value, alone.value, np.hypot(alone.standard_error, mark.standard_error))
    assert mark.nominations["own"]["action"] == alone.today["action"]
    for_a_hundredth = 0.01 * TRUE.volatility * alone.sensitivities["volatility"]
    assert mark.to_dict()["exposure"]["volatility"]["leases"] == pytest.approx(
        for_a_hundredth, rel=0.1
    )


class Undeclared(Reverting):
    speed: float
    volatility: float


class NoUpdate(Reverting):
    update = gasjax.PriceModel.update


class TwoResults(Reverting):
    def update(self, state, seen, day):
        return super().update(state, seen, day)[:2]


class WrongState(Reverting):
    def update(self, state, seen, day):
        return super().update(state, seen, day)._replace(state=(state, state))


class NoDensity(Reverting):
    def update(self, state, seen, day):
        return super().update(state, seen, day)._replace(log_density=jnp.log(-seen.spot))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Reverting(-1, 0.9), "Reverting.speed: is -1, outside its range of 0.01 to 1000"),
        (Reverting(12, np.nan), "Reverting.volatility: is nan"),
        (Reverting, "is the class Reverting"),
        (NoUpdate(12, 0.9), "NoUpdate has no update method"),
        (Undeclared(12.0, 0.9), "Undeclared declares no parameter"),
        (TwoResults(12, 0.9), "TwoResults.update: must return gasjax.Update"),
        (WrongState(12, 0.9), "WrongState.update: returns a state of shape"),
        (NoDensity(12, 0.9), "NoDensity.update: gives a log density of nan on 2001-02-02"),
    ],
)
def test_what_is_wrong_with_a_model_is_named(model, message, case, history):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.calibrate(history, model)
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.backtest(case, history, [2007], model=model)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model.sped": 3}, "sped is not a field. Did you mean speed"),
        ({"model.speed": 5000}, "Reverting.speed: is 5000, outside its range"),
        ({"model.speed": "fast"}, "speed must be a number"),
        ({"model.speed": None}, "speed is missing"),
        ({"model.timing": "daily"}, "timing"),
    ],
)
def test_a_wrong_key_is_named(change, message):
    with pytest.raises(gasjax.InputError, match=message):
        small().replace(model=TRUE).replace(change)


class Idle(Reverting):
    unused: float = gasjax.parameter(0, 2, default=1.0)


@check
def test_a_parameter_that_prices_cannot_tell_is_named(history):
    with pytest.raises(gasjax.InputError, match=r"Idle\.unused: has no effect"):
        gasjax.calibrate(history, Idle(speed=12, volatility=0.9))


class Drifting(Reverting):
    def prepare(self, market):
        days = super().prepare(market)
        growth = jnp.exp(0.5 * jnp.arange(market.days) / 365)
        return days | {"median": days["median"] * growth, "curve": days["curve"] * growth[:, None]}


@check
def test_futures_that_drift_are_warned_of(case):
    drifting, still = (gasjax.value(case, model=kind(40, 1.2)) for kind in (Drifting, Reverting))
    days = (case.storage.end - case.market.date).days - 1
    assert f"moved by {np.expm1(0.5 * days / 365):+.1%}" in str(drifting.warnings)
    assert "martingale" not in str(still.warnings)


@check
def test_its_range_is_not_widened_as_that_of_the_model_which_it_replaces(case):
    desk = with_model(case, {"kind": "desk", "preset": "henry-hub-2024"})
    given = gasjax.value(desk, model=TRUE)
    assert given.band == pytest.approx(np.quantile(given.wealth["pathwise"], [0.05, 0.95]))


def test_an_estimate_at_the_end_of_its_range_is_warned_of(history):
    class Slow(Reverting):
        speed: float = gasjax.parameter(1, 20)

    fit = gasjax.calibrate(history, Slow(12, 0.9))
    assert fit.fitted.speed == pytest.approx(20, rel=1e-4)
    assert any("Slow.speed rests on the end of its range, at 20" in each for each in fit.warnings)


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "desk", "preset": "henry-hub-2024"},
        {"kind": "desk", "preset": "henry-hub-2007"},
        {"kind": "spread", "spikes": False, "match_curve": True},
        {"kind": "return", "timing": "traded"},
        {"kind": "factor", "mean_reversion": [9.0], "volatility": [{"2007-01-01": 0.5}]},
        {
            "kind": "three-factor",
            "mean_reversion": 9,
            "spot_volatility": 1,
            "long_term_volatility": 0.1,
            "seasonal_volatility": 0.2,
        },
    ],
)
def test_a_shipped_model_that_is_given_gets_its_own_kind(keys):
    model = model_table(keys).build()
    case = gasjax.parse_case(small().replace(model=model).to_dict())
    assert case.model.kind == keys["kind"]
    again = gasjax.model_of(case)
    assert jax.tree.structure(again) == jax.tree.structure(model)
    assert jax.tree.all(jax.tree.map(np.array_equal, again, model))
