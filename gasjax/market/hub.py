"""A hub: its trading days, expiries, units and gas day, and what its spot has seen."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from gasjax.errors import InputError
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days, Months
from gasjax.market.units import Quantity

TITLES = {
    "henry": "Henry Hub",
    **{name: name.upper() for name in ("ttf", "nbp", "the", "psv", "peg", "cegh")},
}


@dataclass(frozen=True, eq=False)
class Hub:
    """All that differs between one market and another."""

    name: str
    holidays: Days = field(repr=False)
    """The weekdays on which nothing trades."""
    expiry_holidays: Days = field(repr=False)
    """The weekdays that the expiry rule does not count."""
    cash_holidays: Days = field(repr=False)
    """The weekdays on which no cash gas is dealt. They include the `holidays`."""
    notice: int
    """A contract last trades this many business days before its month."""
    lag: int
    """1 if a day's cash price has seen only the settlement before, and 0 if that day's."""
    unit: str
    currency: str
    """Prices are in `currency` for one `unit` of gas."""
    lot: Quantity
    """One futures contract: a volume, or a rate through its month."""
    time_zone: str
    day_starts: int
    """The hour of that zone at which the gas day begins."""
    summer: range
    """The calendar months of the summer season, with 1 for January. The others are winter."""
    liquid: tuple[int, int, int]
    """How many months, quarters and seasons can usually be dealt, from the nearest on."""
    usual_prices: tuple[float, float] | None = None
    """A range that is wider than any of its curves' middle prices has been, if one is known."""
    basis_lot: Quantity | None = None
    """One basis swap, where that differs from a futures contract."""
    unpublished: Days = field(default_factory=lambda: np.array([], "M8[D]"), repr=False)
    """Days on which cash trades, but for which the public series often has no price."""
    least_lots: int = 1
    """The exchange's screen deals in multiples of so many lots."""
    weekend_apart: bool = False
    """Whether day-ahead gas is for the next working day alone, and the weekend its own product."""
    splits_at_month_end: bool = False
    """Whether the days that one cash price covers always lie in one month."""
    caveat: str | None = None
    """A warning for every result at this hub that rests on a model."""
    option_notice: int | None = None
    """Options expire this many calendar days before their month; None for the futures' eve."""
    words: str = "$^"
    """A pattern of what files call this hub and its contracts."""
    exceptions: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Last trade dates, by delivery month, that the rule does not give."""
    expiries: Mapping[str, str] | None = field(default=None, repr=False)
    """A user's table of them, which replaces the rule."""

    @cached_property
    def _calendar(self) -> np.busdaycalendar:
        return np.busdaycalendar(holidays=self.holidays)

    @cached_property
    def cash(self) -> "Hub":
        """A copy of the hub whose trading days are those on which cash gas is dealt."""
        return replace(self, holidays=self.cash_holidays)

    def __getstate__(self) -> dict[str, object]:
        """NumPy's calendars do not pickle."""
        return {key: value for key, value in vars(self).items() if key != "_calendar"}

    @property
    def title(self) -> str:
        """The name as a report writes it."""
        return TITLES.get(self.name, self.name)

    @property
    def caveats(self) -> tuple[str, ...]:
        """The `caveat`, as warnings."""
        return (self.caveat,) if self.caveat else ()

    def doubts_of(self, prices: Iterable[float]) -> list[str]:
        """A warning if one price is out of line, or the curve is far from any of the hub's."""
        curve = np.array(list(prices))
        middle, beside = float(np.median(curve)), np.stack([curve[:-2], curve[2:]])
        odd = (curve[1:-1] > 5 * beside.max(axis=0)) | (5 * curve[1:-1] < beside.min(axis=0))
        for price in curve[1:-1][odd & (beside.min(axis=0) > 0) & (curve[1:-1] > 0)][:1]:
            return [f"The curve has a price of {price:g}, far from those on either side. Check it."]
        if not self.usual_prices or self.usual_prices[0] <= middle <= self.usual_prices[1]:
            return []
        return [
            f"The curve's middle price is {middle:,.6g}, and at the hub {self.name} it has always "
            f"been within {self.usual_prices[0]:g} to {self.usual_prices[1]:g} "
            f"{self.currency}/{self.unit}. Check its unit, its column and the hub."
        ]

    def with_expiries(self, table: Mapping[str, object] | None) -> "Hub":
        if table is None:
            return self
        return replace(self, expiries={month: str(day) for month, day in table.items()})

    def trades(self, days: Any) -> Bool[np.ndarray, "*n"]:
        return np.is_busday(days, busdaycal=self._calendar)

    def before(self, days: Any, count: int = 1) -> Any:
        """The trading day that is `count` of them before each day."""
        return np.busday_offset(days, -count, "forward", busdaycal=self._calendar)

    def after(self, days: Any) -> Any:
        """The first trading day after each day."""
        return np.busday_offset(days, 1, "backward", busdaycal=self._calendar)

    def count(self, first: Any, end: Any) -> np.ndarray:
        """The trading days from `first` to the day before `end`."""
        return np.busday_count(first, end, busdaycal=self._calendar)

    def dealt_on(self, flows: Any) -> Any:
        """The trade date of the cash gas that flows on each day."""
        eve = self.cash.before(flows)
        return np.where(flows < self._first_flow(eve), self.cash.before(eve), eve)[()]

    def flows(self, dealt: Any) -> tuple[Any, Any]:
        """The first flow day of each trade date's cash gas, and the day after the last."""
        return self._first_flow(dealt), self._first_flow(self.cash.after(dealt))

    def _first_flow(self, dealt: Any) -> Any:
        """A trade date's first flow day. A month's last days may be dealt a day earlier."""
        if not self.splits_at_month_end:
            return dealt + ONE_DAY
        return np.maximum(dealt + ONE_DAY, self.cash.after(dealt).astype("M8[M]"))

    def hours(self, days: Days) -> Float[np.ndarray, " day"]:
        """The length of each gas day, which is 23 or 25 hours when the clocks change."""
        edges = np.stack([days, days + ONE_DAY]) + np.timedelta64(self.day_starts, "h")
        start, end = (
            pd.DatetimeIndex(e.astype("M8[s]")).tz_localize(self.time_zone) for e in edges
        )
        return (end - start).total_seconds().to_numpy() / 3600

    def delivery(self, days: Days) -> Float[np.ndarray, " day"]:
        """How much a contract delivers on each day, as a share of a usual day."""
        return self.hours(days) / 24 if self.lot.per == "hour" else np.ones(len(days))

    def lot_size(self, month: np.datetime64) -> float:
        """The volume of one contract."""
        days = np.arange(month.astype("M8[D]"), (month + ONE_MONTH).astype("M8[D]"))
        periods = {None: 1, "day": len(days), "hour": self.hours(days).sum()}[self.lot.per]
        return float(self.lot.measured_in(self.unit) * periods)

    def of_swaps(self, location: str) -> "Hub":
        """The hub as a location's basis swaps have it. They expire with its futures."""
        lot = self.basis_lot or self.lot
        return replace(
            self, name=location, words=re.escape(location.lower()), lot=lot, basis_lot=lot
        )

    def option_expiry(self, months: Months) -> Days:
        futures = self.last_trade(months)
        eve = np.busday_offset(futures, -1, "forward", holidays=self.expiry_holidays)
        if self.option_notice is None:
            return eve
        days = months.astype("M8[D]") - self.option_notice * ONE_DAY
        days = np.busday_offset(days, 0, "backward", holidays=self.expiry_holidays)
        return np.where(days >= futures, eve, days)

    def last_trade(self, months: Months) -> Days:
        """The last day on which each delivery month trades."""
        months, index = np.unique(months, return_inverse=True)
        names = [str(month) for month in months]
        if self.expiries is not None:
            missing = [name for name in names if name not in self.expiries]
            if missing:
                raise InputError(f"The expiry table has no row for {missing[0]}. Add that month.")
            return np.array([self.expiries[name] for name in names], "M8[D]")[index]
        opens = months.astype("M8[D]")
        rule = np.busday_offset(opens, -self.notice, "forward", holidays=self.expiry_holidays)
        dates = [self.exceptions.get(name, day) for name, day in zip(names, rule, strict=True)]
        return np.array(dates, "M8[D]")[index]

    def prompt(self, days: Days) -> Months:
        """The nearest contract on each day. A contract is prompt through its last trade date."""
        if not days.size:
            return days.astype("M8[M]")
        first, last = days.min().astype("M8[M]"), days.max().astype("M8[M]")
        if self.expiries is None:
            months = np.arange(first, last + 4 * ONE_MONTH)
        else:
            months = np.array(sorted(self.expiries), "M8[M]")
        index = np.searchsorted(self.last_trade(months), days)
        if index.max() == len(months) or months[0] > first + 2 * ONE_MONTH:
            raise InputError(
                f"The expiry table runs from {months[0]} to {months[-1]}, which does not cover "
                f"{days.min()} to {days.max()}. Add the missing months."
            )
        return months[index]
