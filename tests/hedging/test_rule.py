"""The rule that chooses tickets, against searches and closed forms."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gasjax
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.risk import PastMoves, risk_of
from gasjax.hedging.rule import price_of_risk
from gasjax.hedging.simulated import Products, lots_on_paths
from gasjax.hedging.table import Hedging
from gasjax.hedging.tickets import Exposure, rolling_only, tickets_for
from gasjax.hedging.unhedged import Unhedged
from gasjax.market.hubs import henry, ttf
from tests.cases import small

LOT, JUNE = 10_000, np.datetime64("2026-06")


def dealing_at(hub=None, capacity=1e6, **keys):
    return Dealing.of(Hedging(**keys), hub or henry(), 0.01, capacity)


def from_june(count):
    return JUNE + np.arange(count).astype("m8[M]")


def exposure_of(target, position=None, first=JUNE, errors=None):
    target = LOT * np.asarray(target, float)
    position = 0 * target if position is None else LOT * np.asarray(position, float)
    errors = np.zeros((0, len(target))) if errors is None else LOT * errors
    return Exposure(from_june(len(target)), position, target, errors, first, first)


def covariance_of(count, fading=0.98):
    return 0.08**2 * fading ** abs(np.subtract.outer(*[np.arange(count)] * 2))


def lots_of(tickets):
    return {ticket.product: ticket.lots for ticket in tickets}


def objective(listing, risk, open_position, lots):
    left = open_position + lots @ listing.lots.T
    return abs(lots) @ (listing.sizes * listing.half_spread) + (left @ risk * left).sum(-1) / 2


@pytest.mark.parametrize("seed", range(40))
def test_a_small_case_agrees_with_a_search_over_all_whole_lots(seed):
    """June to September, with a cheap third quarter that overlaps the months."""
    random = np.random.default_rng(seed)
    bid_ask = {"months": np.sort(random.uniform(0.002, 0.02, 4)).tolist(), "quarters": 0.002}
    dealing = dealing_at(bid_ask=bid_ask, aversion=float(10 ** random.uniform(-1.5, 0.5)))
    exposure = exposure_of(random.uniform(-3, 3, 4))
    covariance = covariance_of(4, random.uniform(0.7, 0.995))
    listing, risk = dealing.listing(exposure.months, JUNE, JUNE), price_of_risk(dealing, covariance)
    assert listing.names == ["2026-06", "2026-07", "2026-08", "2026-09", "Q3-26"]
    found = lots_of(tickets_for(dealing, exposure, covariance))
    ours = np.array([found.get(name, 0) for name in listing.names])
    every = np.array(list(itertools.product(range(-5, 6), repeat=5)))
    least = objective(listing, risk, -exposure.target, every).min()
    assert objective(listing, risk, -exposure.target, ours) <= least + 1e-9


def test_one_month_is_dealt_up_to_the_edge_of_its_band():
    """The edge is half the bid-ask over aversion times deviation, in hundredths of the capacity."""
    edge = 0.005 / (0.01 * 0.08)
    dealing = dealing_at(aversion=0.01)
    assert tickets_for(dealing, exposure_of([edge]), covariance_of(1)) == []
    assert lots_of(tickets_for(dealing, exposure_of([-40 - edge]), covariance_of(1))) == {
        "2026-06": -40
    }


def test_a_calendar_spread_is_left_open_where_as_much_outright_is_hedged():
    dealing, covariance = dealing_at(aversion=0.03), covariance_of(2, 0.995)
    assert tickets_for(dealing, exposure_of([30, -30]), covariance) == []
    assert sum(lots_of(tickets_for(dealing, exposure_of([30, 30]), covariance)).values()) == 58


def test_the_rule_is_the_same_for_any_size_of_lease_and_unit_of_price():
    exposure, covariance = exposure_of([50, 10, -70]), covariance_of(3, 0.9)
    usual = lots_of(tickets_for(dealing_at(), exposure, covariance))
    assert lots_of(tickets_for(dealing_at(bid_ask=1.0), exposure, 1e4 * covariance)) == usual
    tiny = exposure._replace(target=exposure.target / LOT)
    assert lots_of(tickets_for(dealing_at(capacity=100), tiny, covariance)) == usual != {}


def test_nothing_is_dealt_on_the_noise_of_the_deltas():
    noisy = exposure_of([8], errors=np.array([[2.0]]))
    assert tickets_for(dealing_at(), noisy, covariance_of(1)) == []
    assert tickets_for(dealing_at(), exposure_of([8]), covariance_of(1))
    # Once it is worth dealing at all, the errors do not hold it back.
    large = exposure_of([40], errors=np.array([[2.0]])), exposure_of([40])
    assert len({tickets_for(dealing_at(), each, covariance_of(1))[0].lots for each in large}) == 1


def test_what_expires_is_closed_and_its_hedge_goes_into_the_next_month():
    exposure = exposure_of([0, -30, 0], position=[-30, 0, 0], first=from_june(2)[1])
    found = lots_of(tickets_for(dealing_at(), exposure, covariance_of(3)))
    assert found.pop("2026-06") == 30
    assert list(found) == ["2026-07"]
    assert -30 <= found["2026-07"] <= -25
    assert lots_of(rolling_only(dealing_at(), exposure)) == {"2026-06": 30, "2026-07": -30}


def test_with_nothing_left_to_hedge_all_is_closed():
    found = tickets_for(dealing_at(), exposure_of([0, 0], position=[1, -1]), covariance_of(2))
    assert lots_of(found) == {"2026-06": -1, "2026-07": 1}


def test_far_months_are_dealt_as_the_hubs_strips_at_their_own_bid_ask():
    bid_ask = {"months": [0.02, 0.04], "quarters": [0.05, 0.06], "seasons": 0.08}
    dealing = dealing_at(
        ttf(), bid_ask=bid_ask, products={"months": 3, "quarters": 2, "seasons": 2}
    )
    listing = dealing.listing(from_june(18), JUNE, JUNE)
    names = ["2026-06", "2026-07", "2026-08", "Q3-26", "Q4-26", "Winter-26", "Summer-27"]
    assert listing.names == names
    assert 2 * listing.half_spread == pytest.approx([0.02, 0.04, 0.04, 0.05, 0.06, 0.08, 0.08])
    # Five megawatts. The clocks go back in the fourth quarter, and forward again within the winter.
    hours = [720, 744, 744, 92 * 24, 92 * 24 + 1, 182 * 24, 183 * 24]
    assert (listing.sizes / 5).tolist() == hours
    american = dealing_at(products={"months": 1, "quarters": 0}).listing(from_june(18), JUNE, JUNE)
    assert dict(zip(american.names, american.sizes / LOT, strict=True)) == {
        "2026-06": 1,
        "Winter-26": 5,
        "Summer-27": 7,
    }


def test_the_rule_on_many_paths_is_nearly_as_good_as_a_general_solver():
    random, count = np.random.default_rng(0), 8
    dealing = dealing_at(capacity=1e8, aversion=0.1)
    listing = dealing.listing(from_june(count), JUNE, JUNE)
    risk, level = price_of_risk(dealing, covariance_of(count, 0.95)), random.uniform(0.5, 2, 30)
    opens = 4e6 * random.normal(size=(count, len(level)))
    products = Products.of(listing, np.ones(count, bool), 16)
    lots = np.array(lots_on_paths(products, risk, opens, level), float)[: len(listing.names)]
    gained = possible = 0
    for own, factor, open_position in zip(lots.T, level, opens.T, strict=True):
        given = listing, factor * risk, open_position
        best = optimize.minimize(
            lambda both, given=given: objective(*given, both[:count] - both[count:]),
            np.full(2 * count, 1.0),
            bounds=[(0, None)] * 2 * count,
        )
        gained += objective(*given, 0 * own) - objective(*given, own)
        possible += objective(*given, 0 * own) - best.fun
    assert gained > 0.98 * possible > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bid_ask": -0.01}, "hedging.bid_ask: must be greater than or equal to 0"),
        ({"bid_ask": {"months": [0.01, -1]}}, "hedging.bid_ask.months[1]: must be greater"),
        ({"bid_ask": {"seasons": 0.01}}, "hedging.bid_ask.months: is missing"),
        ({"products": {"weeks": 2}}, "hedging.products.weeks: is not a known key"),
        ({"products": {"months": 0}}, "hedging.products: months is 0"),
        ({"products": {"quarters": 1.5}}, "hedging.products.quarters: must be a"),
        ({"aversion": 0}, "hedging.aversion: must be greater than 0"),
    ],
)
def test_bad_terms_are_refused_by_their_key(keys, message):
    with pytest.raises(gasjax.InputError, match=re.escape(message)):
        small(hedging=keys)


@pytest.fixture(scope="module")
def normal_history():
    """All months move as one by 2% a day, and cash is 5% around the prompt with no memory."""
    random, hub = np.random.default_rng(0), ttf()
    days = np.arange("2010-01", "2026-05", dtype="M8[D]")
    days = pd.DatetimeIndex(days[hub.trades(days)])
    prompt = np.exp(np.cumsum(0.02 * random.normal(size=len(days))))
    months = pd.period_range("2010-01", "2026-12", freq="M")
    futures = pd.DataFrame(np.outer(prompt, np.ones(len(months))), days, months)
    spot = pd.Series(prompt * (1 + 0.05 * random.normal(size=len(days))), days)
    return gasjax.History(spot, futures, hub)


def test_the_risk_is_that_of_the_law_that_made_the_history(normal_history):
    past, months = PastMoves.of(normal_history, 0), from_june(2)
    ends = past.days[600::50]
    each = [past.until(end).scenarios(months, np.full(2, 30.0), JUNE) for end in ends]
    tail = stats.norm.ppf(0.95)
    for net, basis, std in ([1, 0], 0, 0.6), ([0, 0], -1, 1.5):
        found = np.mean(
            [risk_of(scenarios, np.array(net), [Unhedged.fixed(basis)]) for scenarios in each],
            axis=0,
        )
        # Volatility from a few weeks is itself uncertain, which widens the tails by some 5%.
        assert found / std == pytest.approx([tail, stats.norm.pdf(tail) / 0.05], rel=0.1)
    assert risk_of(each[0], np.array([1, -1]), []).var == pytest.approx(0, abs=1e-9)


def test_a_morning_sees_no_later_move(normal_history):
    day = np.datetime64("2020-03-10")
    cut = normal_history.between(None, str(day))
    whole, known = (PastMoves.of(each, 0).until(day) for each in (normal_history, cut))
    assert all(np.array_equal(*pair) for pair in zip(whole, known, strict=True))
