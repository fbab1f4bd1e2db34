"""Spot and futures prices by trade date."""

import datetime as dt
import hashlib
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.market.days import Days, Months
from gasjax.market.hub import Hub
from gasjax.market.hubs import henry
from gasjax.market.location import Location


class OfPast(str):
    """A warning of some days' prices, which a morning long after them need not repeat."""

    last: np.datetime64

    @classmethod
    def until(cls, last: np.datetime64, text: str) -> "OfPast":
        warning = cls(text)
        warning.last = last
        return warning


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Daily prices at one hub, as `read_history` and `sample_history` give them.

    Attributes:
        spot: A Series by trade date.
        futures: Settlements by trade date, with a column for each delivery month.
        hub: The calendar and expiry rule that the prices follow.
        warnings: What was dropped or assumed in reading them.
        location: If `spot` is of another place than the hub, its `name` and its basis.
    """

    spot: pd.Series
    futures: pd.DataFrame
    hub: Hub = field(default_factory=henry)
    warnings: tuple[str, ...] = ()
    location: Location | None = None

    def __repr__(self) -> str:
        return f"History({extent_of(self)})"

    @property
    def expiries(self) -> Hub:
        """The name under which release 0.1 had the expiry rule."""
        return self.hub

    def less_basis(self) -> "History":
        """The history as a model of the hub sees it: cash less the basis of its gas's month."""
        if self.location is None:
            return self
        months = self.hub.flows(days_of(self.spot))[0].astype("M8[M]")
        return replace(self, spot=self.spot - self.location.of_months(months), location=None)

    def warnings_since(self, day: dt.date) -> tuple[str, ...]:
        """The warnings, but for those of prices that all lie before this day."""
        first = np.datetime64(day)
        return tuple(w for w in self.warnings if not (isinstance(w, OfPast) and w.last < first))

    def between(self, first: dt.date | str | None, last: dt.date | str | None) -> "History":
        """The days from `first` to `last`, both included."""
        span = slice(first and pd.Timestamp(first), last and pd.Timestamp(last))
        return replace(
            self, spot=self.spot.loc[span], futures=self.futures.loc[span].dropna(axis=1, how="all")
        )

    def nearby(self, count: int) -> pd.DataFrame:
        """The first `count` contracts on each day, in columns numbered from 1."""
        days = days_of(self.futures)
        months = self.hub.prompt(days)[:, None] + np.arange(count).astype("m8[M]")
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


def extent_of(history: History) -> str:
    """How many days of each price a history has, and which, for a message."""
    spans = [
        f"{name}: {len(data)} days"
        + (f", {days_of(data)[0]} to {days_of(data)[-1]}" if len(data) else "")
        for name, data in (("spot", history.spot), ("futures", history.futures))
    ]
    return "; ".join(spans)
