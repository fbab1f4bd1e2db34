"""Autodiff Greeks against central bumps, each with its own refit, on common random numbers."""

import functools

import numpy as np
import pytest

import gasjax
from gasjax.api.research import full_key
from gasjax.engine.estimate import Estimate
from tests.cases import small, with_model, within

STEPS = {"spikes.up.intensity": 0.5, "spikes.down.intensity": 0.5, "spot.a1": 1e-3}
STEPS |= {"futures.winter": 0.02, "futures.summer": 0.02}
# Value goes as (1 - persistence)^(-1/2), so a bump overshoots by 5/8 (step / (1 - persistence))²:
# 0.7% at a persistence of 0.99.
STEPS |= {"spot.beta": 0.001, "spot.alpha": 0.001}
COSTS = {"injection_cost": 0.02, "withdrawal_cost": 0.02, "holding_cost": 1e-3}
COSTS |= {"injection_fuel": 0.005, "withdrawal_fuel": 0.005}
MARKET = {"rate": 0.04, "bid_ask": 0.02, "spot": 6.8}
SPIKES = {
    "up": {"intensity": 2.0, "months": [4, 6]},
    "down": {"intensity": 2.0, "months": [5], "mean": -0.3, "std": 0.2},
}


def setting(case, key):
    tables = case.to_dict() | {"model": case.model.filled()}
    return functools.reduce(
        lambda table, step: table[int(step) if step.isdigit() else step], key.split("."), tables
    )


def disagreements(case):
    """The Greeks that are over four standard errors, and 2% for curvature, from their bumps."""
    greeks, found = gasjax.value(case, greeks=True).greeks, {}
    # The terms change the grid, so `test_terms.py` has bumps of its own for them.
    greeks = greeks[~greeks.index.str.startswith("terms.")]
    for name, (derivative, error) in greeks.iterrows():
        key = {"spot": "market.spot"}.get(name, full_key(name))
        key = f"market.curve.{name}" if name[0].isdigit() else key
        now = setting(case, key)
        step = STEPS.get(name, abs(now) * (0.002 if name[0].isdigit() else 0.05))
        up, down = (
            gasjax.value(case.replace({key: now + way}))._evaluation.payoffs
            for way in (step, -step)
        )
        bump = Estimate.of((up - down) / (2 * step))
        if abs(derivative - bump.mean) > 4 * np.hypot(error, bump.error) + 0.02 * abs(bump.mean):
            found[name] = derivative, error, *bump
    return found, greeks


@pytest.mark.study
def test_every_greek_of_the_joint_model_with_spikes():
    found, greeks = disagreements(small(storage=COSTS, market=MARKET, model={"spikes": SPIKES}))
    assert found == {}
    assert len(greeks) == 6 + 1 + 19 + 7
    for name in "spikes.up.intensity", "spikes.down.intensity", "spot.a2", "spot.omega":
        assert abs(greeks.loc[name, "derivative"]) > 4 * greeks.loc[name, "standard_error"]


@pytest.mark.study
@pytest.mark.parametrize(
    "model",
    [
        {"kind": "return", "preset": "henry-hub-2007", "spikes": SPIKES, "match_curve": True},
        {"kind": "spread", "preset": "henry-hub-2020", "timing": "traded", "spikes": False},
        {
            "kind": "three-factor",
            "mean_reversion": 60,
            "spot_volatility": 0.9,
            "long_term_volatility": 0.3,
            "seasonal_volatility": 0.2,
        },
    ],
    ids=lambda model: model["kind"],
)
def test_every_greek_of_the_other_models_on_more_paths(model):
    case = small(storage=COSTS, market=MARKET, numerics={"paths": 5000})
    assert disagreements(with_model(case, model))[0] == {}


def test_deltas_times_prices_sum_to_the_value():
    case = small(market={"spot": 6.8}, model={"spikes": SPIKES})
    result = gasjax.value(case, greeks=True)
    total = sum(delta * case.market.curve[month] for month, delta in result.delta.items())
    assert within(total + 6.8 * result.spot_delta, result.value, result.standard_error, errors=0.5)
    assert {"delta", "sensitivities", "greek_errors"} <= set(result.to_dict())
