"""The valuation date in mid-lease: its spot, its triggers and what the value is made of."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest

import gasjax
from examples.own_model import Reverting
from gasjax.engine import triggers
from tests.cases import ONE_FACTOR, ROOT, small, with_model, within


def traded(date, end, **market):
    case = gasjax.load_case(ROOT / "examples" / "traded.toml").replace(numerics={"paths": 1000})
    storage = {"end": end, "initial_inventory": 50}
    return case.replace(storage=storage, market={"date": date, **market})


@pytest.mark.parametrize(
    ("date", "end", "cost"),
    [
        ("2007-05-09", "2007-06-17", 0),
        ("2007-05-09", "2007-06-17", 0.05),
        ("2007-05-12", "2007-09-01", 0),
    ],
)
def test_the_decision_changes_at_todays_triggers(date, end, cost):
    case = traded(date, end, spot=6.6).replace(storage={"injection_cost": cost})
    today = gasjax.value(case).today

    def action(trigger, factor):
        return gasjax.value(case.replace(market={"spot": today[trigger] * factor})).today["action"]

    assert action("inject_below", 0.998) == "inject" != action("inject_below", 1.002)
    assert action("withdraw_above", 1.002) == "withdraw" != action("withdraw_above", 0.998)


def test_todays_triggers_are_fitted_only_when_read_and_survive_pickling(monkeypatch):
    refits, refit = [], triggers.fit
    monkeypatch.setattr(triggers, "fit", lambda *a, **k: refits.append(1) or refit(*a, **k))
    case = traded("2007-05-09", "2007-06-17", spot=6.6)
    read, unread = gasjax.value(case), gasjax.value(case)
    assert refits == []
    assert np.isfinite(read.today["inject_below"])
    assert refits
    assert pickle.loads(pickle.dumps(unread)).today == read.today


def test_a_given_spot_covers_its_whole_nomination():
    case = traded("2007-05-12", "2007-06-20", spot=10).replace(model={"match_curve": True})
    prices = gasjax.intrinsic(case).schedule["price"]
    assert prices.iloc[:4].tolist() == pytest.approx([10, 10, 10, case.market.curve["2007-05"]])
    assert gasjax.value(case).spot["50%"].iloc[:3].tolist() == pytest.approx([10] * 3, rel=1e-3)


def test_a_bet_against_the_curve_is_reported_and_warned_of_in_money():
    case = traded("2007-09-05", "2007-10-14")
    betting, matched = (gasjax.value(case.replace(model={"match_curve": m})) for m in (False, True))
    # The same trades on the matched prices cannot beat the policy that is fitted to those.
    gained = betting.value - matched.value
    assert gained - 4 * betting.standard_error < betting.off_curve < 1.2 * gained
    assert any(f"{betting.off_curve:.1f} of the value is a bet" in w for w in betting.warnings)
    assert abs(matched.to_dict()["off_curve"]) < 0.05 * gained
    assert matched.warnings == ()


def test_the_cost_of_hedging_is_what_hedged_wealth_lacks(small_value):
    free, costly = small_value, gasjax.value(small(market={"bid_ask": 0.02}))
    lost = costly.wealth["unhedged"] - costly.wealth["pathwise"]
    assert within(costly.to_dict()["hedge_cost"], lost.mean(), lost.sem())
    assert costly.hedge_cost > 0.01 * sum(map(abs, costly.hedge.values())) > free.hedge_cost == 0
    assert "less the cost of hedging" in costly.summary()


def test_a_month_without_a_quote_passes_its_delta_to_the_month_that_stands_in():
    case = small(storage={"end": "2007-07-25", "initial_inventory": 40}, market={"spot": 7.5})
    case = with_model(case, ONE_FACTOR).replace(
        {"market.date": "2007-04-05", "market.curve.2007-04": None}
    )
    result = gasjax.value(case, greeks=True)
    up, down = (gasjax.value(case.replace(market={"spot": s})).value for s in (7.52, 7.48))
    error = result.greeks.loc["spot", "standard_error"]
    assert abs(result.spot_delta - (up - down) / 0.04) < 4 * error + 0.02 * result.spot_delta
    assert result.delta["2007-04"] == pytest.approx(0, abs=1e-3)
    key, may = "market.curve.2007-05", case.market.curve["2007-05"]
    change, error = gasjax.sweep(case, key, [may - 0.02, may + 0.02]).table.iloc[1, -2:] / 0.04
    own_error = result.greeks.loc["2007-05", "standard_error"]
    assert within(result.delta["2007-05"], change, np.hypot(error, own_error))


class ClipsANaN(Reverting):
    def step(self, state, noise, day):
        return super().step(state, noise, day) + 0.01 * jnp.clip(jnp.sqrt(noise[0]), -1, 1)


class LosesItsForwards(Reverting):
    def observe(self, state, day):
        prices = super().observe(state, day)
        return prices._replace(forwards=jnp.where(state[None] > 0.1, np.nan, prices.forwards))


@pytest.mark.parametrize(
    ("verb", "model"), [(gasjax.value, ClipsANaN), (gasjax.rolling_intrinsic, LosesItsForwards)]
)
def test_a_nan_never_becomes_a_number(verb, model):
    with pytest.raises(gasjax.NumericalError, match="NaN"):
        verb(small(), model=model(12.0, 0.9), paths=250)
