"""The case file's `[market]` table."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, StrictStr, model_validator

from gasjax.market.hub import Hub
from gasjax.market.hubs import HubChoice, hub_of
from gasjax.market.implied import MOST_VOLATILITY
from gasjax.schema import Date, Flag, Integer, NonNegative, Number, Table, either, to_date

Price = Annotated[Number, Field(ge=-1e9, le=1e9)]
Rate = Annotated[Number, Field(ge=-0.2, le=1)]
Rates: Any = either(Rate, Annotated[dict[Date, Rate], Field(min_length=1)], dict)


def _month(key: Any) -> str | None:
    text = str(key).strip()
    return to_date(f"{text}-01").isoformat()[:7] if re.fullmatch(r"\d{4}-\d\d", text) else None


def _keyed(table: Any) -> Any:
    """The table with keys spelt one way: `2007-04` for a month, `2007-04-01` for a day."""
    if not isinstance(table, Mapping | pd.Series):
        return table
    keyed = {}
    for key, value in table.items():
        try:
            name = (
                _month(key) or to_date(str(key) if isinstance(key, pd.Period) else key).isoformat()
            )
        except ValueError:
            raise ValueError(
                f"{str(key)[:40]!r} is no month or day from 1980 to 2099. Write it as 2007-04 or "
                "2007-04-01"
            ) from None
        if name in keyed:
            raise ValueError(f"{name} is there twice. Keep one")
        keyed[name] = value
    if len({len(name) for name in keyed}) > 1:
        raise ValueError("has both months and days. Use one or the other")
    return dict(sorted(keyed.items()))


def _check_monthly(table: Mapping[str, Any]) -> None:
    if len(next(iter(table))) > 7:
        raise ValueError("is keyed by day. Key it by delivery month, as 2007-04")


def _in_order(table: dict[str, Any]) -> dict[str, Any]:
    _check_monthly(table)
    months, days = list(table), np.array(list(table.values()), "M8[D]")
    for index in np.flatnonzero(days[1:] <= days[:-1])[:1]:
        raise ValueError(f"{months[index + 1]} expires no later than {months[index]}. Correct one")
    for index in np.flatnonzero(np.diff(np.array(months, "M8[M]")).astype(int) > 1)[:1]:
        raise ValueError(f"has no row for the month after {months[index]}. Add it")
    return table


ExpiryTable = Annotated[
    dict[str, Date], Field(min_length=1), BeforeValidator(_keyed), AfterValidator(_in_order)
]


def _fractions(table: dict[str, float]) -> dict[str, float]:
    _check_monthly(table)
    for month, volatility in table.items():
        if volatility > MOST_VOLATILITY:
            raise ValueError(
                f"{month} is {volatility:g}. Write {volatility:g}% as {volatility / 100:g}"
            )
    return table


Volatilities = Annotated[
    dict[str, NonNegative], Field(min_length=1), BeforeValidator(_keyed), AfterValidator(_fractions)
]


Prices = Annotated[dict[str, Price], Field(min_length=1), BeforeValidator(_keyed)]
BasisCurve: Any = either(Price, Prices, Mapping, pd.Series)


class Venue(Table):
    """The keys that say where prices are from. Histories take them too."""

    hub: HubChoice | None = None
    """`"henry"`, the default; `"ttf"`, `"nbp"`, `"the"`, `"psv"`, `"peg"`, `"cegh"`; or a table."""
    expiries: ExpiryTable | None = None
    """Last trade dates by delivery month, or a file of them, in place of the hub's rule."""

    @property
    def venue(self) -> Hub:
        return hub_of(self.hub).with_expiries(self.expiries)


class MarketTable(Venue):
    """Prices and money on the valuation date. Files have been read by now."""

    date: Date
    """The valuation date. Inside the lease it is a decision day."""
    curve: Prices
    """Prices by month, `{ "2007-04" = 6.912 }`; by day, each holding until the next; by product, `{
    "Q3-26" = 30.75 }`; or a file, `"curve.csv"` or `{ file = "cme.csv", symbol = "NG" }`."""
    location: Annotated[StrictStr, Field(min_length=1, max_length=60)] | None = None
    """Where the gas is, if not at the hub. `spot` is then the cash price there."""
    basis: BasisCurve | None = None
    """The location's price less the hub's: one amount, or a table or a file as for `curve`. In a
    file of several places, it is that of `location`."""
    shape: Literal["flat", "smooth"] | None = None
    """The daily curve's shape within a month. By default `smooth` under `desk`, else `flat`."""
    spot: Price | None = None
    """Today's cash price, for the days that are dealt with the valuation date. By default a `DA`
    or `WE` in the curve, or else the model's own."""
    live: Flag | None = None
    """Whether the curve was read off the screen as `spot` traded. By default it is the last
    settlement."""
    volatilities: Volatilities | None = None
    """Implied volatilities at the money, as fractions by delivery month; or a file of them or of
    option settlements. Only the kind `desk` uses them."""
    rate: Rates = 0.0
    """The interest rate, continuous and Act/365; or zero rates by date, interpolated by day."""
    settlement_day: Annotated[Integer, Field(ge=1, le=31)] | None = None
    """Gas is paid for on this day of the month after delivery. By default as it flows."""
    bid_ask: NonNegative = 0.0
    """The full spread, in money, on gas. Futures have it too, unless `hedging.bid_ask` is given."""

    @model_validator(mode="after")
    def _check_location(self) -> Self:
        if self.location is not None and self.basis is None:
            raise ValueError("location has no basis. Give its price less the hub's, which may be 0")
        if self.basis is not None and self.location is None:
            raise ValueError('basis is of no place. Name that, as location = "Chicago"')
        return self

    @property
    def place(self) -> str:
        """The location or else the hub, as a report writes it."""
        hub = self.venue.title
        return f"{self.location}, priced from {hub}" if self.location else hub
