"""Spot and futures prices by trade date."""

import datetime as dt
import hashlib
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.market.calendar import ONE_MONTH, Days, Expiries, Months, trading_calendar
from gasjax.market.layouts import Series
from gasjax.market.rolls import misplaced_rolls


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """`spot` is a Series by trade date. `futures` has a column for each delivery month."""

    spot: pd.Series
    futures: pd.DataFrame
    expiries: Expiries = field(default_factory=Expiries)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        spans = [
            f"{name}: {len(data)} days"
            + (f", {days_of(data)[0]} to {days_of(data)[-1]}" if len(data) else "")
            for name, data in (("spot", self.spot), ("futures", self.futures))
        ]
        return f"History({'; '.join(spans)})"

    def between(self, first: dt.date | str | None, last: dt.date | str | None) -> "History":
        """The days from `first` to `last`, both included."""
        span = slice(first and pd.Timestamp(first), last and pd.Timestamp(last))
        return replace(
            self, spot=self.spot.loc[span], futures=self.futures.loc[span].dropna(axis=1, how="all")
        )

    def nearby(self, count: int) -> pd.DataFrame:
        """The first `count` contracts on each day, in columns numbered from 1."""
        days = days_of(self.futures)
        months = self.expiries.prompt(days)[:, None] + np.arange(count)
        return pd.DataFrame(
            self.settlements(days[:, None], months), self.futures.index, range(1, count + 1)
        )

    def settlements(self, days: Days, months: Months) -> Float[np.ndarray, "..."]:
        """The price of each month on each day, broadcast together; NaN where there is none."""
        known = days_of(self.futures), np.array(self.futures.columns.astype(str), "M8[M]")
        if self.futures.empty:
            return np.full(np.broadcast_shapes(days.shape, months.shape), np.nan)
        row, column = (
            np.searchsorted(k, w).clip(max=len(k) - 1)
            for k, w in zip(known, (days, months), strict=True)
        )
        present = (known[0][row] == days) & (known[1][column] == months)
        return np.where(present, self.futures.to_numpy()[row, column], np.nan)

    @property
    def checksum(self) -> str:
        """SHA-256 of the dates and prices, whatever files they came from."""
        digest, table = hashlib.sha256(), self.futures.to_numpy()
        rows, columns = np.nonzero(~np.isnan(table))
        months = np.array(self.futures.columns.astype(str), "M8[M]")
        for part in days_of(self.spot), days_of(self.futures)[rows], months[columns]:
            digest.update(part.astype("<i8").tobytes())
        for prices in self.spot.to_numpy(), table[rows, columns]:
            digest.update(prices.astype("<f8").tobytes())
        return digest.hexdigest()


def days_of(data: pd.Series | pd.DataFrame) -> Days:
    return data.index.to_numpy().astype("M8[D]")


def by_contract(found: list[Series], expiries: Expiries) -> tuple[pd.DataFrame, list[str]]:
    """Nearby and contract series as one table by contract, with notes on what was dropped."""
    notes: list[str] = []
    parts = [
        (s.dates, np.full(len(s.dates), s.key, "M8[M]"), s.prices)
        for s in found
        if s.kind == "contract"
    ]
    nearby = {s.key: pd.Series(s.prices, s.dates) for s in found if s.kind == "nearby"}
    if nearby:
        frame = pd.DataFrame(nearby).sort_index().sort_index(axis=1)
        frame = frame[_traded(frame, expiries, notes)]
        days, prices = days_of(frame), frame.to_numpy()
        prompt, numbers = expiries.prompt(days), frame.columns.to_numpy(int)
        months = prompt[:, None] + (numbers - 1) * ONE_MONTH
        in_order = frame.reindex(columns=range(numbers[0], numbers[-1] + 1)).to_numpy()
        if len(wrong := misplaced_rolls(days, in_order, prompt)):
            listed = ", ".join(map(str, wrong[:3])) + f" … {wrong[-1]}" * (len(wrong) > 3)
            notes.append(
                f"the prices roll on {len(wrong)} day(s) on which the calendar does not "
                f"({listed}), so days beside them are a month off. Check the hub, or give expiries."
            )
        known = ~np.isnan(prices)
        parts.append(
            (np.broadcast_to(days[:, None], known.shape)[known], months[known], prices[known])
        )
    nothing = np.array([], "M8[D]"), np.array([], "M8[M]"), np.array([])
    days, months, prices = (np.concatenate(each) for each in zip(nothing, *parts, strict=True))
    (index, row), (columns, column) = (
        np.unique(keys, return_inverse=True) for keys in (days, months)
    )
    if len(np.unique(row * len(columns) + column)) < len(row):
        raise InputError("The futures are given both by nearby number and by contract. Keep one.")
    table = np.full((len(index), len(columns)), np.nan)
    table[row, column] = prices
    labels = pd.PeriodIndex(columns.astype(str), freq="M", name="contract")
    frame = pd.DataFrame(table, pd.DatetimeIndex(index, name="date"), labels)
    return (frame if nearby else frame[_traded(frame, expiries, notes)]), notes


def _traded(frame: pd.DataFrame, expiries: Expiries, notes: list[str]) -> np.ndarray:
    """False on weekends and holidays whose row only repeats the day before, or is a remnant."""
    days, counts = days_of(frame), frame.count(axis=1)
    calendar = trading_calendar() if expiries.table is None else np.busdaycalendar()
    stale = ((frame == frame.shift()) | frame.isna()).all(axis=1) | (2 * counts < counts.shift())
    dropped = ~np.is_busday(days, busdaycal=calendar) & stale.to_numpy()
    if dropped.any():
        notes.append(
            f"dropped {dropped.sum()} holiday row(s) with no new prices, from {days[dropped][0]}."
        )
    return ~dropped
