"""A rough plan under step ratchets and limits, by dynamic programming from month to month.

Within a month gas is taken to move one way, at one price. The plan's use is to say on which days
the inventory passes each step. A linear programme then finds the best plan that does so.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gasjax.contract.cash import UnitPrices
from gasjax.contract.daily import DailyTerms
from gasjax.contract.duties import Duty
from gasjax.contract.feasibility import Region
from gasjax.contract.rates import ROUNDING, Volumes
from gasjax.contract.totals import Total

LEVELS = 601
IMPOSSIBLE = -1e30
"""It is finite, so that values can be interpolated."""

Table = Float[np.ndarray, "start end"]


def month_edges(terms: DailyTerms) -> list[int]:
    """The first day of each of the lease's months, and the day after the last."""
    months = terms.days.astype("M8[M]")
    return [0, *(np.flatnonzero(months[1:] > months[:-1]) + 1).tolist(), len(months)]


def within_a_month(terms: DailyTerms, total: Total) -> bool:
    return bool(np.ptp(terms.days[[total.first, total.end - 1]].astype("M8[M]").astype(int)) == 0)


def rough_plan(
    terms: DailyTerms, regions: list[Region], prices: UnitPrices, duties: tuple[Duty, ...]
) -> Volumes | None:
    """Each day's closing inventory. It keeps to the rates, and to limits within a month."""
    spans = itertools.pairwise(month_edges(terms))
    months = [_Month(terms, regions, prices, duties, *span) for span in spans]
    levels = [month.closing_levels() for month in months]
    values = [prices.salvage[-1] * levels[-1]]
    for month, (opening, closing) in zip(
        months[:0:-1], list(itertools.pairwise(levels))[::-1], strict=True
    ):
        values.insert(0, month.choices(opening, closing, values[0])[1].max(axis=1))

    path = [terms.initial]
    for month, closing, later in zip(months, levels, values, strict=True):
        (ends,), (worth,) = month.choices(np.array(path[-1:]), closing, later)
        if worth.max() < IMPOSSIBLE / 2:
            return None
        path += month.path(path[-1], float(ends[worth.argmax()]))
    return np.array(path[1:])


@dataclass(frozen=True)
class _Month:
    terms: DailyTerms
    regions: list[Region]
    prices: UnitPrices
    duties: tuple[Duty, ...]
    first: int
    end: int

    @property
    def days(self) -> slice:
        return slice(self.first, self.end)

    @property
    def slack(self) -> float:
        return 10 * ROUNDING * self.terms.capacity

    def closing_levels(self) -> Volumes:
        low, high = self.regions[self.end][0][0], self.regions[self.end][-1][1]
        bends = [*self._corners(self.end - 1), *(duty.level.max() for duty in self.duties)]
        return np.union1d(np.linspace(low, high, LEVELS), np.clip(bends, low, high))

    def choices(self, opening: Volumes, levels: Volumes, later: Volumes) -> tuple[Table, Table]:
        """Where the month may end from each inventory, and the value of each choice."""
        low, high = self._reach(opening)[-1]
        kept = opening * np.prod(1 - self.terms.loss[self.days])
        for total in self.terms.totals:
            if self.first <= total.first and total.end <= self.end:
                most = kept + total.sign * total.room * (1 if total.injects else -1)
                if total.injects == (total.sign > 0):
                    high = np.minimum(high, most)
                else:
                    low = np.maximum(low, most)
        # Clipping gives the two ends of the range themselves, which are the likeliest choices.
        ends = np.column_stack(
            [levels[None].clip(low[:, None], high[:, None]), kept.clip(low, high)]
        )
        move = ends - kept[:, None]
        buy, sell = self.prices.buy[self.days].mean(), self.prices.sell[self.days].mean()
        worth = np.interp(ends, levels, later) - move * np.where(move > 0, buy, sell)
        worth -= self._carrying(opening[:, None], ends)
        return ends, np.where((low <= high + self.slack)[:, None], worth, IMPOSSIBLE)

    def path(self, opening: float, closing: float) -> list[float]:
        """The daily closing inventories. Gas moves early or late, whichever pays."""
        reach = self._reach(np.array([opening]))
        prices = (self.prices.buy if closing > opening else -self.prices.sell)[self.days]
        aim = closing if prices[0] <= prices[-1] else opening
        path = [closing]
        for day in range(self.end - 1, self.first, -1):
            rates, keep = self.terms.rates[day], 1 - self.terms.loss[day]
            (low,), (high,) = reach[day - self.first]
            moves = [0.0, *(m for band in rates.bands for m in (band.injection, -band.withdrawal))]
            starts = [(path[0] - move) / keep for move in moves]
            tried = np.clip([*starts, *self._corners(day), opening, low, high], low, high)
            injection, withdrawal = rates.at(tried)
            move = path[0] - keep * tried
            breach = np.maximum(move - injection, -move - withdrawal)
            able = tried[breach <= max(breach.min(), 0) + self.slack]
            path.insert(0, float(able[abs(able - aim).argmin()]))
        return path

    def _corners(self, day: int) -> list[float]:
        return [end for band in self.terms.rates[day].bands for end in band[:2]]

    def _reach(self, opening: Volumes) -> list[tuple[Volumes, Volumes]]:
        """The lowest and the highest inventory as each day opens, and as the last one closes."""
        found = [(opening, opening)]
        for day in range(self.first, self.end):
            low, high = found[-1]
            # To stop just short of a step may reach further than to pass it.
            tried = np.array(self._corners(day))[:, None].clip(low, high)
            injection, withdrawal = self.terms.rates[day].at(tried)
            kept, region = tried * (1 - self.terms.loss[day]), self.regions[day + 1]
            lowest = np.maximum((kept - withdrawal).min(axis=0), region[0][0])
            found.append((lowest, np.minimum((kept + injection).max(axis=0), region[-1][1])))
        return found

    def _carrying(self, opening: Table, closing: Table) -> Table:
        holding, loan = (each[self.days].sum() for each in (self.prices.holding, self.prices.loan))
        middle = (opening + closing) / 2
        cost = np.maximum(holding * middle, -loan * middle)
        for duty in self.duties:
            for day in self.first + np.flatnonzero(duty.price[self.days]):
                share = (day + duty.closes - self.first) / (self.end - self.first)
                short = duty.sign * (duty.level[day] - opening - share * (closing - opening))
                cost = cost + duty.price[day] * short.clip(0)
        return cost
