"""Which dates a book's prices allow, and how fresh they are on one."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from gasjax.errors import InputError
from gasjax.market.carried import STALE_FUTURES
from gasjax.market.days import ONE_DAY, Months
from gasjax.market.history import History, days_of, extent_of
from gasjax.market.known import Known, known_from, last_cash, with_screen
from gasjax.market.quotes import Quote, cash_quotes
from gasjax.market.timing import Timing
from gasjax.readers.options import ReadOptions, option
from gasjax.readers.reader import curve_of
from gasjax.readers.tables.sheets import Readable

LIVE = "live"
TWO_COLUMNS = "Keep one column of products, such as DA and Jan-27, and one of their prices."


class Screen(NamedTuple):
    """Live prices, as they were read for one flow day."""

    date: dt.date
    quotes: list[Quote]
    has_cash: bool
    warnings: list[str]

    @classmethod
    def read(
        cls, source: Readable, options: ReadOptions, history: History, date: dt.date, timing: Timing
    ) -> "Screen":
        hub, (quoted, _) = history.hub, timing.known_on(history.hub, date)
        flow = date if timing.day_ahead else None
        try:
            found = curve_of([source], options, [quoted.item()], hub, flow)
        except InputError as error:  # a screen takes no options
            error.args = (str(error).replace(f"Set {option('column')}.", TWO_COLUMNS),)
            raise
        has_cash = timing.day_ahead and bool(cash_quotes(found.quotes, date, hub))
        return cls(date, found.quotes, has_cash, found.of_reading)


def prices_on(history: History, date: dt.date, timing: Timing, screen: Screen | None) -> Known:
    """The history's prices, or the screen's on its own day."""
    known = known_from(history, date, timing)
    if screen is None or screen.date != date:
        return known
    return with_screen(known, screen.quotes, history, timing)


def latest_date(
    history: History, timing: Timing, live: bool = False, cash: bool = False
) -> dt.date:
    """The first flow day of the last nomination whose prices are all there.

    A `live` screen makes up for a day's settlement, and with `cash` for its cash price too.
    """
    if history.spot.empty or history.futures.empty:
        raise InputError(f"A book needs both spot and futures. It has {extent_of(history)}.")
    hub, settled = history.hub, days_of(history.futures)[-1]
    quoted = hub.after(settled) if timing.lag(hub) or live else settled
    if not cash:
        quoted = min(days_of(history.spot)[-1], quoted)
    if not timing.day_ahead:
        return quoted.item()
    dealt = hub.cash.after(settled) if cash else hub.cash.before(quoted + ONE_DAY)
    return hub.flows(dealt)[0].item()


def stale_prices(
    history: History, date: dt.date, timing: Timing, screen: Screen | None = None
) -> list[str]:
    """A warning for each price that an older one stands in for. Refuses any that is too old."""
    hub, (quoted, settled) = history.hub, timing.known_on(history.hub, date)
    screen = screen if screen and screen.date == date else None
    found = list(prices_on(history, date, timing, screen).warnings)
    cash_due = hub.cash.before(quoted + ONE_DAY)
    due = hub.before(quoted if screen else settled + ONE_DAY)
    dated = days_of(history.spot.loc[: str(quoted)])[-1]
    if cash_due in hub.unpublished:
        cash_due = hub.cash.before(cash_due)
    if dated < cash_due and not (screen and screen.has_cash):
        found.append(
            f"Spot is stale on {date}: there is no price of {cash_due}. That of {dated} stands "
            "in, moved with the prompt."
        )
    recent = history.between(str(settled - STALE_FUTURES * ONE_DAY), str(settled)).futures
    recent = recent.loc[:, recent.columns.astype(str) >= str(hub.prompt(due[None])[0])]
    last = recent.apply(lambda prices: prices.last_valid_index())
    if len(old := last[last < due]):
        months = "any month" if len(old) == len(last) else ", ".join(map(str, old.index[:6]))
        found.append(
            f"Futures are stale on {date}: there is no settlement of {due} for {months}. That of "
            f"{old.max().date()} stands in."
        )
    return found


class PriceDates(NamedTuple):
    """When each price that a morning uses was made: on a date, or `live`."""

    cash: str
    futures: dict[str, str]
    cash_is_old: bool = False
    """Whether the cash price is an earlier one that was moved with the prompt."""

    @classmethod
    def of(
        cls, history: History, date: dt.date, timing: Timing, screen: Screen | None
    ) -> "PriceDates":
        quoted, settled = timing.known_on(history.hub, date)
        cash, old = last_cash(history, quoted)
        recent = history.between(str(settled - STALE_FUTURES * ONE_DAY), str(settled)).futures
        futures = {str(month): str(own.last_valid_index().date()) for month, own in recent.items()}
        if screen is None:
            return cls(str(cash), futures, old)
        quotes = [quote for quote in screen.quotes if quote.whole_months]
        for month in prices_on(history, date, timing, screen).live or ():
            shown = any(quote.first <= np.datetime64(month, "D") < quote.end for quote in quotes)
            futures[month] = LIVE if shown else f"{futures.get(month, settled)}, moved with live"
        return cls(LIVE, futures) if screen.has_cash else cls(str(cash), futures, old)

    def of_months(self, months: Months) -> str:
        """The oldest of these months' prices. Dates sort before `live`."""
        own = [self.futures[name] for name in months.astype(str) if name in self.futures]
        return min(own, default=max(self.futures.values()))
