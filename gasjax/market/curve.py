"""A forward curve, by month or by day."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gasjax.market.days import ONE_DAY, Days


@dataclass(frozen=True)
class Curve:
    """Prices by delivery month, or by day with each price holding until the next."""

    starts: Days
    """Ascending; datetime64[M] for a monthly curve."""
    prices: Float[np.ndarray, " quote"]

    @classmethod
    def of(cls, quotes: Mapping[str, float]) -> "Curve":
        """From `{"2007-04": 6.912}` or `{"2019-09-23": 144.41}`."""
        keys = sorted(quotes)
        return cls(np.array(keys, "datetime64"), np.array([quotes[key] for key in keys], float))

    @property
    def monthly(self) -> bool:
        return self.starts.dtype == np.dtype("M8[M]")

    def on(self, days: Days) -> Float[np.ndarray, " day"]:
        """The price of gas delivered on each day; NaN where the curve has none."""
        wanted = days.astype(self.starts.dtype)
        index = np.searchsorted(self.starts, wanted, side="right") - 1
        known = index >= 0
        if self.monthly:
            known &= self.starts[index] == wanted
        return np.where(known, self.prices[index], np.nan)

    def held_too_long(self, last_day: np.datetime64) -> str | None:
        """A warning where a curve by day looks like a monthly one that lacks a month."""
        if self.monthly or len(self.starts) < 3:
            return None
        starts = np.append(self.starts[self.starts <= last_day], last_day + ONE_DAY)
        holds = np.diff(starts).astype(int)
        if holds.size and holds.max() > 31 >= np.median(np.diff(self.starts).astype(int)):
            start = starts[holds.argmax()]
            return f"market.curve: the price of {start} is held for {holds.max()} days."
        return None
