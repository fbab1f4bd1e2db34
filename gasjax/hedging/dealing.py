"""What a desk can deal on one day, and on what terms."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.hedging.table import BidAsks, Hedging, Products
from gasjax.market.days import ONE_MONTH, Months
from gasjax.market.hub import Hub

AVERSION = 0.03
"""The default. docs/record.md says how it was chosen."""
WIDEST_LIKELY = 0.05
"""As a share of the price."""
KINDS = "months", "quarters", "seasons"


class Listing(NamedTuple):
    """The products that can be dealt."""

    names: list[str]
    lots: Float[np.ndarray, "month product"]
    """The volume that the least ticket of each product delivers in each month."""
    half_spread: Float[np.ndarray, " product"]
    """What dealing a unit of gas costs."""

    @property
    def sizes(self) -> Float[np.ndarray, " product"]:
        return self.lots.sum(axis=0)


@dataclass(frozen=True)
class Dealing:
    """A `[hedging]` table with its defaults filled in, for leases of a total `capacity`."""

    hub: Hub
    bid_ask: BidAsks
    counts: tuple[int, ...]
    aversion: float
    capacity: float
    least_lots: int = 1

    @classmethod
    def of(cls, table: Hedging | None, hub: Hub, bid_ask: float, capacity: float) -> "Dealing":
        """`bid_ask` is the market's, which holds unless the table has its own."""
        table = table or Hedging()
        spread = bid_ask if table.bid_ask is None else table.bid_ask
        given = (table.products or Products()).model_dump(exclude_none=True)
        return cls(
            hub,
            spread if isinstance(spread, BidAsks) else BidAsks(months=spread),
            tuple(given.get(kind, usual) for kind, usual in zip(KINDS, hub.liquid, strict=True)),
            table.aversion or AVERSION,
            capacity,
            table.least_lots or hub.least_lots,
        )

    @property
    def widest(self) -> float:
        """The widest bid-ask of any product. If it is 0, dealing is free."""
        return max(float(np.max(getattr(self.bid_ask, kind) or 0)) for kind in KINDS)

    @property
    def nearest(self) -> float:
        """The bid-ask of the prompt month."""
        return float(np.ravel(self.bid_ask.months)[0])

    def doubts(self, prices: Float[np.ndarray, " month"]) -> list[str]:
        """A warning of a bid-ask that looks like one in cents."""
        price = float(np.median(abs(prices)))
        if self.nearest <= WIDEST_LIKELY * price:
            return []
        return [
            f"The bid-ask of futures is {self.nearest:g}, on prices near {price:.3g}, so little is "
            f"hedged. Check that it is in {self.hub.currency}/{self.hub.unit}."
        ]

    def scaled_down(self, month: np.datetime64) -> bool:
        """Whether the leases hold less than one lot, as the paper's units of 100 do."""
        return self.capacity < _lot_size(self.hub, month)

    def lot_sizes(self, months: Months) -> Float[np.ndarray, " month"]:
        """For leases that are `scaled_down`, a lot is a hundredth of their capacity."""
        if self.scaled_down(months[0]):
            return np.full(len(months), self.capacity / 100)
        return np.array([_lot_size(self.hub, month) for month in months])

    def clip(self, month: np.datetime64) -> int:
        """The lots of the least ticket. A scale model's lots are no exchange's, and have none."""
        return 1 if self.scaled_down(month) else self.least_lots

    def month_spreads(self, months: Months, prompt: np.datetime64) -> Float[np.ndarray, " month"]:
        """The bid-ask of each single month, whether or not it is listed."""
        table = np.ravel(self.bid_ask.months)
        return table[(months - prompt).astype(int).clip(0, len(table) - 1)]

    def listing(self, months: Months, prompt: np.datetime64, first: np.datetime64) -> Listing:
        """The products within the months from `first` on. Distance counts from `prompt`.

        A strip is left out where shorter products make it up for no more.
        """
        sizes = self.clip(months[0]) * self.lot_sizes(months)
        spreads = self.month_spreads(months, prompt)
        single = (months >= first) & (months < prompt + self.counts[0] * ONE_MONTH)
        names = months[single].astype(str).tolist()
        lots, costs = list(np.diag(sizes)[single]), spreads[single].tolist()
        # The bid-ask of each month by the longest product so far that has it.
        in_parts = np.where(single, spreads, np.inf)
        for kind, count in zip(KINDS[1:], self.counts[1:], strict=True):
            table, by_kind = getattr(self.bid_ask, kind), in_parts.copy()
            for distance, (name, strip) in enumerate(self._strips(kind, prompt, count)):
                inside = np.isin(months, strip) & (months >= first)
                if inside.sum() < len(strip):
                    continue
                own = (
                    spreads[inside].mean()
                    if table is None
                    else np.take(table, distance, mode="clip")
                )
                cheaper = own < (1 - 1e-9) * in_parts[inside].mean()
                if cheaper or not _made_of(lots, sizes * inside):
                    names.append(name)
                    lots.append(sizes * inside)
                    costs.append(float(own))
                    by_kind[inside] = own
            in_parts = by_kind
        return Listing(names, np.reshape(lots, (len(names), len(months))).T, np.array(costs) / 2)

    def _strips(self, kind: str, prompt: np.datetime64, count: int) -> list[tuple[str, Months]]:
        """The next quarters or seasons that are still whole, by name."""
        summer = self.hub.summer
        if kind == "quarters":
            starts = {3 * n + 1: (f"Q{n + 1}", 3) for n in range(4)}
        else:
            starts = {
                summer.start: ("Summer", len(summer)),
                summer.stop: ("Winter", 12 - len(summer)),
            }
        found, month = list[tuple[str, Months]](), prompt
        while len(found) < count:
            year, number = str(month).split("-")
            if int(number) in starts:
                name, length = starts[int(number)]
                found.append((f"{name}-{year[2:]}", month + np.arange(length) * ONE_MONTH))
            month += ONE_MONTH
        return found


def _made_of(lots: list[np.ndarray], strip: Float[np.ndarray, " month"]) -> bool:
    """Whether the products that lie inside the strip deliver in all of its months."""
    inside = [lot > 0 for lot in lots if not lot[strip == 0].any()]
    return bool(inside) and bool((np.any(inside, axis=0) == (strip > 0)).all())


@functools.lru_cache(1024)
def _lot_size(hub: Hub, month: np.datetime64) -> float:
    return hub.lot_size(month)
