"""Scenarios, against valuations of cases that were changed by hand and against arithmetic."""

import datetime as dt

import pytest

import gasjax
from gasjax.market.hubs import henry
from gasjax.market.timing import TRADED
from gasjax.studies.scenarios import Quoted, Scenario, replayed
from tests.book.test_deals import SALE, book_with
from tests.cases import ROOT, within
from tests.engine.test_kept import lease
from tests.models.test_desk import desk
from tests.program import run

PRICES = Quoted(dt.date(2026, 9, 15), {"2026-10": 3.0, "2026-11": 4.0, "2027-04": 5.0}, 2.5)


def test_a_scenario_moves_its_products_and_cash_follows_the_prompt():
    curve = {"Win26": "-10%", "Oct-26": 0.5, "Nov-26": 1}
    moved = Scenario(name="a", curve=curve, spot="+100%").moved(PRICES, henry())
    assert moved.curve == pytest.approx({"2026-10": 3.5, "2026-11": 4.6, "2027-04": 5})
    assert moved.spot == pytest.approx(6)


def test_a_replay_has_the_historys_own_returns(sample_history):
    span = dt.date(2007, 5, 7), dt.date(2007, 5, 10)
    found = replayed(sample_history, span, PRICES, TRADED)
    assert [each.name[-10:] for each in found] == ["2007-05-08", "2007-05-09", "2007-05-10"]
    settled = sample_history.futures.rename(columns=str)
    growth = settled.loc["2007-05-10"] / settled.loc["2007-05-07"]
    moved = found[-1].moved(PRICES, henry())
    expected = [3 * growth["2007-06"], 4 * growth["2007-07"], 5 * growth["2007-12"]]
    assert list(moved.curve.values()) == pytest.approx(expected)
    # Cash is dealt on the morning after a settlement.
    days = ("2007-05-08", "2007-05-07"), ("2007-05-11", "2007-05-10")
    before, after = (sample_history.spot[cash] / settled.loc[day, "2007-06"] for cash, day in days)
    assert moved.spot == pytest.approx(2.5 + expected[0] - 3 + (after - before) * expected[0])
    with pytest.raises(gasjax.InputError, match="the history lacks 2007-05-07 to 2009-01-01"):
        replayed(sample_history, (span[0], dt.date(2009, 1, 1)), PRICES, TRADED)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"curve": "10%"}, "Write it with its sign"),
        ({"volatility": 0.25}, r"scenario\[0\].volatility"),
        ({"volatility": "-100%"}, "cannot fall by 100%"),
        ({}, "changes nothing"),
        ({"curve": {"Win31": 1}}, "'x': curve.Win31: is not among the curve's prices"),
        ({"curve": {"spring": 1}}, "is no product"),
        ({"curve": -20}, "'x': .*must be greater than 0"),
        ({"curves": 1}, "Did you mean curve"),
    ],
)
def test_a_bad_scenario_is_named(scenario, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.stress(desk(), [{"name": "x"} | scenario])


def by_hand(case, factor=lambda month: 1, **changes):
    curve = {month: price * factor(int(month[5:])) for month, price in case.market.curve.items()}
    return gasjax.value(case.replace(changes, market={"curve": curve}), hedges=False).value


@pytest.mark.check
def test_the_standard_set_agrees_with_fresh_valuations():
    case = lease({"storage.end": "2008-02-01"})
    result = gasjax.stress(case)
    outage = {"from": "2008-01-15", "to": "2008-01-19", "injection": 0, "withdrawal": 0}
    calmer = gasjax.model_of(case).more_volatile(0.75)
    fresh = {
        "All prices down 20%": by_hand(case, lambda _: 0.8),
        "Winter 10% further under summer": by_hand(case, lambda m: 1.05 if 3 < m < 11 else 0.95),
        "Volatility down 25%": gasjax.value(case, model=calmer, hedges=False).value,
        "A cold snap with an outage": by_hand(
            case, lambda m: 1.25 if m == 1 else 1, storage={"outages": [outage]}
        ),
    }
    assert result.value == by_hand(case)
    for name, value in fresh.items():
        assert result.scenarios[name]["change"] == pytest.approx(value - result.value, rel=0.05)
    assert len(result.table) == 8 and result.to_html().count("<img") == 1


@pytest.mark.check
def test_a_book_has_its_futures_and_deals_apart(sample_history):
    futures = {"kind": "futures", "month": "2007-06", "price": 7.5}
    rows = [SALE | {"lease": "none"}, futures | {"volume MMBtu/d": 2, "side": "buy"}]
    book = book_with(sample_history, *(row | {"trade date": "2007-04-10"} for row in rows))
    scenarios = [{"name": "June up", "curve": {"Jun-07": 0.1}}]
    result = gasjax.stress(book, scenarios, replay=("2006-03-01", "2006-03-02"), date="2007-04-13")
    morning, row = gasjax.mark(book, "2007-04-13"), result.to_dict()["scenarios"]["June up"]
    assert result.value == pytest.approx(morning.value)
    assert (row["futures"], row["deals"]) == pytest.approx((6, -3))
    case = morning.cases["cavern"]
    change = by_hand(case, lambda m: 1 + (m == 6) * 0.1 / case.market.curve["2007-06"]) - by_hand(
        case
    )
    assert within(row["leases"]["cavern"], change, row["standard_error"])
    assert row["change"] == pytest.approx(row["leases"]["cavern"] + 3)
    assert "2006-03-01 to 2006-03-02" in result.summary()


def test_the_command_says_what_a_replay_lacks():
    case = ROOT / "examples" / "desk.toml"
    assert (
        "a case has no past prices" in run("stress", case, "--replay", "2021-02-01:2021-02-20").err
    )
    assert "two trade dates" in run("stress", case, "--replay", "2021-02-01").err
