"""A place that is priced as a hub plus a basis, and the past of that basis."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_MONTH, Days, Months

Basis = float | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Location:
    """The basis is the location's price less the hub's."""

    name: str
    settled: pd.Series
    """Each month's basis as its delivery began."""
    curves: pd.DataFrame
    """The quoted basis by trade date, with a column for each month. It may be empty."""

    def of_months(self, months: Months) -> Float[np.ndarray, " month"]:
        """The `settled` basis. A month that has none takes that of the nearest."""
        known = np.array(self.settled.index.astype(str), "M8[M]")
        return np.interp(months.astype(float), known.astype(float), self.settled.to_numpy())

    def quoted_on(self, settled: np.datetime64) -> pd.Series:
        """The last quote of each month up to a trade date."""
        curves = self.curves[self.curves.index <= settled]
        return curves.ffill().iloc[-1].dropna() if len(curves) else pd.Series([], dtype=float)

    def known_on(self, date: dt.date, settled: np.datetime64, last: str) -> dict[str, float]:
        """The basis of a flow day's month, and of each later one up to `last`.

        Without any quotes, today's holds for all. With some, a month that has none is left out.
        """
        months = np.arange(np.datetime64(date, "M"), np.datetime64(last, "M") + ONE_MONTH)
        today = float(self.of_months(np.array([date], "M8[M]"))[0])
        quotes = {str(month): float(basis) for month, basis in self.quoted_on(settled).items()}
        later = {m: quotes.get(m, today) for m in map(str, months) if m in quotes or not quotes}
        return later | {str(date)[:7]: today}


def daily_basis(basis: Basis, days: Days, first: np.datetime64) -> Float[np.ndarray, " day"]:
    """The basis of each day. Refuses one that lacks a day from `first` on.

    Earlier days, and the rest of a month that has begun, may take that of the next day with one.
    """
    if not isinstance(basis, Mapping):
        return np.full(len(days), float(basis))
    curve, months = Curve.of(basis), days.astype("M8[M]")
    found = np.where(days <= curve.last_day(), curve.on(days), np.nan)
    filled = pd.Series(found).bfill().to_numpy()
    needed = (days >= first) & (months > months[0])
    for month in months[np.isnan(filled) | (np.isnan(found) & needed)][:1]:
        raise InputError(
            f"market.basis: has none for {month}. Give one for each month up to {months[-1]}."
        )
    return np.where(np.isnan(found), filled, found)
