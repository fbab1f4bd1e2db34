"""A book's tickets and risk, and what a valuation predicts of them."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import gasjax
from tests.cases import ROOT, mean_is, scaled
from tests.models.test_desk import desk

DAY, EXPIRY = "2007-04-12", "2007-04-27"
"""Flow days. The second is dealt on May's last trading day."""
COLUMNS = ["date", "kind", "lease", "month", "volume", "price"]


def cavern(size=1e4, **tables):
    return scaled(desk(), size).replace(market={"bid_ask": 0.004}).replace(**tables)


def trades(tickets, date="2007-04-11"):
    rows = [
        (
            date,
            "futures",
            "",
            t["product"],
            t["volume"] * (1 if t["side"] == "buy" else -1),
            t["price"],
        )
        for t in tickets
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def mark(history, table=None, date=DAY, leases=None, seed=None, **hedging):
    book = gasjax.make_book(leases or {"cavern": cavern()}, history, table, hedging=hedging)
    return gasjax.mark(book, date, seed=seed)


@pytest.mark.parametrize(("size", "bid_ask"), [(1e4, 0), (3e5, 0.004)])
def test_once_they_are_dealt_another_seed_asks_for_at_most_one_more(sample_history, size, bid_ask):
    given = {"leases": {"cavern": cavern(size)}, "bid_ask": bid_ask, "aversion": 1}
    first = mark(sample_history, **given)
    assert first.tickets
    assert all(t["volume"] == 10_000 * t["lots"] for t in first.tickets)
    for seed in 1, 2, 3:
        assert len(mark(sample_history, trades(first.tickets), seed=seed, **given).tickets) <= 1
    again = mark(sample_history, trades(first.tickets), **given)
    assert again.tickets == []
    assert again.risk["before"] == pytest.approx(first.risk["after"])


def test_the_frontier_pays_more_for_less_risk(sample_history):
    found = mark(sample_history)
    risk, frontier = found.to_dict()["risk"], found.frontier
    assert 0 < risk["after"]["var"] < risk["after"]["expected_shortfall"]
    assert frontier["cost"].is_monotonic_increasing
    assert frontier["expected_shortfall"].iloc[-1] < risk["before"]["expected_shortfall"]
    assert frontier["cost"].iloc[3] == pytest.approx(
        0.002 * sum(t["volume"] for t in found.tickets)
    )
    assert "frontier" in found.plot_names


def test_a_strip_is_read_back_as_its_months_and_pays_half_the_bid_ask(sample_history):
    settled = sample_history.futures.loc["2007-04-10"]
    hedging = {
        "products": {"months": 1},
        "bid_ask": {"months": 0.002, "quarters": 0.01},
        "aversion": 3,
    }
    first = mark(sample_history, **hedging)
    (strip,) = (ticket for ticket in first.tickets if ticket["product"] == "Q3-07")
    sign = 1 if strip["side"] == "buy" else -1
    assert strip["volume"] == 30_000 * strip["lots"]
    assert strip["price"] == pytest.approx(settled["2007-07":"2007-09"].mean() + sign * 0.005)
    held = mark(sample_history, trades([strip]), **hedging).position
    assert [held[f"2007-0{month}"] for month in (7, 8, 9)] == [sign * 10_000 * strip["lots"]] * 3


def test_a_lease_that_is_left_out_keeps_its_hedge_and_what_expires_is_rolled(sample_history):
    held = [("2007-04-11", "futures", "", month, -200_000, 5) for month in ("2007-05", "2007-08")]
    broken = ("2007-04-02", "gas", "other", "", 1e9, 5)
    table = pd.DataFrame([*held, broken], columns=COLUMNS)
    leases = {"cavern": cavern(), "other": cavern()}
    found = mark(sample_history, table, leases=leases)
    assert (found.complete, found.tickets) == (False, [])
    assert any("would unwind them" in warning for warning in found.warnings)
    rolled = mark(sample_history, table, EXPIRY, leases).tickets
    assert [(t["product"], t["side"], t["lots"]) for t in rolled] == [
        ("2007-05", "buy", 20),
        ("2007-06", "sell", 20),
    ]


def test_a_few_days_of_prices_give_tickets_but_no_risk(sample_history):
    found = mark(sample_history.between("2007-04-02", None))
    assert found.tickets
    assert found.risk is None
    assert "fewer than 20 days" in found.summary()


def test_the_books_terms_come_before_its_leases(sample_history):
    leases = {"a": cavern(hedging={"bid_ask": 5.0}), "b": cavern(hedging={"bid_ask": 0.001})}
    book = gasjax.make_book(leases, sample_history)
    theirs = gasjax.mark(book, DAY)
    assert theirs.tickets == []
    assert any("differ in hedging.bid_ask" in warning for warning in theirs.warnings)
    own = gasjax.mark(dataclasses.replace(book, hedging=leases["b"].hedging), DAY)
    assert own.tickets
    assert not any("differ" in warning for warning in own.warnings)


def test_the_predicted_cost_lies_between_none_and_that_of_every_order():
    every = gasjax.value(cavern())
    all_orders = (gasjax.value(cavern(hedging={"bid_ask": 0})).wealth - every.wealth)[
        "pathwise"
    ].mean()
    calm, keen = (gasjax.value(cavern(hedging={"aversion": a})) for a in (0.003, 30))
    assert 0 < calm.hedge_cost < every.hedge_cost < keen.hedge_cost < all_orders
    assert calm.hedged_wealth.std() > keen.hedged_wealth.std()
    assert mean_is(every.hedged_wealth, every.net_value)
    assert (
        every.net_value
        == every.value - every.hedge_cost
        == pytest.approx(sum(every.parts.values()))
    )
    assert not every.lock_in


def test_a_hedge_that_costs_more_than_the_extrinsic_value_is_advised_against():
    case = cavern(hedging={"bid_ask": 0.15, "aversion": 100})
    result, plan = gasjax.value(case), gasjax.intrinsic(case)
    assert result.locked_in == pytest.approx(plan.intrinsic - 0.073 * plan.positions.abs().sum())
    assert result.net_value < result.locked_in
    assert result.to_dict()["lock_in"] is True
    assert any("Lock that in" in warning for warning in result.warnings)
    summary = result.summary()
    assert "tangent" not in summary
    assert summary.count("90% range, hedged") == 1
    assert result.lots == {m: n for m, x in result.hedge.items() if (n := round(x / 10_000))}


def test_a_backtest_pays_for_its_tickets_and_can_still_deal_every_order(sample_history):
    recent = sample_history.between("2007-01-01", None)
    tickets, every = (
        gasjax.backtest(cavern(), recent, [2007], orders=o) for o in ("tickets", "all")
    )
    ours, theirs = tickets.years.loc[2007], every.years.loc[2007]
    assert ours["wealth_unhedged"] == theirs["wealth_unhedged"]
    assert 0 < ours["hedge_cost"] < theirs["hedge_cost"]
    lots = tickets.positions[2007].to_numpy() / 10_000
    assert lots == pytest.approx(lots.round())
    assert not lots[-1].any()
    assert ours["hedge_cost"] == pytest.approx(20 * abs(np.diff(lots, axis=0, prepend=0)).sum())


@pytest.mark.study
def test_the_predicted_cost_hardly_depends_on_the_paths():
    case = gasjax.load_case(ROOT / "examples" / "desk.toml")
    few, many = (gasjax.value(case, paths=paths).hedge_cost for paths in (250, 5000))
    assert few == pytest.approx(many, rel=0.2)


def test_what_needs_a_traders_attention_is_warned_of(sample_history):
    def warned(words, *arguments, **hedging):
        return any(words in each for each in mark(sample_history, *arguments, **hedging).warnings)

    short = pd.DataFrame([("2007-04-11", "futures", "", "2007-05", -900_000, 5)], columns=COLUMNS)
    assert warned("2007-05 trades for the last time today", short, EXPIRY)
    assert warned("2007-05 expired with -900,000 MMBtu still held", short, "2007-05-01")
    assert warned("With hedging.aversion = 0.003", short, aversion=1e-4)
    assert warned("Check that it is in USD/MMBtu", bid_ask=2)
    assert mark(sample_history).warnings == sample_history.warnings
