"""Trading days and the last trade date of each futures contract."""

import datetime as dt
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Shaped

from gasjax import limits
from gasjax.errors import InputError

Days = Shaped[np.ndarray, "*n"]
"""datetime64[D]."""
Months = Shaped[np.ndarray, "*n"]
"""datetime64[M]."""
ONE_DAY, ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
"""NumPy deprecates adding a bare integer to a date."""

# NYMEX keeps the stock exchange's holidays but for these, which are read off the days on which
# the settlements of EIA and Morningstar, and EIA's spot, have new prices.
_ALSO_OPEN = ("2007-01-02", "2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09")
_ALSO_CLOSED = (
    *("1993-12-31", "1995-07-03", "1996-07-05", "1999-12-31", "2000-01-03", "2000-07-03"),
    *("2001-12-24", "2002-07-05", "2003-12-26", "2004-01-02", "2004-12-31", "2006-07-03"),
)
_LAST_LONG_THANKSGIVING = "2006"
# Contracts that did not expire on the third-last trading day before delivery.
_EXCEPTIONS = {
    "2002-12": "2002-11-26",
    "2003-12": "2003-11-25",
    "2008-12": "2008-11-24",
    "2009-12": "2009-11-24",
    "2010-12": "2010-11-24",
    "2011-01": "2010-12-28",
}


@functools.cache
def trading_calendar() -> np.busdaycalendar:
    """The days on which NYMEX settles gas futures."""
    import holidays

    years = range(limits.FIRST_YEAR - 1, limits.LAST_YEAR + 2)
    stocks = np.array(list(holidays.financial_holidays("NYSE", years=years)), "M8[D]")
    novembers = np.arange(f"{years[0]}-11", f"{_LAST_LONG_THANKSGIVING}-12", 12, "M8[M]")
    thanksgivings = np.busday_offset(novembers.astype("M8[D]"), 3, "forward", weekmask="Thu")
    closed = np.concatenate([stocks, thanksgivings + ONE_DAY, np.array(_ALSO_CLOSED, "M8[D]")])
    return np.busdaycalendar(holidays=np.setdiff1d(closed, np.array(_ALSO_OPEN, "M8[D]")))


def days_until(first: dt.date, end: dt.date) -> Days:
    """From `first` to the day before `end`."""
    return np.arange(np.datetime64(first), np.datetime64(end))


def price_dates(days: Days, traded: bool) -> tuple[Days, Days]:
    """When each day's gas is priced, and the latest settlement that is known by then.

    As traded, gas is bought on the trading day before it flows, ahead of that day's settlement.
    """
    if not traded:
        return days, days
    quoted = np.busday_offset(days, -1, "forward", busdaycal=trading_calendar())
    return quoted, np.busday_offset(quoted, -1, busdaycal=trading_calendar())


def covers_days(trade_dates: Days) -> Shaped[np.ndarray, "*n"]:
    """Whether a day's cash price covers several flow days, as Friday's does."""
    return ~np.is_busday(trade_dates + ONE_DAY, busdaycal=trading_calendar())


@dataclass(frozen=True)
class Expiries:
    """Last trade dates: NYMEX's for Henry Hub, or a table of delivery month to date."""

    table: Mapping[str, str] | None = None

    def last_trade(self, months: Months) -> Days:
        """The last day on which each delivery month trades."""
        months, index = np.unique(months, return_inverse=True)
        names = [str(month) for month in months]
        if self.table is not None:
            missing = [name for name in names if name not in self.table]
            if missing:
                raise InputError(f"The expiry table has no row for {missing[0]}. Add that month.")
            return np.array([self.table[name] for name in names], "M8[D]")[index]
        rule = np.busday_offset(months.astype("M8[D]"), -3, "forward", busdaycal=trading_calendar())
        dates = [_EXCEPTIONS.get(name, day) for name, day in zip(names, rule, strict=True)]
        return np.array(dates, "M8[D]")[index]

    def prompt(self, days: Days) -> Months:
        """The nearest contract on each day. A contract is prompt through its last trade date."""
        if not days.size:
            return days.astype("M8[M]")
        first, last = days.min().astype("M8[M]"), days.max().astype("M8[M]")
        if self.table is None:
            months = np.arange(first, last + 3 * ONE_MONTH)
        else:
            months = np.array(sorted(self.table), "M8[M]")
        index = np.searchsorted(self.last_trade(months), days)
        if index.max() == len(months) or months[0] > first + 2 * ONE_MONTH:
            raise InputError(
                f"The expiry table runs from {months[0]} to {months[-1]}, which does not cover "
                f"{days.min()} to {days.max()}. Add the missing months."
            )
        return months[index]
