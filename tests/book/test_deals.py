"""Gas that is dealt ahead, against the futures that it replaces and against plain arithmetic."""

import dataclasses
import datetime as dt

import pandas as pd
import pytest

import gasjax
from gasjax.book.deals import Deals
from gasjax.market.known import known_from
from gasjax.market.timing import TRADED
from tests.models.test_desk import desk

SALE = {"trade date": "2007-04-10", "kind": "gas", "start": "2007-06-01", "end": "2007-06-30"}
SALE |= {"side": "sell", "volume MMBtu/d": 1, "price": 7.5}


def book_with(history, *rows):
    return gasjax.make_book({"cavern": desk()}, history, pd.DataFrame(rows) if rows else None)


def deals_on(book, date):
    known = known_from(book.history, dt.date.fromisoformat(date), TRADED)
    return Deals.of(book, known, TRADED)


def test_a_forward_sale_is_hedged_as_the_futures_that_it_replaces(sample_history):
    futures = {"date": "2007-04-10", "month": "2007-06", "volume MMBtu": -30, "price": 7.5}
    rows = [SALE | {"lease": "cavern"}], [futures | {"kind": "futures"}], []
    books = [book_with(sample_history, *each) for each in rows]
    sold, hedged, neither = (gasjax.mark(book, "2007-04-13", since="2007-04-12") for book in books)
    assert sold.orders == pytest.approx(hedged.orders)
    assert sold.orders["2007-06"] == pytest.approx(neither.orders["2007-06"] + 30)
    assert sold.tickets == hedged.tickets
    assert sold.risk["before"] == pytest.approx(hedged.risk["before"])
    assert sold.risk["before"] != neither.risk["before"]

    june = sample_history.futures[pd.Period("2007-06")]
    assert sold.value - neither.value == pytest.approx(30 * (7.5 - june["2007-04-11"]))
    assert sold.profit["parts"]["deals"] == pytest.approx(hedged.profit["parts"]["futures"])
    assert sold.profit["total"] == pytest.approx(hedged.profit["total"])
    assert sold.to_dict()["deals"]["delta"] == {"2007-06": -30}
    assert "dealt ahead" in sold.summary() and "deals" not in neither.to_dict()


def test_a_deal_of_no_lease_earns_its_price_less_each_days_cash(sample_history):
    book = book_with(sample_history, SALE | {"lease": "none"})
    # A day's gas has the price of the last working day before it.
    days = pd.date_range("2007-06-01", "2007-06-30")
    cash = [sample_history.spot[day - pd.offsets.BDay()] for day in days]
    cash[-1] = cash[-2]  # a Saturday that ends a month is dealt with its Friday
    assert deals_on(book, "2007-04-10").gain == 0
    assert deals_on(book, "2007-07-03").gain == pytest.approx(30 * 7.5 - sum(cash))
    assert deals_on(book, "2007-07-03").delta.empty

    # On a Saturday three days have their price, and twelve are left, which follow the prompt.
    midway = deals_on(book, "2007-06-16")
    assert midway.settled == pytest.approx(15 * 7.5 - sum(cash[:15]))
    assert midway.delta.index.tolist() == [pd.Period("2007-07")]
    assert midway.delta.iloc[0] == pytest.approx(-12, rel=0.2)
    assert midway.basis == -1


def test_a_row_with_no_trade_date_waits_until_it_flows(sample_history):
    row = {key: cell for key, cell in SALE.items() if key != "trade date"}
    found = deals_on(book_with(sample_history, row | {"lease": "cavern"}), "2007-04-13")
    assert (found.gain, len(found.delta)) == (0, 0)
    with pytest.raises(gasjax.InputError, match=r"row 2.*needs a trade date"):
        book_with(sample_history, row | {"lease": "none"})


def test_a_deal_beyond_the_curve_is_refused_by_its_row(sample_history):
    book = book_with(sample_history, SALE | {"lease": "none"})
    near = dataclasses.replace(sample_history, futures=sample_history.futures.loc[:, :"2007-05"])
    with pytest.raises(gasjax.InputError, match=r"row 2: is dealt ahead.*2007-06"):
        deals_on(dataclasses.replace(book, history=near), "2007-04-13")


@pytest.mark.parametrize("index", ["monthly", "daily"])
def test_a_deal_at_an_index_has_no_delta_until_that_is_set(sample_history, index):
    book = book_with(sample_history, SALE | {"lease": "none", "index": index, "price": 0.05})
    early = deals_on(book, "2007-04-13")
    assert (early.value, abs(early.delta).sum()) == (pytest.approx(30 * 0.05), 0)
    fixed = book_with(sample_history, SALE | {"lease": "none"})
    last = sample_history.futures[pd.Period("2007-06")].dropna().iloc[-1]
    at_index = deals_on(fixed, "2007-07-03").gain + 30 * (last - 7.5) if index == "monthly" else 0
    assert deals_on(book, "2007-07-03").gain == pytest.approx(at_index + 30 * 0.05)


def test_futures_that_go_to_delivery_become_a_deal(sample_history):
    futures = {"date": "2007-04-10", "month": "2007-06", "volume MMBtu": -30, "price": 7.5}
    book = dataclasses.replace(book_with(sample_history, futures), delivers=True)
    last = sample_history.futures[pd.Period("2007-06")].dropna().iloc[-1]
    sold = book_with(sample_history, SALE | {"lease": "none", "price": last})
    assert deals_on(book, "2007-05-15").delta.empty
    assert deals_on(book, "2007-07-03").gain == pytest.approx(deals_on(sold, "2007-07-03").gain)
