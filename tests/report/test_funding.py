"""Cash flow, margin and offers, against the public stages and plain arithmetic."""

import numpy as np
import pytest

import gasjax
from gasjax.hedging.unhedged import Unhedged
from tests.cases import ONE_FACTOR, small, with_model, within


def test_cash_is_paid_in_the_month_after_its_gas_and_sums_to_the_wealth():
    case = small(storage={"fixed_cost": 5}, market={"settlement_day": 25})
    result = gasjax.value(case)
    flow = result.cash_flow
    assert flow.index.astype(str).tolist() == ["2007-05", "2007-06", "2007-07"]
    assert flow["mean"].sum() == pytest.approx(result.wealth["unhedged"].mean() - 15, rel=1e-4)
    assert ((flow["5%"] < flow["mean"]) & (flow["mean"] < flow["95%"])).all()


def test_margin_is_the_worst_running_loss_of_the_hedge(small_value):
    run = gasjax.operate(gasjax.fit_policy(small()), gasjax.simulate(small(), seed=1))
    worst = (-gasjax.hedge(run).gains.cumsum().min()).clip(0)
    assert within(small_value.margin["mean"], worst.mean(), np.sqrt(2) * worst.sem())


def test_a_policys_sales_add_up_to_the_payoff_of_an_option():
    surprises = np.random.default_rng(0).normal(size=20_000)
    call = Unhedged.of_policy(surprises, 1.0 * (surprises > 0), vega=0)
    premium = 1 / np.sqrt(2 * np.pi)
    found = call.from_cash(np.array([-3.0, 1.0, 3.0]))
    assert found == pytest.approx(np.array([0, 1, 3]) - premium, abs=0.02)


@pytest.mark.check
def test_offers_differ_by_their_fees():
    case = with_model(small(), ONE_FACTOR)
    fees = {"cheap": 1, "dear": 40}
    offers = gasjax.bid([case.replace(name=k, storage={"fixed_cost": v}) for k, v in fees.items()])
    cheap, dear = offers.valuations.values()
    assert cheap.net_value - dear.net_value == pytest.approx(3 * 39)
    assert cheap.loss_chance < 0.05 < 0.5 < dear.loss_chance
    assert "cheap against dear" in offers.to_html()
