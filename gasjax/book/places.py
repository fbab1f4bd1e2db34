"""What a book holds at each of its places, apart from the leases."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasjax.book.book import Book
from gasjax.book.deals import Deals
from gasjax.book.prices import Screen, prices_on, stale_prices
from gasjax.errors import InputError
from gasjax.market.history import History, days_of
from gasjax.market.known import Known
from gasjax.market.timing import Timing
from gasjax.readers.locations import ALWAYS


class Swaps(NamedTuple):
    """A location's basis swaps."""

    position: pd.Series
    """In the months that have not begun, long positive."""
    gain: float
    """All that they have made so far, at today's quotes or as they settled."""

    @classmethod
    def of(cls, book: Book, known: Known, timing: Timing) -> "Swaps":
        """`book` is the location's part."""
        location, trades = book.history.location, book.trades.futures
        assert location is not None and known.basis is not None
        quoted, _ = timing.known_on(book.history.hub, known.date)
        made = trades[(trades["date"] < np.datetime64(known.date)) | (trades["date"] <= quoted)]
        months = made["month"].to_numpy(str)
        begun = months <= str(known.date)[:7]
        quotes = np.array([known.basis.get(month, np.nan) for month in months])
        marks = np.where(begun, location.of_months(months.astype("M8[M]")), quotes)
        for month in months[np.isnan(marks)][:1]:
            raise InputError(f"{location.name}: has a swap for {month}, but no basis. Add one.")
        gain = made["volume"] @ (marks - made["price"]) - made.get("commission", np.zeros(0)).sum()
        return cls(made["volume"][~begun].groupby(months[~begun]).sum(), float(gain))


class Standing(NamedTuple):
    """One place's part of a book on one morning."""

    book: Book
    known: Known
    deals: Deals
    swaps: Swaps | None
    """None at the hub."""

    @classmethod
    def of(cls, book: Book, date: dt.date, timing: Timing, screen: Screen | None) -> "Standing":
        known = prices_on(book.history, date, timing, screen)
        swaps = Swaps.of(book, known, timing) if book.history.location else None
        return cls(book, known, Deals.of(book, known, timing), swaps)


def stale_at(history: History, date: dt.date, timing: Timing, screen: Screen | None) -> list[str]:
    """Warnings of a location's old prices. A screen has only the hub's."""
    assert history.location is not None
    screen = screen and screen._replace(has_cash=False)
    found = [note for note in stale_prices(history, date, timing, screen) if "Spot" in note]
    _, settled = timing.known_on(history.hub, date)
    dates = days_of(history.location.curves)
    last = max(dates[dates <= settled], default=None)
    if last is None:
        found.append(
            f"There is no quote of the basis by {settled}, so today's holds for all months."
        )
    elif last != ALWAYS and history.hub.count(last, settled):
        found.append(f"The basis is stale on {date}: its last quotes are of {last}.")
    return [f"{history.location.name}: {note}" for note in found]
